import { equalBytes } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { encodeKey, type PeerId } from '../../base/keys.ts'
import type { GatewayPinsDeps } from '../contract.ts'
import { userClaim } from '../protocol.ts'

const PUBLIC_KEY_BYTES = 32

/** Whom a request acts for. */
export interface User {
  /** With a prefix for its kind, so that no name in a token can pass for an author. */
  id: string
  /** The quota in the token. */
  quota: number | undefined
}

/** As an operator knows the user: the name in the token, or the author's id. */
export function nameOfUser(id: string): string {
  return id.slice(2)
}

/** Tells who a connected peer's user is: the one that its token names, or else the author that it proves. */
export class Users {
  readonly #deps: GatewayPinsDeps
  readonly #proved = new Map<PeerId, { proof: Uint8Array; id: string }>()

  constructor(deps: GatewayPinsDeps) {
    this.#deps = deps
    deps.pool.on('peer:disconnect', ({ peerId }) => this.#proved.delete(peerId))
  }

  /** Without asking for a proof. */
  known(peerId: PeerId): User | undefined {
    const { user, quota } = this.#deps.access.entitlementOf(peerId) ?? {}
    const id = user === undefined ? this.#proved.get(peerId)?.id : `u:${user}`
    const limit = quota === undefined ? undefined : Math.floor(Math.min(quota, Number.MAX_SAFE_INTEGER))
    return id === undefined ? undefined : { id, quota: limit }
  }

  async identify(peerId: PeerId, proof: Uint8Array): Promise<User> {
    const { context, access, pool } = this.#deps
    const needsProof = access.entitlementOf(peerId)?.user === undefined
    const last = this.#proved.get(peerId)
    if (needsProof && !(last && equalBytes(last.proof, proof))) {
      const publicKey = proof.slice(0, PUBLIC_KEY_BYTES)
      const signature = proof.slice(PUBLIC_KEY_BYTES)
      if (!(await context.crypto.verify(publicKey, userClaim(context.id, peerId), signature))) {
        throw new SeedmeshError('FORBIDDEN', "The signature of this peer's author is not valid.")
      }
      if (peerId === context.id || pool.pick(peerId))
        this.#proved.set(peerId, { proof: proof.slice(), id: `a:${encodeKey('author', publicKey)}` })
    }
    const user = this.known(peerId)
    if (!user) throw new SeedmeshError('OFFLINE', 'The peer has gone.')
    return user
  }
}
