import { SingleFlight } from '../../base/async/single-flight.ts'
import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import { Grant } from '../access.pb.ts'
import type { AccessDeps } from '../deps.ts'
import { levelOf } from '../grants.ts'
import { REVOKE, VOUCH } from '../protocol.ts'
import type { GatewayLinks } from './gateways.ts'

/** How often a connected peer's grant is asked for again. One about to expire is asked for sooner. */
const RECHECK_MS = 30_000
const MIN_RECHECK_MS = 200
/**
 * How long a revocation may take to reach every gateway. A grant that was asked for in that time may come
 * from one that has not heard yet, so it lasts only until twice that time has passed, unless confirmed.
 */
const REVOCATION_SPREAD_MS = 2000
/** How long a cached grant stays valid when no gateway can be asked. */
const GRANT_TTL_MS = 10 * 60_000
/**
 * Ignore a gateway's refusals for this long after joining it. It may have restarted, and then knows no peer
 * until that peer's back-off lets it join again.
 */
const REJOIN_GRACE_MS = 60_000
/** A refusal is cached this long, so that an unadmitted peer's requests do not each cost a VOUCH. */
const REFUSAL_TTL_MS = 1000
const ASK_TIMEOUT_MS = 8000
const MAX_CACHED_GRANTS = 1024

interface CachedGrant {
  grant: Grant
  atMs: number
  recheckAtMs: number
  endsAtMs: number
}

/** The grants of other peers, as this leaf's closed gateways reported them in reply to VOUCH. */
export class GrantCache {
  readonly #deps: AccessDeps
  readonly #gateways: Pick<GatewayLinks, 'joined' | 'closed' | 'has'>
  readonly #grants = new LruMap<PeerId, CachedGrant>(MAX_CACHED_GRANTS)
  readonly #asking = new SingleFlight<void>()
  readonly #revokedAtMs = new LruMap<PeerId, number>(MAX_CACHED_GRANTS)
  #cancelTimer: Cancel = () => {}

  constructor(deps: AccessDeps, gateways: Pick<GatewayLinks, 'joined' | 'closed' | 'has'>) {
    this.#deps = deps
    this.#gateways = gateways
    deps.pool.on('connection:open', ({ peerId }) => {
      this.#check(peerId, true)
      this.#schedule()
    })
    // A refusal is kept only while its peer is connected, so that strangers cannot push out the rest.
    deps.pool.on('peer:disconnect', ({ peerId }) => {
      if (this.#grants.get(peerId)?.grant === Grant.NONE) this.#grants.delete(peerId)
    })
    deps.wire.serve(REVOKE, ({ peerIds }) => {
      for (const peerId of peerIds.filter((it) => !gateways.has(it))) {
        this.#revokedAtMs.set(peerId, this.#nowMs())
        this.#drop(peerId)
      }
      return {}
    })
  }

  grantOf(peerId: PeerId): Grant {
    const cached = this.#grants.get(peerId)
    return cached && this.#nowMs() < cached.endsAtMs ? cached.grant : Grant.NONE
  }

  /** Refreshes a peer's grant, unless it was fetched a moment ago. Never rejects. */
  async ask(peerId: PeerId): Promise<void> {
    const cached = this.#grants.get(peerId)
    if (!cached || this.#nowMs() - cached.atMs >= REFUSAL_TTL_MS) await this.#refresh(peerId)
  }

  /** Asks about every connected peer whose grant is missing or old, and hangs up on those whose grant has ended. */
  checkAll(): void {
    for (const { peerId } of this.#deps.pool.connections()) this.#check(peerId)
    this.#schedule()
  }

  stop(): void {
    this.#cancelTimer()
  }

  #nowMs(): number {
    return this.#deps.context.clock.elapsedMs()
  }

  #isWatched(peerId: PeerId): boolean {
    return this.#gateways.closed && !this.#gateways.has(peerId)
  }

  #schedule(): void {
    const { context, pool, settings } = this.#deps
    this.#cancelTimer()
    if (context.stopping.aborted || settings.gateways.length === 0) return
    let delayMs = RECHECK_MS
    for (const { peerId } of pool.connections()) {
      const cached = this.#grants.get(peerId)
      if (!cached || cached.grant === Grant.NONE || !this.#isWatched(peerId)) continue
      delayMs = Math.min(delayMs, Math.min(cached.recheckAtMs, cached.endsAtMs) - this.#nowMs())
    }
    this.#cancelTimer = context.clock.after(Math.max(1, Math.ceil(delayMs)), () => this.checkAll())
  }

  #check(peerId: PeerId, justConnected = false): void {
    if (!this.#isWatched(peerId)) return
    const cached = this.#grants.get(peerId)
    const nowMs = this.#nowMs()
    if (cached && cached.grant !== Grant.NONE && nowMs >= cached.endsAtMs) {
      // A grant that ended while its peer was away says nothing of that peer's present token.
      if (justConnected) this.#grants.delete(peerId)
      else this.#drop(peerId)
    }
    if (this.grantOf(peerId) === Grant.NONE) {
      void this.ask(peerId)
    } else if (cached && nowMs >= cached.recheckAtMs) {
      cached.recheckAtMs = recheckTime(nowMs, cached.endsAtMs)
      void this.#refresh(peerId)
    }
  }

  /** Forgets a peer's grant, and hangs up: that ends the subscriptions and streams opened under it. */
  #drop(peerId: PeerId): void {
    this.#grants.delete(peerId)
    this.#deps.pool.disconnect(peerId).catch(() => {})
  }

  #refresh(peerId: PeerId): Promise<void> {
    return this.#asking.join(peerId, this.#deps.context.stopping, () => this.#ask(peerId)).catch(() => {})
  }

  async #ask(peerId: PeerId): Promise<void> {
    const { context, wire, pool } = this.#deps
    const options = { signal: context.stopping, timeoutMs: ASK_TIMEOUT_MS }
    const asked = this.#gateways.joined().filter((gateway) => gateway.closed)
    const askedAtMs = this.#nowMs()
    let refusals = 0
    // The first yes is enough: a gateway that has gone silent must not hold up the other's answer.
    const { grant, validForMs } = await Promise.any(
      asked.map(async (gateway) => {
        const reply = await wire.request(gateway.peerId, VOUCH, { peerId }, options)
        if (levelOf(reply.grant)) return reply
        if (this.#nowMs() - gateway.sinceMs >= REJOIN_GRACE_MS) refusals++
        throw reply
      }),
    ).catch(() => ({ grant: Grant.NONE, validForMs: 0 }))

    if (grant === Grant.NONE) {
      const certain = asked.length > 0 && refusals === asked.length
      if (!certain && this.grantOf(peerId) !== Grant.NONE) return
      if ((this.#grants.get(peerId)?.grant ?? Grant.NONE) !== Grant.NONE) return this.#drop(peerId)
      this.#grants.delete(peerId)
      if (asked.length === 0 || pool.connections(peerId).length === 0) return
    }
    const atMs = this.#nowMs()
    let endsAtMs = atMs + Math.min(validForMs || GRANT_TTL_MS, GRANT_TTL_MS)
    const revokedAtMs = this.#revokedAtMs.get(peerId)
    if (revokedAtMs !== undefined && askedAtMs < revokedAtMs + REVOCATION_SPREAD_MS) {
      endsAtMs = Math.min(endsAtMs, revokedAtMs + 2 * REVOCATION_SPREAD_MS)
    }
    this.#grants.set(peerId, { grant, atMs, endsAtMs, recheckAtMs: recheckTime(atMs, endsAtMs) })
    this.#schedule()
  }
}

/** Half-way to the end, so that a renewal is seen however late it comes. */
function recheckTime(nowMs: number, endsAtMs: number): number {
  return nowMs + Math.min(RECHECK_MS, Math.max(MIN_RECHECK_MS, (endsAtMs - nowMs) / 2))
}
