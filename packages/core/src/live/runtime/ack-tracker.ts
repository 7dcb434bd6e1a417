import { abortable } from '../../base/async/abort.ts'
import { backoffMs } from '../../base/async/backoff.ts'
import type { Call } from '../../base/async/calls.ts'
import { retry } from '../../base/async/retry.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, isRetryable, SeedmeshError, undelivered } from '../../base/errors.ts'
import type { SaveStatus } from '../api.ts'
import { isUnreachable } from '../errors.ts'
import type { Update } from '../model/update.ts'
import type { Outbox, OutboxDoc } from '../outbox/index.ts'
import { CachePriority } from '../sync/protocol.ts'
import { RETRY_BACKOFF } from '../sync/upstream.ts'

/** Writes are sent at once. Their acknowledgement costs the gateways a disk flush, so it waits for such a pause. */
const GATHER_MS = 100
/** While writes go on, and no flush waits for them, it is asked for this often. */
const INTERVAL_MS = 1000
/** An open doc that is only written to keeps its session this long, for the next write. */
const LINGER_MS = 20_000

interface TrackedDoc extends OutboxDoc {
  readonly outbox: Outbox
  readonly batcher: { readonly busy: boolean; idle(): Promise<void> }
}

/** Sees this peer's own writes to one doc through to their acknowledgement. */
export class AckTracker {
  readonly #doc: TrackedDoc
  /** How often something has come that needs a gateway's answer, and how much of that has had one. */
  #written = 0
  #answered = 0
  #writtenAtMs = 0
  #askedAtMs = Number.NEGATIVE_INFINITY
  #flushes = 0
  #failures = 0
  /** Why the gateway takes nothing of this doc. */
  #refusal: SeedmeshError | undefined
  /** Why the remote pin that the app asked for was given up. The next flush rejects with it. */
  #pinRefusal: SeedmeshError | undefined
  #release: Cancel | undefined
  #cancelTimer: Cancel | undefined
  #running: Promise<void> | undefined

  constructor(doc: TrackedDoc) {
    this.#doc = doc
    doc.events.on('upstream-change', (failure) => {
      if (failure && this.pending) this.#refuseAll(failure.error)
      if (!doc.upstream.live) return this.releaseSession()
      this.#failures = 0
      this.#askedAtMs = Number.NEGATIVE_INFINITY
      this.#cancelTimer?.()
      this.#cancelTimer = undefined
      this.#schedule()
    })
  }

  get pending(): boolean {
    return !this.#doc.closed && (this.#due || !this.#doc.outbox.empty)
  }

  get awaited(): boolean {
    return this.#flushes > 0
  }

  get status(): SaveStatus {
    const { outbox, batcher, deps } = this.#doc
    if (!this.pending && !batcher.busy) return 'saved'
    if (this.#refusal ?? outbox.refusal) return 'refused'
    return deps.gateways?.joined().length === 0 ? 'offline' : 'saving'
  }

  /** There is something new for a gateway to acknowledge: a write, the doc itself, or a pin. */
  add(): void {
    const doc = this.#doc
    this.#written++
    this.#writtenAtMs = doc.deps.context.clock.elapsedMs()
    this.#release ??= doc.retain({ priority: CachePriority.repair })
    this.#schedule()
    doc.events.emit('saving', undefined)
  }

  /** The gateway has lost the doc with its pin. If this peer's writes pinned it, an acknowledgement does so again. */
  onPinLost(): void {
    if (this.#written > 0 && this.#doc.outbox.pinning.pin) this.add()
  }

  /** Takes on the writes that an earlier run, or a tab that may be gone, has left. */
  adopt(): void {
    const { deps, key, outbox } = this.#doc
    if (this.#due || this.#running || (this.#release && !outbox.empty)) return
    if (!outbox.empty || deps.cache.peek(key)?.unacknowledged) this.add()
  }

  /** Another tab has changed the entry. Its outbox, and its one flag, stand for the writes of all tabs. */
  async onOtherTabWrite(): Promise<void> {
    const { outbox, batcher, deps, key, events } = this.#doc
    if (await outbox.refresh()) this.add()
    if (deps.cache.peek(key)?.unacknowledged === false) {
      // Tabs race on the flag: one may clear it just after another has stored a write. Saving sets it again.
      if (!outbox.empty) await outbox.save()
      else if (!batcher.busy) this.#answered = this.#written
    }
    events.emit('saving', undefined)
  }

  /**
   * Resolves when the writes made so far are acknowledged, and rejects if one is refused, after trying that
   * again. Like a PUT, it brings an evicted doc back.
   */
  async flush(call: Call): Promise<void> {
    const doc = this.#doc
    try {
      if (this.pending) await this.#deliver(call)
      const refusal = doc.outbox.refusal
      if (refusal) throw refusal
    } catch (error) {
      if (call.signal.aborted) throw error
      if (!hasCode(error, 'BLOCKED')) throw undelivered(error, doc.key)
      // No gateway will ever take them, and they would fail every later flush of the peer.
      this.#refuseAll(error)
      await this.discard()
      throw new SeedmeshError('BLOCKED', (error as SeedmeshError).message, { cause: error, key: doc.key })
    }
    const pinRefusal = this.#pinRefusal
    this.#pinRefusal = undefined
    if (pinRefusal) throw pinRefusal
  }

  /** Drops the refused writes, and resolves to them, oldest first. */
  async discard(): Promise<Update[]> {
    const { outbox, batcher } = this.#doc
    await batcher.idle()
    await outbox.load()
    if (this.status !== 'refused') return []
    if (this.#refusal) {
      const refusal = this.#refusal
      await outbox.pageIn()
      outbox.refuse(outbox.updates, refusal)
      outbox.remotePin = undefined
    }
    const dropped = outbox.discard()
    this.#refusal = undefined
    await this.#settle(outbox.empty ? this.#written : this.#answered)
    return dropped
  }

  tick(): void {
    const doc = this.#doc
    if (doc.deps.context.clock.elapsedMs() - this.#writtenAtMs > LINGER_MS) this.releaseSession()
    if (this.pending) doc.events.emit('saving', undefined)
  }

  /** Gives up the session, if it was only kept for writes to come. */
  releaseSession(): void {
    if (this.pending) return
    const release = this.#release
    this.#release = undefined
    release?.()
  }

  /** The replica has been dropped, or the peer is stopping. */
  abandon(): void {
    this.#answered = this.#written
    this.#cancelTimer?.()
  }

  get #due(): boolean {
    return this.#answered < this.#written
  }

  async #deliver(call: Call): Promise<void> {
    const doc = this.#doc
    await doc.outbox.load()
    await doc.deps.gateways?.whenJoined(call.signal)
    const release = doc.retain({ priority: CachePriority.put })
    const off = doc.events.on('progress', () => call.progress())
    doc.outbox.retry()
    const target = this.#written
    const attempt = async (): Promise<void> => {
      while (this.#answered < target) {
        await doc.upstream.ready(call.signal, true)
        // Wait out a request that is under way, and ignore its failure: it had a lower cache priority.
        await abortable(this.#running?.catch(() => {}) ?? this.#acknowledge(), call.signal)
      }
    }
    this.#flushes++
    try {
      const options = { backoff: RETRY_BACKOFF, signal: call.signal, when: isUnreachable }
      await retry(doc.deps.context.clock, options, attempt)
    } catch (error) {
      if (this.#answered < target) throw error
    } finally {
      this.#flushes--
      off()
      release()
    }
  }

  /** `sinceMs` is when the wait began. */
  #schedule(sinceMs = this.#doc.deps.context.clock.elapsedMs()): void {
    const { upstream, deps, closed } = this.#doc
    if (!this.#due || closed || this.#cancelTimer || this.#running || !upstream.live) return
    const { clock } = deps.context
    const gatherMs = Math.max(GATHER_MS, this.#askedAtMs + INTERVAL_MS - clock.elapsedMs())
    const delayMs =
      gatherMs + (this.#failures > 0 ? backoffMs(RETRY_BACKOFF, this.#failures + 1, clock.random()) : 0)
    const written = this.#written
    this.#cancelTimer = clock.after(delayMs, () => {
      this.#cancelTimer = undefined
      const nowMs = clock.elapsedMs()
      const isMidBurst = this.#written > written && nowMs - this.#writtenAtMs < GATHER_MS
      if (isMidBurst && nowMs - sinceMs < INTERVAL_MS && delayMs === GATHER_MS) return this.#schedule(sinceMs)
      // A failure is in `status`, and has been reported.
      if (this.#due && !this.#running && upstream.live) this.#acknowledge().catch(() => {})
    })
  }

  #acknowledge(): Promise<void> {
    this.#running = this.#ask().finally(() => {
      this.#running = undefined
      if (!this.#doc.open) this.releaseSession()
      this.#schedule()
    })
    return this.#running
  }

  async #ask(): Promise<void> {
    const { outbox, deps } = this.#doc
    this.#failures++
    this.#askedAtMs = deps.context.clock.elapsedMs()
    await outbox.load()
    const target = this.#written
    await outbox.acknowledge().catch((error) => {
      this.#refuseAll(error)
      throw error
    })
    this.#refusal = undefined
    await this.#pinRemotely()
    await this.#settle(target)
    this.#failures = 0
    if (deps.cache.hasTabs && !this.pending) await this.onOtherTabWrite()
  }

  async #pinRemotely(): Promise<void> {
    const doc = this.#doc
    const { outbox, deps, key } = doc
    const { remotePin } = outbox
    if (!remotePin) return
    try {
      await deps.context.calls.run('pin', {}, (call) => deps.userPins.pin(key, remotePin, call))
    } catch (error) {
      if (!isRefusal(error)) throw error
      this.#pinRefusal = error
      doc.report(error)
    }
    if (outbox.remotePin === remotePin) outbox.remotePin = undefined
  }

  /** Stores what has moved into the replica, and only then takes it out of the stored outbox. */
  async #settle(answered: number): Promise<void> {
    const { replica, outbox, events } = this.#doc
    if (answered === this.#written && outbox.empty) replica.setFlags({ unacknowledged: false })
    await replica.save()
    await outbox.save()
    this.#answered = Math.max(this.#answered, answered)
    events.emit('saving', undefined)
  }

  /** The app is told once, and not at each later try. */
  #refuseAll(error: unknown): void {
    const doc = this.#doc
    if (!isRefusal(error)) return
    const isKnown = [this.#refusal, doc.outbox.refusal, doc.upstream.error].some(
      (it) => it?.code === error.code,
    )
    this.#refusal = error
    doc.outbox.refuse(doc.outbox.updates, error)
    doc.events.emit('saving', undefined)
    if (!isKnown) doc.report(error)
  }
}

function isRefusal(error: unknown): error is SeedmeshError {
  return error instanceof SeedmeshError && !isRetryable(error) && !hasCode(error, 'STOPPED')
}
