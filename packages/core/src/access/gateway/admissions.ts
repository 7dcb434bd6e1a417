import { LOOPBACK, sourceOf } from '../../addresses/source.ts'
import { equalBytes } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Emitter } from '../../base/emitter.ts'
import { hasCode, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { PooledConnection } from '../../pool/contract.ts'
import type { Join } from '../access.pb.ts'
import { provedAuthor } from '../author-proof.ts'
import type { AdmissionEvents, Bearer, Entitlement } from '../contract.ts'
import type { AccessDeps } from '../deps.ts'
import { SESSION_BYTES } from '../protocol.ts'
import { RateLimiter } from '../rate-limiter.ts'
import { refusalLog } from '../refusal-log.ts'
import type { AddressBounds } from './limits.ts'
import type { Policy } from './policy.ts'
import { refuseTwin } from './twins.ts'

/** A refused leaf retries once with a fresh token. Many more tries on one connection mean token guessing. */
const MAX_REFUSALS = 4
/** A peer that loses its admission by a refusal stays connected this long, so that it learns the reason. */
const REFUSED_LINGER_MS = 1000
/** Expiry follows the wall clock, which timers do not while the machine sleeps. */
const EXPIRY_CHECK_MS = 60_000

interface Admission {
  id: Uint8Array
  session: Uint8Array
  entitlement: Entitlement
  author: string | undefined
}

/** The state of one connected peer. It is deleted when the peer's last connection closes. */
interface Entry {
  admission: Admission | undefined
  /** One decision at a time, so that a peer cannot run `authorize` many times over. */
  deciding: { session: Uint8Array; token: string; result: Promise<Admission> } | undefined
  refusals: number
  /** Cancels the timer that will hang up on the peer. */
  cancelEnd: Cancel
  /** Called when the peer is admitted, refused or gone. */
  watchers: Set<() => void>
}

/** The leaves that have joined a gateway. */
export class Admissions {
  readonly #deps: AccessDeps
  readonly #policy: Policy
  readonly #events: Emitter<AdmissionEvents>
  readonly #entries = new Map<PeerId, Entry>()
  readonly #logRefusal: (fields: object) => void
  readonly #refusalRates: RateLimiter
  readonly #loopbackRefusalRates: RateLimiter

  constructor(
    deps: AccessDeps,
    policy: Policy,
    refusalsPerMinute: AddressBounds,
    events: Emitter<AdmissionEvents>,
  ) {
    this.#deps = deps
    this.#policy = policy
    this.#events = events
    this.#logRefusal = refusalLog(deps.context, 'refused a peer')
    const { perAddress, onLoopback } = refusalsPerMinute
    this.#refusalRates = new RateLimiter(perAddress / 60, perAddress)
    this.#loopbackRefusalRates = new RateLimiter(onLoopback / 60, onLoopback)
    // Not on 'peer:connect': an expelled peer may connect again before its old connections have closed.
    deps.pool.on('connection:open', ({ peerId }) => {
      if (this.#entries.has(peerId)) return
      this.#entries.set(peerId, {
        admission: undefined,
        deciding: undefined,
        refusals: 0,
        cancelEnd: () => {},
        watchers: new Set(),
      })
    })
    deps.pool.on('peer:disconnect', ({ peerId }) => {
      const entry = this.#entries.get(peerId)
      this.#entries.delete(peerId)
      entry?.cancelEnd()
      if (entry) this.#settle(peerId, entry, undefined)
    })
  }

  entitlementOf(peerId: PeerId): Entitlement | undefined {
    return this.#entries.get(peerId)?.admission?.entitlement
  }

  authorOf(peerId: PeerId): string | undefined {
    return this.#entries.get(peerId)?.admission?.author
  }

  checkBearer(bearer: Bearer): Promise<Entitlement> {
    const { address } = bearer
    const multiaddr = address ? `/ip${address.includes(':') ? 6 : 4}/${address}/tcp/0` : ''
    return this.#judge(multiaddr, { address }, () => this.#policy.decideBearer(this.#deps.context, bearer))
  }

  /** The same session gets the same admission, and is judged again only when it asks to renew it. */
  async join({ session, token, renew, author }: Join, connection: PooledConnection): Promise<Admission> {
    if (session.length !== SESSION_BYTES) throw invalidArgument(`A session has ${SESSION_BYTES} bytes.`)
    const entry = this.#entries.get(connection.peerId)
    if (!entry) throw gone()
    if (!renew && entry.admission && equalBytes(entry.admission.session, session)) return entry.admission
    if (!entry.deciding) {
      // A copy, since a view would keep the whole of the network's buffer alive.
      const own = Uint8Array.from(session)
      const result = this.#decide(entry, own, { token, author }, connection).finally(() => {
        entry.deciding = undefined
      })
      entry.deciding = { session: own, token, result }
    } else if (!equalBytes(entry.deciding.session, session) || entry.deciding.token !== token) {
      throw new SeedmeshError('RATE_LIMITED', 'Another join of this peer is being decided.')
    }
    return entry.deciding.result
  }

  /** Ends a peer's admission, and hangs up, which also ends its circuits and streams. */
  expel(peerId: PeerId): void {
    const entry = this.#entries.get(peerId)
    if (!entry) return
    // Without its entry, a decision that is under way cannot admit the peer again.
    this.#entries.delete(peerId)
    entry.cancelEnd()
    this.#settle(peerId, entry, undefined)
    this.#deps.pool.disconnect(peerId).catch(() => {})
  }

  /** Resolves when a connected peer has been admitted or refused, or `waitMs` have passed. */
  async whenDecided(peerId: PeerId, waitMs: number): Promise<void> {
    const entry = this.#entries.get(peerId)
    if (!entry || entry.admission || (entry.refusals > 0 && !entry.deciding)) return
    await new Promise<void>((resolve) => {
      const done = (): void => {
        cancel()
        entry.watchers.delete(done)
        resolve()
      }
      const cancel = this.#deps.context.clock.after(waitMs, done)
      entry.watchers.add(done)
    })
  }

  stop(): void {
    for (const { watchers, cancelEnd } of this.#entries.values()) {
      cancelEnd()
      for (const watcher of watchers) watcher()
    }
  }

  async #decide(
    entry: Entry,
    session: Uint8Array,
    { token, author: proof }: Pick<Join, 'token' | 'author'>,
    connection: PooledConnection,
  ): Promise<Admission> {
    const { context } = this.#deps
    const { peerId, remoteAddress } = connection
    if (entry.refusals >= MAX_REFUSALS) {
      throw new SeedmeshError('FORBIDDEN', 'It has refused this peer too often on this connection.')
    }
    if (entry.admission && !equalBytes(entry.admission.session, session)) {
      await refuseTwin(this.#deps, entry.admission.session, connection).catch((error) => {
        this.#logRefusal({ peerId, address: remoteAddress, reason: error.message })
        throw error
      })
    }
    let entitlement: Entitlement
    let author: string | undefined
    try {
      entitlement = await this.#judge(remoteAddress, { peerId, address: remoteAddress }, async () => {
        author = await provedAuthor(context, peerId, proof)
        return this.#policy.decide(context, connection, token)
      })
    } catch (error) {
      if (!hasCode(error, 'FORBIDDEN')) throw error
      entry.refusals++
      if (this.#entries.get(peerId) !== entry) throw error
      if (entry.admission) {
        entry.cancelEnd()
        entry.cancelEnd = context.clock.after(REFUSED_LINGER_MS, () => this.expel(peerId))
      }
      this.#settle(peerId, entry, undefined)
      throw error
    }
    if (this.#entries.get(peerId) !== entry || context.stopping.aborted) throw gone()
    context.log.debug({ peerId, address: remoteAddress, ...entitlement }, 'admitted a peer')
    let { admission } = entry
    if (admission && continues(admission, session, entitlement)) {
      admission.entitlement = entitlement
    } else {
      admission = { id: context.crypto.randomBytes(SESSION_BYTES), session, entitlement, author }
      this.#settle(peerId, entry, admission)
    }
    this.#expelAt(peerId, entry, entitlement.expires)
    return admission
  }

  #expelAt(peerId: PeerId, entry: Entry, expires: number | undefined): void {
    const { clock, log } = this.#deps.context
    entry.cancelEnd()
    if (expires === undefined) return
    entry.cancelEnd = clock.after(Math.max(0, Math.min(expires - clock.now(), EXPIRY_CHECK_MS)), () => {
      if (clock.now() < expires) return this.#expelAt(peerId, entry, expires)
      log.debug({ peerId }, "a peer's access expired")
      this.expel(peerId)
    })
  }

  /** Runs `decide`, unless too many were refused at that address, which slows the guessing of tokens. */
  async #judge(
    multiaddr: string,
    logFields: object,
    decide: () => Promise<Entitlement>,
  ): Promise<Entitlement> {
    const { clock } = this.#deps.context
    const source = sourceOf(multiaddr) ?? 'relayed'
    const rates = source === LOOPBACK ? this.#loopbackRefusalRates : this.#refusalRates
    if (!rates.allows(source, clock.elapsedMs())) {
      throw new SeedmeshError(
        'RATE_LIMITED',
        'Too many peers at this IP address were refused. Try again later.',
      )
    }
    try {
      return await decide()
    } catch (error) {
      // Count every failure, or an `authorize` that throws at a bad token would allow unlimited guesses.
      rates.spend(source, 1, clock.elapsedMs())
      if (hasCode(error, 'FORBIDDEN')) this.#logRefusal({ ...logFields, reason: error.message })
      throw error
    }
  }

  /**
   * Replaces a peer's admission. A new session means that the leaf restarted, so `departed` is emitted
   * first, and the other layers drop its old state.
   */
  #settle(peerId: PeerId, entry: Entry, admission: Admission | undefined): void {
    const before = entry.admission
    entry.admission = undefined
    if (before) this.#events.emit('departed', { peerId })
    entry.admission = admission
    if (admission) this.#events.emit('admitted', { peerId })
    for (const watcher of entry.watchers) watcher()
  }
}

/** Whether a renewal leaves the peer's subscriptions and announcements in place. */
function continues(admission: Admission, session: Uint8Array, next: Entitlement): boolean {
  const { access, user } = admission.entitlement
  return equalBytes(admission.session, session) && access === next.access && user === next.user
}

function gone(): SeedmeshError {
  return new SeedmeshError('OFFLINE', 'The connection closed while this peer was joining.')
}
