import { onAbort } from '../../base/async/abort.ts'
import { equalBytes, viewOf } from '../../base/bytes.ts'
import { invalidArgument } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Method, Wire } from '../../wire/contract.ts'
import { cutOffError, docTooLarge, noRoomError, readOnlyError } from '../errors.ts'
import type { Update } from '../model/update.ts'
import {
  containsWindow,
  END_OF_TIME,
  joinWindows,
  NOTHING,
  type SyncWindow,
  type TimeRange,
  WHOLE,
} from '../model/window.ts'
import { RECENT_ENTRIES } from '../storage/extents.ts'
import { CatchUp, sameUpdates } from './catch-up.ts'
import type { Pushed, Subscribed } from './docs.pb.ts'
import { ACKNOWLEDGE, CachePriority, LEASE_MS, RENEW_MS, SearchScope, SUBSCRIBE } from './protocol.ts'
import { BaseSession } from './session.ts'
import type { SyncedDoc } from './synced-doc.ts'

/** On a busy doc the fingerprints always differ, by what is under way. They are compared only this often. */
const BUSY_RENEWALS = 4

export interface OutboundOptions {
  scope: SearchScope
  /** Take the other end's writes, now and as they come. */
  follow: boolean
  /** Send it ours. */
  sends: boolean
  /** For SUBSCRIBE at a leaf, which reports progress while it is at work. */
  timeoutMs?: number
  /** Called if it ends after it has opened. */
  onEnd?(error: unknown): void
}

/** A session that this peer opens at another. It keeps the lease, and has the replicas catch up when they differ. */
export class OutboundSession extends BaseSession {
  readonly scope: SearchScope
  readonly outbound = true
  /** The timestamp from which on the replicas have been reconciled, and are kept in step. */
  since = END_OF_TIME
  /** The gateway has said that the log has no pin. */
  cached = false
  readonly follows: boolean
  protected readonly request: Wire['request']
  readonly #options: OutboundOptions
  readonly #catchUp = new CatchUp(this.doc, this)
  /** A leaf's gateway tells it the time, what it may do, and who else is there. */
  readonly #toOwnGateway: boolean
  #deferred: Update[] = []
  #renewing: Promise<void> | undefined
  #confirmedAtMs: number | undefined
  #priority: CachePriority | undefined
  #skippedReconciles = 0
  /** The next renewal compares the replicas, however busy they are. */
  #mustReconcile = false
  /** What the last renewal that ended asked for, and the last that began. */
  #window = NOTHING
  #askedWindow = NOTHING
  /** Resolves when one more slice of a log is reconciled. */
  #advanced = Promise.withResolvers<void>()

  constructor(doc: SyncedDoc, peerId: PeerId, options: OutboundOptions) {
    const { context, requesterFor, wire } = doc.deps
    super(doc, peerId, viewOf(context.crypto.randomBytes(4)).getUint32(0) || 1)
    this.scope = options.scope
    this.sends = options.sends
    this.follows = options.follow
    this.#options = options
    this.request = requesterFor?.(peerId) ?? ((...request) => wire.request(...request))
    this.#toOwnGateway = context.role === 'leaf' && options.scope === SearchScope.network
  }

  /** By the wall clock, which goes on while the machine sleeps and the lease runs out. */
  get live(): boolean {
    return !this.ended && this.#ageMs() < LEASE_MS
  }

  /**
   * Resolves when we have all that the other end had, or with `window` that part of a log, while the rest
   * follows. What the other end lacks is then on its way.
   */
  async open(signal: AbortSignal, window?: SyncWindow): Promise<void> {
    const off = onAbort(signal, (reason) => this.end(reason))
    await (window ? this.widen(window) : this.renew()).finally(off)
  }

  /** Ends the session if it fails. */
  renew(): Promise<void> {
    this.#renewing ??= this.#subscribe().then(
      () => {
        this.#renewing = undefined
      },
      (error) => {
        this.end(error)
        throw error
      },
    )
    return this.#renewing
  }

  /** Resolves when we have all that the other end has now. Callers share the renewals that this takes. */
  async reconcile(): Promise<void> {
    this.#mustReconcile = true
    while (this.#mustReconcile) await this.renew()
    await this.#renewing
  }

  /** Resolves when it covers as much of a log as is needed now, or that part of it. Ends the session if it fails. */
  async widen(part?: SyncWindow): Promise<void> {
    for (;;) {
      const advanced = this.#advanced.promise
      const needed = this.#neededWindow()
      if (await this.#covers(part && containsWindow(needed, part) ? part : needed)) return
      await Promise.race([this.renew(), advanced])
    }
  }

  tick(): void {
    if (this.#confirmedAtMs !== undefined && this.#ageMs() >= RENEW_MS) this.renew().catch(() => {})
  }

  /** Resolves when all that the replica here has now is safe at the other end, and beyond it. */
  async acknowledge(): Promise<void> {
    const { author } = this.doc.deps
    if (!this.sends) throw readOnlyError()
    if (this.#priority !== this.doc.needs()?.priority) await this.renew()
    await this.widen()
    await this.queue.drained()
    // A write that replaces a deferred one is queued while its page is still being answered.
    if (this.#deferred.length > 0) await this.queue.drained()
    const blocks = (it: Update): boolean =>
      it.liveEntries > 0 && (!this.#toOwnGateway || equalBytes(it.author, author.signer.publicKey))
    if (this.#deferred.some(blocks)) {
      throw invalidArgument("A write is dated over 48 hours ahead of a gateway's clock. Correct the clocks.")
    }
    const { outbox, acks } = this.doc
    await this.ask(ACKNOWLEDGE, this.#toOwnGateway ? { ...outbox.pinning, background: !acks.awaited } : {})
  }

  ask<Request, Reply>(
    method: Method<Request, Reply>,
    request: Partial<Request>,
    timeoutMs?: number,
  ): Promise<Reply> {
    const { deps, key, events } = this.doc
    const onProgress = (): void => {
      // A gateway keeps the lease while it fetches more of a log for us.
      if (this.#confirmedAtMs !== undefined && method === SUBSCRIBE)
        this.#confirmedAtMs = deps.context.clock.now()
      events.emit('progress', undefined)
    }
    const options = { signal: this.ending.signal, timeoutMs, onProgress }
    return this.request(this.peerId, method, { key, session: this.id, ...request }, options)
  }

  protected onEnd(error: unknown): void {
    if (this.#confirmedAtMs !== undefined) this.#options.onEnd?.(error)
  }

  protected async onSent(page: Update[], { horizon }: Pushed): Promise<void> {
    this.doc.events.emit('progress', undefined)
    if (horizon === 0) return
    this.#deferred = [
      ...this.#deferred.filter((it) => it.liveEntries > 0),
      ...page.filter((it) => it.timestamp > horizon),
    ]
    if (!this.#toOwnGateway) return
    this.doc.deps.time.syncToHorizon(horizon)
    await this.doc.onGatewayReply()
  }

  #neededWindow(): SyncWindow {
    const { doc } = this
    return joinWindows(doc.needs()?.window ?? NOTHING, { since: doc.replica.unsentSince, last: 0 })
  }

  #windowToAsk(): SyncWindow {
    const needed = this.#neededWindow()
    if (this.doc.deps.context.role === 'leaf') return needed
    // The homes of a log, and a gateway that reads from its holders, exchange all of it.
    if (this.scope !== SearchScope.network) return WHOLE
    // A parent that is still copying a log answers at once only for its end, which is all that most readers want.
    const opensWhole = this.#confirmedAtMs === undefined && needed.since === 0
    return opensWhole ? { since: END_OF_TIME, last: RECENT_ENTRIES } : needed
  }

  async #covers(window: SyncWindow): Promise<boolean> {
    if (this.#confirmedAtMs === undefined) return false
    if ([this.#window, { since: this.since, last: 0 }].some((it) => containsWindow(it, window))) return true
    // A renewal that is under way may have come far enough.
    return containsWindow(this.#askedWindow, window) && this.since <= (await this.doc.replica.locate(window))
  }

  #ageMs(): number {
    return Math.abs(this.doc.deps.context.clock.now() - (this.#confirmedAtMs ?? Number.POSITIVE_INFINITY))
  }

  async #subscribe(): Promise<void> {
    const { doc } = this
    const { replica } = doc
    const { cache, context, nat, settings, time } = doc.deps
    const renew = this.#confirmedAtMs !== undefined
    const mustReconcile = this.#mustReconcile
    this.#mustReconcile = false
    const encodedBytes = renew ? 0 : await replica.encodedBytes()
    const before = { ...replica.fingerprint }
    const needs = doc.needs()
    this.#priority = needs?.priority
    const window = this.#windowToAsk()
    this.#askedWindow = window
    const request = {
      ...window,
      renew,
      descriptor: renew ? undefined : replica.descriptor?.bytes,
      follow: this.follows,
      scope: this.scope,
      hops: needs?.hops,
      proof: needs?.proof,
      // Reading from a holder is repair, which refreshes nothing.
      priority: (this.#options.sends ? needs?.priority : undefined) ?? CachePriority.repair,
      idleMs: Math.max(0, Math.round(context.clock.now() - doc.lastAccessMs())),
      encodedBytes,
      direct: this.#toOwnGateway && nat?.canGoDirect && settings.seed !== false,
    }
    const reply = await this.ask(SUBSCRIBE, request, this.#options.timeoutMs)
    if (!replica.descriptor) await replica.setDescriptor(reply.descriptor)
    if (!renew && !doc.protected && cache.charge(reply.size, 2) > cache.capacityBytes) throw noRoomError()
    const couldSend = this.sends
    this.sends = this.#options.sends && !reply.readOnly
    if (this.#toOwnGateway) {
      time.syncTo(reply.nowMs)
      await doc.onGatewayReply(reply.readOnly, reply.lost)
    }
    this.cached ||= reply.cached
    this.markOpened()

    const busy = reply.busy || this.queue.busy || !sameUpdates(before, replica.fingerprint)
    const routine = renew && couldSend === this.sends
    if (routine) this.queue.add(this.#deferred.splice(0))
    const due =
      !routine ||
      mustReconcile ||
      (this.follows && (!busy || ++this.#skippedReconciles % BUSY_RENEWALS === 0))
    // Everything goes toward the key, since the gateway keeps what this peer's window leaves out.
    if (this.scope !== SearchScope.network) this.sendsSince = reply.since
    let limitExceeded = false
    if (routine && reply.since < this.since) {
      limitExceeded = await this.#reconcile({ since: reply.since, until: this.since })
    } else if (due) {
      const range = { since: reply.since, until: END_OF_TIME }
      // Read what the app is about to be shown, so that a damaged segment is found now and fetched again.
      if (!renew && doc.open)
        await replica.updates({ ...range, since: Math.max(range.since, doc.heldSince()) })
      limitExceeded = await this.#reconcile(range, reply)
    }
    this.since = reply.since
    this.#window = window
    if (limitExceeded || reply.cutOff) {
      // Our writes may be those that shrink the doc, and so let the replicas meet again.
      await this.queue.drained()
      throw limitExceeded ? docTooLarge("Other peers' writes") : cutOffError()
    }
    if (this.ended) throw this.ending.signal.reason
    this.#confirmedAtMs = context.clock.now()
    if (this.#toOwnGateway) doc.events.emit('renewed', reply.peers)
  }

  /** Resolves to whether anything had to be left out. */
  #reconcile(range: TimeRange, summary?: Subscribed): Promise<boolean> {
    return this.#catchUp.run(range, summary, (since) => {
      this.since = Math.min(this.since, since)
      this.#confirmedAtMs = this.doc.deps.context.clock.now()
      this.#advanced.resolve()
      this.#advanced = Promise.withResolvers()
    })
  }
}
