import { abortable } from '../../base/async/abort.ts'
import { backoffMs } from '../../base/async/backoff.ts'
import type { Call } from '../../base/async/calls.ts'
import { retry } from '../../base/async/retry.ts'
import type { Cancel } from '../../base/clock.ts'
import { SeedmeshError, undelivered } from '../../base/errors.ts'
import { isUnreachable } from '../errors.ts'
import { CachePriority } from '../sync/protocol.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import { RETRY_BACKOFF, type Upstream } from '../sync/upstream.ts'

/** Writes are sent at once. Their acknowledgement costs the gateways a disk flush, so one covers many. */
const GATHER_MS = 100
/** An open doc that is only written to keeps its session this long, for the next write. */
const LINGER_MS = 20_000

/** Sees this peer's own writes to one doc through to their acknowledgement. */
export class AckTracker {
  readonly #doc: SyncedDoc
  readonly #upstream: Upstream
  #written = 0
  #acknowledged = 0
  #writtenAtMs = 0
  #failures = 0
  #reported = false
  #clearing = false
  #release: Cancel | undefined
  #cancelTimer: Cancel | undefined
  #running: Promise<void> | undefined

  constructor(doc: SyncedDoc, upstream: Upstream) {
    this.#doc = doc
    this.#upstream = upstream
    doc.events.on('upstream-change', () => {
      if (!this.#upstream.live) return this.releaseSession()
      this.#failures = 0
      this.#cancelTimer?.()
      this.#cancelTimer = undefined
      this.#schedule()
    })
  }

  get pending(): boolean {
    return this.#acknowledged < this.#written
  }

  /** The replica has a write that no gateway has acknowledged. The caller then saves it. */
  add(): void {
    const doc = this.#doc
    this.#written++
    this.#writtenAtMs = doc.deps.context.clock.elapsedMs()
    doc.replica.setFlags({ unacknowledged: true })
    this.#release ??= doc.retain({ priority: CachePriority.repair })
    this.#schedule()
  }

  /** Takes on the writes that an earlier run, or a tab that may be gone, left flagged. */
  adopt(): void {
    const { deps, key } = this.#doc
    if (!this.pending && !this.#running && deps.cache.peek(key)?.unacknowledged) this.add()
  }

  /** Another tab has changed the entry. The one flag stands for the writes of all tabs. */
  async onOtherTabWrite(): Promise<void> {
    const { replica, deps, key } = this.#doc
    const cleared = this.#clearing
    const news = await replica.refresh()
    const flagged = deps.cache.peek(key)?.unacknowledged
    if (flagged === undefined) return
    // Tabs race on the flag: one may clear it just after another set it. Set it again if a write could be unsent.
    const weClearedIt = cleared || this.#clearing
    const mayBeUnsent = (news && (flagged || weClearedIt)) || (!flagged && this.pending)
    if (mayBeUnsent) {
      this.add()
      await replica.save()
    }
  }

  /** Resolves when the writes made so far are acknowledged. Like a PUT, it brings an evicted doc back. */
  async flush(call: Call): Promise<void> {
    const doc = this.#doc
    const { clock } = doc.deps.context
    const target = this.#written
    if (!this.pending) return
    await doc.deps.gateways?.whenJoined(call.signal)
    const release = doc.retain({ priority: CachePriority.put })
    const off = doc.events.on('progress', () => call.progress())
    const attempt = async (): Promise<void> => {
      while (this.#acknowledged < target) {
        await this.#upstream.ready(call.signal, true)
        // Wait out a request that is under way, and ignore its failure: it had a lower cache priority.
        await abortable(this.#running?.catch(() => {}) ?? this.#acknowledge(), call.signal)
      }
    }
    try {
      await retry(clock, { backoff: RETRY_BACKOFF, signal: call.signal, when: isUnreachable }, attempt)
    } catch (error) {
      if (this.#acknowledged < target) throw call.signal.aborted ? error : undelivered(error, doc.key)
    } finally {
      off()
      release()
    }
  }

  tick(): void {
    if (this.#doc.deps.context.clock.elapsedMs() - this.#writtenAtMs > LINGER_MS) this.releaseSession()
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
    this.#acknowledged = this.#written
    this.#cancelTimer?.()
  }

  #schedule(): void {
    const doc = this.#doc
    if (!this.pending || doc.closed || this.#cancelTimer || this.#running || !this.#upstream.live) return
    const { clock } = doc.deps.context
    const delayMs =
      GATHER_MS + (this.#failures > 0 ? backoffMs(RETRY_BACKOFF, this.#failures + 1, clock.random()) : 0)
    this.#cancelTimer = clock.after(delayMs, () => {
      this.#cancelTimer = undefined
      if (!this.pending || this.#running || !this.#upstream.live) return
      this.#acknowledge().catch((error) => {
        if (this.#reported || isUnreachable(error) || !(error instanceof SeedmeshError)) return
        this.#reported = true
        if (error !== this.#upstream.error) doc.report(error)
      })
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
    const { replica, deps } = this.#doc
    const target = this.#written
    this.#failures++
    await this.#upstream.acknowledge()
    this.#failures = 0
    this.#reported = false
    if (target === this.#written) {
      this.#clearing = true
      try {
        replica.setFlags({ unacknowledged: false })
        await replica.save()
        this.#acknowledged = Math.max(this.#acknowledged, target)
        if (deps.cache.durable) await this.onOtherTabWrite()
      } finally {
        this.#clearing = false
      }
    }
    this.#acknowledged = Math.max(this.#acknowledged, target)
  }
}
