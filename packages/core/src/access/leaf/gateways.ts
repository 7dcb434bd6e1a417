import { mayDial } from '../../addresses/scope.ts'
import { backoffMs } from '../../base/async/backoff.ts'
import type { Cancel } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Joined } from '../access.pb.ts'
import type { GatewayStatus } from '../contract.ts'
import type { AccessDeps } from '../deps.ts'
import { WHICH_SESSION } from '../protocol.ts'
import { addStored, type Candidate, configuredCandidate, learn, learnedOf } from './candidates.ts'
import { type JoinState, selectGateways, WANTED_GATEWAYS } from './gateway-selection.ts'
import { type GatewayStore, gatewayStore } from './gateway-store.ts'
import { type JoinLoop, keepJoined } from './join.ts'
import { claimStorage } from './storage-user.ts'
import { TOKEN_WITHHELD } from './token-rule.ts'

/** How long a refusal stands before a call by the app may ask again. */
const REFUSAL_TTL_MS = 5000

interface Membership {
  loop: JoinLoop
  trusted: boolean
  /** Undefined until the gateway has admitted us. */
  joinedAtMs: number | undefined
}

export interface GatewaysListener {
  joined(peerId: PeerId): void
  left(peerId: PeerId): void
  refused(): void
}

/** A leaf's gateways: dials those that `selectGateways` picks, joins whoever answers, and learns of others. */
export class GatewayLinks {
  /** Resolves when what an earlier run learned has been read. */
  readonly loaded: Promise<void>
  readonly #deps: AccessDeps
  readonly #listener: GatewaysListener
  readonly #candidates: Candidate[]
  readonly #memberships = new Map<PeerId, Membership>()
  readonly #store: GatewayStore
  #wasClosed: boolean
  #running = false
  #reconcileQueued = false
  #cancelTimer: Cancel = () => {}

  constructor(deps: AccessDeps, listener: GatewaysListener) {
    const { context, settings, cache, pool, wire } = deps
    this.#deps = deps
    this.#listener = listener
    this.#candidates = settings.gateways.map(configuredCandidate)
    this.#store = gatewayStore(context, cache.records, settings.gateways)
    this.#wasClosed = settings.gateways.length > 0
    this.loaded = this.#wasClosed ? this.#load() : Promise.resolve()
    wire.serve(WHICH_SESSION, (_, { peerId }) => ({ session: this.#memberships.get(peerId)?.loop.session }))
    pool.on('connection:open', ({ peerId, connection }) => {
      this.#memberships.get(peerId)?.loop.confirm(connection)
      if (this.#keptFor(peerId).length > 0) this.#queueReconcile()
    })
    pool.on('peer:disconnect', ({ peerId }) => {
      if (!this.#memberships.has(peerId)) return
      const error = new SeedmeshError('OFFLINE', 'The connection was lost.')
      for (const candidate of this.#keptFor(peerId)) candidate.error = error
      this.#leave(peerId)
      this.#queueReconcile()
    })
  }

  /** Whether other peers are served only if a gateway vouches for them. True if any gateway is closed. */
  get closed(): boolean {
    const reported = this.#candidates.filter((it) => it.closed !== undefined)
    return reported.length > 0 ? reported.some((it) => it.closed) : this.#wasClosed
  }

  /** The preferred first. */
  joined(): { peerId: PeerId; closed: boolean; sinceMs: number }[] {
    const joined: ReturnType<GatewayLinks['joined']> = []
    for (const { peerId, closed = false, use } of this.#candidates) {
      const sinceMs = peerId && use.kind === 'kept' && this.#memberships.get(peerId)?.joinedAtMs
      if (!peerId || typeof sinceMs !== 'number' || joined.some((it) => it.peerId === peerId)) continue
      joined.push({ peerId, closed, sinceMs })
    }
    return joined
  }

  /**
   * Whether a peer is our gateway. True while we are still joining, since its first request can overtake its
   * reply.
   */
  has(peerId: PeerId): boolean {
    return this.#memberships.has(peerId)
  }

  statuses(): GatewayStatus[] {
    return this.#candidates
      .filter((it) => it.origin === 'configured' || it.use.kind === 'kept')
      .map((it) => {
        const joined = this.#joinState(it).kind === 'joined'
        const error = joined
          ? undefined
          : ((it.use.kind === 'kept' ? it.use.target.error : undefined) ?? it.error)
        return { address: it.addresses[0] as string, peerId: it.peerId, joined, error }
      })
  }

  /** The refusal, if every configured gateway has refused us. */
  refusal(): SeedmeshError | undefined {
    const configured = this.#candidates.filter((it) => it.origin === 'configured')
    return configured.every((it) => it.use.kind === 'refused') ? configured[0]?.error : undefined
  }

  /** Lets gateways that refused us be tried again: the token or the gateway's settings may have changed. */
  forgetOldRefusals(): void {
    const nowMs = this.#deps.context.clock.elapsedMs()
    for (const candidate of this.#candidates) {
      if (candidate.use.kind !== 'refused' || nowMs - candidate.use.atMs < REFUSAL_TTL_MS) continue
      candidate.use = { kind: 'idle', notBeforeMs: 0 }
      this.#queueReconcile()
    }
  }

  start(): void {
    this.#running = true
    this.#reconcile()
  }

  stop(): void {
    this.#running = false
    this.#cancelTimer()
    for (const { loop } of this.#memberships.values()) loop.end()
    this.#memberships.clear()
    for (const { use } of this.#candidates) if (use.kind === 'kept') use.target.release()
  }

  async #load(): Promise<void> {
    const remembered = await this.#store.load()
    this.#wasClosed = remembered?.closed === true || this.#deps.settings.token !== undefined
    if (remembered) addStored(this.#candidates, remembered)
    this.#queueReconcile()
  }

  #save(): void {
    if (this.#running) this.#store.save({ closed: this.closed, ...learnedOf(this.#candidates) })
  }

  #keptFor(peerId: PeerId): Candidate[] {
    return this.#candidates.filter((it) => it.use.kind === 'kept' && it.peerId === peerId)
  }

  #joinState({ use, peerId, error }: Candidate): JoinState {
    if (use.kind !== 'kept') return use
    if (peerId && this.#memberships.get(peerId)?.joinedAtMs !== undefined) return { kind: 'joined', peerId }
    const joining = peerId !== undefined && this.#memberships.has(peerId)
    const failing = joining ? error : (use.target.error ?? error)
    return failing ? { kind: 'failing' } : { kind: 'trying', sinceMs: use.sinceMs }
  }

  #queueReconcile(): void {
    if (this.#reconcileQueued) return
    this.#reconcileQueued = true
    queueMicrotask(() => {
      this.#reconcileQueued = false
      this.#reconcile()
    })
  }

  #reconcile(): void {
    if (!this.#running) return
    const { context, pool } = this.#deps
    const nowMs = context.clock.elapsedMs()
    for (const it of this.#candidates)
      if (it.use.kind === 'kept') it.peerId = it.use.target.peerId ?? it.peerId
    // A gateway that is configured and introduced too is dialled by its configured address alone, while that works.
    const taken = this.#candidates.filter((it) => it.origin === 'configured' && it.use.kind !== 'idle')
    const options = this.#candidates
      .filter(
        (it) =>
          it.origin === 'configured' ||
          it.use.kind === 'kept' ||
          !taken.some((other) => other.peerId === it.peerId && this.#joinState(other).kind !== 'failing'),
      )
      .map((candidate) => ({ candidate, origin: candidate.origin, state: this.#joinState(candidate) }))
    const { use, nextAtMs } = selectGateways(options, nowMs)
    const stranded = !options.some((it) => it.state.kind === 'joined')
    let released = false
    for (const option of options) {
      const { candidate } = option
      if (use.has(option) && candidate.use.kind === 'idle') {
        candidate.error = undefined
        const target = pool.keepConnected(candidate.addresses, () => this.#queueReconcile())
        candidate.use = { kind: 'kept', target, sinceMs: nowMs }
        this.#queueReconcile()
      } else if (!use.has(option) && candidate.use.kind === 'kept') {
        const failed = option.state.kind === 'failing' && candidate.origin !== 'configured'
        const backoff = { initialDelayMs: 500, maxDelayMs: stranded ? 15_000 : 60_000 }
        const delayMs = failed ? backoffMs(backoff, ++candidate.failures) : 0
        candidate.error = candidate.use.target.error ?? candidate.error
        candidate.use.target.release()
        candidate.use = { kind: 'idle', notBeforeMs: nowMs + delayMs * (0.5 + context.clock.random()) }
        released = true
      }
    }
    this.#matchMemberships()
    this.#cancelTimer()
    if (!this.#running) return
    this.#cancelTimer = context.clock.after(Math.ceil(nextAtMs - nowMs), () => this.#reconcile())
    if (released) this.#queueReconcile()
  }

  /** Joins each gateway in use that is connected, and leaves every other. */
  #matchMemberships(): void {
    const { pool } = this.#deps
    for (const peerId of [...this.#memberships.keys()]) {
      if (this.#keptFor(peerId).length === 0) this.#disconnect(peerId)
    }
    for (const { use, peerId } of this.#candidates) {
      if (!this.#running || use.kind !== 'kept' || !peerId || this.#memberships.has(peerId)) continue
      if (pool.connections(peerId).length > 0) this.#join(peerId)
    }
  }

  #join(peerId: PeerId): void {
    const { context, settings, wire } = this.#deps
    const trusted = this.#candidates.some((it) => it.trusted && it.peerId === peerId)
    for (const candidate of this.#keptFor(peerId)) candidate.error = undefined
    const membership: Membership = {
      trusted,
      joinedAtMs: undefined,
      loop: keepJoined({
        context,
        wire,
        peerId,
        author: this.#deps.author,
        token: trusted ? settings.token : undefined,
        checkUser: (user, token) => claimStorage(this.#deps, user, token),
        onJoined: (reply, fresh) => this.#onJoined(peerId, membership, reply, fresh),
        onRefused: (error) => this.#onRefused(peerId, membership, error),
        onFailed: (error) => {
          for (const candidate of this.#keptFor(peerId)) candidate.error = error
          this.#queueReconcile()
        },
      }),
    }
    this.#memberships.set(peerId, membership)
  }

  #onJoined(peerId: PeerId, membership: Membership, reply: Joined, fresh: boolean): void {
    const { context, pool } = this.#deps
    const kept = this.#keptFor(peerId)
    for (const it of kept) Object.assign(it, { failures: 0, error: undefined, closed: reply.closed })
    // Check introduced addresses against the gateway's connected address: a DNS name does not show its
    // scope.
    const at = pool.connections(peerId).filter((it) => it.direction === 'outbound')
    const mayName = (address: string): boolean => at.some((it) => mayDial(address, it.remoteAddress))
    for (const gateway of reply.gateways) {
      if (gateway.peerId === context.id || gateway.peerId === peerId) continue
      learn(this.#candidates, gateway, { origin: 'introduced', trusted: membership.trusted, mayName })
    }
    void this.loaded.then(() => this.#save())
    this.#queueReconcile()
    if (membership.joinedAtMs !== undefined) {
      if (!fresh) return
      membership.joinedAtMs = undefined
      this.#listener.left(peerId)
    }
    // Dials race, so this join may finish when we have enough gateways already.
    if (this.joined().length >= WANTED_GATEWAYS) return
    membership.joinedAtMs = context.clock.elapsedMs()
    this.#listener.joined(peerId)
  }

  #onRefused(peerId: PeerId, membership: Membership, cause: SeedmeshError): void {
    const { context, settings } = this.#deps
    // Another address of this gateway may have proved its identity meanwhile.
    if (!membership.trusted && this.#candidates.some((it) => it.trusted && it.peerId === peerId)) {
      this.#leave(peerId)
      this.#queueReconcile()
      return
    }
    const why = settings.token !== undefined && !membership.trusted ? TOKEN_WITHHELD : cause.message
    for (const candidate of this.#keptFor(peerId)) {
      candidate.error =
        cause.code !== 'FORBIDDEN'
          ? cause
          : new SeedmeshError(
              'FORBIDDEN',
              `The gateway ${candidate.addresses[0]} refused this peer. ${why}`,
              { cause },
            )
      if (candidate.use.kind === 'kept') candidate.use.target.release()
      candidate.use = { kind: 'refused', atMs: context.clock.elapsedMs() }
      if (candidate.origin === 'configured') context.report(candidate.error)
    }
    this.#disconnect(peerId)
    this.#listener.refused()
    this.#queueReconcile()
  }

  #disconnect(peerId: PeerId): void {
    this.#leave(peerId)
    this.#deps.pool.disconnect(peerId).catch(() => {})
  }

  #leave(peerId: PeerId): void {
    const membership = this.#memberships.get(peerId)
    this.#memberships.delete(peerId)
    membership?.loop.end()
    if (membership?.joinedAtMs !== undefined) this.#listener.left(peerId)
  }
}
