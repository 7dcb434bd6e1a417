import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { GatewayPinsDeps, PinLimits } from '../contract.ts'
import type { AccountRequest, Usage } from './gateway-pins.pb.ts'
import { ACCOUNT } from './protocol.ts'
import { RecentAnswers } from './recent-answers.ts'
import type { PinIndex } from './records/pin-index.ts'
import { accountKey } from './records/record.ts'

type Parts = GatewayPinsDeps & { limits: PinLimits; pinIndex: PinIndex }

const AUTHOR = /^s1a[a-z2-7]{56}$/

/** Whom a request acts for. */
export interface User {
  /** With a prefix for its kind, so that no name in a token can pass for an author. */
  id: string
  /** The quota in bytes: the token's, or else the gateway's. */
  limit: number
}

/** As an operator knows the user: the name in the token, or the author's id. */
export function nameOfUser(id: string): string {
  return id.slice(2)
}

export function idOfUser(name: string): string {
  return `${AUTHOR.test(name) ? 'a' : 'u'}:${name}`
}

/** Tells who a peer's user is, the one that its token names or else its author, and asks that user's home. */
export class Users {
  readonly #parts: Parts
  readonly #used: RecentAnswers<number>

  constructor(parts: Parts) {
    this.#parts = parts
    this.#used = new RecentAnswers(parts.context)
  }

  /** Of a leaf that has joined, or of this gateway. */
  known(peerId: PeerId): User | undefined {
    const { context, access, limits } = this.#parts
    const { user, quota = limits.quota } = access.entitlementOf(peerId) ?? {}
    const limit = Math.floor(Math.min(quota, Number.MAX_SAFE_INTEGER))
    if (user !== undefined) return { id: `u:${user}`, limit }
    const author = peerId === context.id ? this.#parts.author : access.authorOf(peerId)
    return author ? { id: `a:${author}`, limit } : undefined
  }

  of(peerId: PeerId): User {
    const user = this.known(peerId)
    if (user) return user
    throw new SeedmeshError(
      'OFFLINE',
      'This peer has not joined the gateway, which so does not know its user.',
    )
  }

  async askHome({ id, limit }: User, fields: Partial<AccountRequest>, signal: AbortSignal): Promise<Usage> {
    const request = { ...fields, user: id, limit }
    const usage = await this.#parts.cluster.askHome(accountKey(id), ACCOUNT, request, { signal })
    this.#used.set(id, usage.used)
    return usage
  }

  /** What the user is charged in all. An earlier answer will do while it leaves room for `wantedBytes`. */
  usedBy(user: User, wantedBytes: number): number | Promise<number> {
    const { cluster, pinIndex } = this.#parts
    if (cluster.isHome(accountKey(user.id))) return pinIndex.account(user.id)?.used ?? 0
    return this.#used.get(user.id, {
      ask: async (signal) => (await this.askHome(user, {}, signal)).used,
      suffices: (used) => used + wantedBytes <= user.limit,
      fallback: 0,
    })
  }
}
