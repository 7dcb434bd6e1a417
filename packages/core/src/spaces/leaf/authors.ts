import { proveAuthor, provedAuthor } from '../../access/author-proof.ts'
import { KIB } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { AuthorId, PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocsContext } from '../../live/context.ts'
import { method } from '../../wire/contract.ts'
import { Introduction } from './authors.pb.ts'

const INTRODUCE = method(29, 'introduce', 'read', [Introduction, KIB], [Introduction, KIB])
const MAX_REMEMBERED = 1024

/** The authors of other leaves. Two leaves prove theirs to each other before they exchange a space's docs. */
export class PeerAuthors {
  readonly #deps: DocsContext
  readonly #known = new LruMap<PeerId, AuthorId>(MAX_REMEMBERED)

  constructor(deps: DocsContext, isMember: (space: string, author: AuthorId) => boolean) {
    this.#deps = deps
    deps.wire.serve(INTRODUCE, async ({ space, proof }, { peerId }) => {
      const author = await provedAuthor(deps.context, peerId, proof)
      // The same answer for a space that is unknown here, so a stranger learns nothing.
      if (!author || !isMember(space, author)) throw new SeedmeshError('FORBIDDEN', 'That is for members.')
      this.#known.set(peerId, author)
      return { proof: await this.#proveTo(peerId) }
    })
  }

  get(peerId: PeerId): AuthorId | undefined {
    return this.#known.get(peerId)
  }

  /** Undefined if the leaf does not say, as it does not to a stranger. */
  async ask(peerId: PeerId, space: string, signal: AbortSignal): Promise<AuthorId | undefined> {
    const { context, wire } = this.#deps
    try {
      if (this.#known.get(peerId)) return this.get(peerId)
      const reply = await wire.request(
        peerId,
        INTRODUCE,
        { space, proof: await this.#proveTo(peerId) },
        { signal },
      )
      const author = await provedAuthor(context, peerId, reply.proof)
      if (author) this.#known.set(peerId, author)
      return author
    } catch (err) {
      context.log.debug({ err, peerId }, 'a peer did not prove its author')
      return undefined
    }
  }

  #proveTo(peerId: PeerId): Promise<Uint8Array> {
    return proveAuthor(this.#deps.author.signer, peerId, this.#deps.context.id)
  }
}
