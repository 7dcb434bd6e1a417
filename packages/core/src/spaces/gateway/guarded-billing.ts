import { equalBytes } from '../../base/bytes.ts'
import { type AuthorId, type DocKey, encodeKey, keyBytes, type PeerId } from '../../base/keys.ts'
import type { DocPins } from '../../base/pinning.ts'
import { Billing } from '../../live/gateway/billing.ts'
import type { Merged } from '../../live/model/merge-rule.ts'
import type { Update } from '../../live/model/update.ts'
import type { Admission, Pinning } from '../../live/sync/billing.ts'
import type { DocSession, SyncedDoc } from '../../live/sync/synced-doc.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { generationsOf, type Roster } from '../model/index.ts'
import type { Doorkeeper } from './doorkeeper.ts'
import { erased, notWriter, oldSecret } from './errors.ts'
import { READ_SIZES } from './protocol.ts'
import { admitOwn, admitRestored } from './roster-writes.ts'
import type { GatewaySpace } from './space.ts'

/** All that is in a space is kept, whatever its writer asks for. */
const FOR_GOOD: Pinning = { pin: true, expiresInMs: 0 }

export interface GuardDeps extends GatewayLayers {
  docPins: DocPins
  spaceOf(key: DocKey): GatewaySpace
  settle(space: DocKey): Promise<void>
}

/** A doc's billing, behind the rule of its space if it has one: a gateway takes writes only from current writers. */
export class GuardedBilling extends Billing {
  readonly #deps: GuardDeps
  readonly #doc: SyncedDoc
  readonly #doorkeepers = new WeakMap<DocSession, Doorkeeper>()
  #isPinning = false

  constructor(deps: GuardDeps, doc: SyncedDoc) {
    super(doc, deps.docPins, deps.cluster)
    this.#deps = deps
    this.#doc = doc
    doc.events.on('session-open', (session) => {
      const space = this.#spaceFor(session.peerId)
      // A holder of a roster that was lost cannot be known for a member until it has been read.
      if (!space || (session.outbound && space === doc.key)) return
      const { doorkeeper } = deps.spaceOf(space)
      this.#doorkeepers.set(session, doorkeeper)
      doorkeeper.watch(doc, session)
    })
    doc.events.on('session-end', (session) => this.#doorkeepers.get(session)?.forget(session))
  }

  override async admit(updates: Update[], from: PeerId, own: Pinning | undefined): Promise<Admission> {
    const { access, context, cluster, spaceOf } = this.#deps
    const space = this.#spaceFor(from)
    if (!space || updates.length === 0) return super.admit(updates, from, own)
    const author = access.authorOf(from) as AuthorId | undefined
    if (!author) return { taken: [], refusal: notWriter() }
    const { followed } = spaceOf(space)
    const pay = async (allowed: Update[]): Promise<Admission> => {
      const admission = await super.admit(allowed, from, own && FOR_GOOD)
      if (!own && admission.taken.length > 0) this.#keepRestored(from)
      return admission
    }
    if (space === this.#doc.key) {
      const hasAny = async (keys: readonly string[]): Promise<boolean> =>
        (await cluster.askHome(space, READ_SIZES, { space })).items.some((it) => keys.includes(it.key))
      return (own ? admitOwn : admitRestored)(followed, updates, { author, pay, hasAny })
    }
    // The sender's session holds the roster.
    const roster = followed.live ?? (await followed.current(context.stopping))
    const screened = this.#screen(roster, updates, author, own !== undefined)
    const size = roster.size
    const paid = await pay(screened.taken)
    // A removal may have come while the quota was looked up.
    const { taken, refusal } =
      roster.size === size ? paid : this.#screen(roster, paid.taken, author, own !== undefined)
    return { taken, refusal: screened.refusal ?? refusal ?? paid.refusal }
  }

  override onMerged(merged: Merged): void {
    super.onMerged(merged)
    const { key, replica, closed } = this.#doc
    if (replica.descriptor?.owner && !closed) this.#deps.spaceOf(key).followed.onMerged(merged.updates)
  }

  /** A change to a roster is acknowledged when it also holds at every gateway in reach, and has been carried out. */
  override async acknowledge(
    writer: PeerId,
    pinning: Pinning,
    replicate: () => Promise<void>,
  ): Promise<void> {
    const key = this.#spaceFor(writer)
    if (key !== this.#doc.key) return super.acknowledge(writer, key ? FOR_GOOD : pinning, replicate)
    const space = this.#deps.spaceOf(key)
    await Promise.all([super.acknowledge(writer, FOR_GOOD, replicate), this.#deps.settle(key)])
    await space.tidy()
  }

  /** Nobody asks for an acknowledgement of what is given back, and its pin may have been lost with it. */
  #keepRestored(holder: PeerId): void {
    if (this.#isPinning) return
    const { key, deps } = this.#doc
    this.#isPinning = true
    super
      .acknowledge(holder, FOR_GOOD, async () => {})
      .catch((err) => deps.context.log.debug({ err, key }, 'a restored doc could not be pinned'))
      .finally(() => {
        this.#isPinning = false
      })
  }

  /** The doc's space, unless the peer is another gateway, whose word is final. */
  #spaceFor(peerId: PeerId): DocKey | undefined {
    const space = this.#doc.replica.descriptor?.space
    return space && !this.#deps.access.allows(peerId, 'gateway') ? space : undefined
  }

  /** A writer may send its own writes under a safe secret, and give back those of anyone who ever was a writer. */
  #screen(roster: Roster, updates: Update[], sender: AuthorId, isOwn: boolean): Admission {
    const { key } = this.#doc
    if (roster.erased.has(key)) return { taken: [], refusal: erased(key) }
    if (!roster.mayWrite(sender)) return { taken: [], refusal: notWriter() }
    if (!isOwn)
      return { taken: updates.filter((it) => roster.everWas(encodeKey('author', it.author), 'writer')) }
    const publicKey = keyBytes(sender)
    const signed = updates.filter((it) => equalBytes(it.author, publicKey))
    const taken = signed.filter((it) => generationsOf(it).every((id) => roster.safetyOf(id) === 'safe'))
    if (signed.length < updates.length) return { taken, refusal: notWriter() }
    return { taken, refusal: taken.length < updates.length ? oldSecret() : undefined }
  }
}
