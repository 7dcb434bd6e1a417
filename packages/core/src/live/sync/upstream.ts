import { abortable, onAbort, sharedController } from '../../base/async/abort.ts'
import { type Backoff, backoffMs } from '../../base/async/backoff.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, type SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { isUnreachable, sessionEnded } from '../errors.ts'
import { containsWindow, NOTHING, type SyncWindow } from '../model/window.ts'
import { type OutboundOptions, OutboundSession } from './outbound-session.ts'
import type { UpstreamNeeds } from './retentions.ts'
import type { SyncedDoc } from './synced-doc.ts'

/** For subscriptions and acknowledgements that fail. */
export const RETRY_BACKOFF: Backoff = { initialDelayMs: 40, maxDelayMs: 20_000, jitter: 0.3 }
/** A subscription that fails sooner, as one does whose doc is evicted at once, is retried ever more slowly. */
const STEADY_MS = 10_000

type Attempt =
  | { kind: 'none' }
  | { kind: 'waiting'; cancel: Cancel }
  // `again` is set when the routes change under it.
  | { kind: 'running'; controller: AbortController; again: boolean }

/** Keeps a doc subscribed toward its key for as long as anything here needs that. */
export abstract class Upstream {
  /** Why it is not live, if trying again is unlikely to help. */
  error: SeedmeshError | undefined
  protected readonly doc: SyncedDoc
  protected readonly sessions = new Map<PeerId, OutboundSession>()
  #needs: UpstreamNeeds | undefined
  #attempt: Attempt = { kind: 'none' }
  #liveSinceMs: number | undefined
  #failures = 0

  constructor(doc: SyncedDoc) {
    this.doc = doc
  }

  get live(): boolean {
    return this.#liveSinceMs !== undefined && [...this.sessions.values()].every((session) => session.live)
  }

  /** Whether a gateway has said that the log has no pin. */
  get cached(): boolean {
    return [...this.sessions.values()].some((it) => it.cached)
  }

  get sessionCount(): number {
    return this.sessions.size
  }

  /** The timestamp from which on the replica is kept up to date, if it is live. */
  get since(): number {
    return Math.max(0, ...[...this.sessions.values()].map((it) => it.since))
  }

  /** Follows a change in what is asked of the doc. */
  update(needs: UpstreamNeeds | undefined): void {
    const old = this.#needs
    this.#needs = needs
    if (needs?.follow !== old?.follow) {
      this.#interrupt()
      this.keepOnly([])
      this.#failures = 0
      this.error = undefined
      this.refresh()
      this.doc.events.emit('upstream-change', needs ? undefined : { error: sessionEnded() })
    } else if (needs && old && needs.priority < old.priority && this.#liveSinceMs === undefined) {
      // What was refused to the weaker priority may be granted to this one.
      this.#interrupt()
      this.refresh()
    } else if (needs && old && !containsWindow(old.window, needs.window)) {
      // Not at once: a retention is replaced by adding the next first, and the two together ask for too much.
      queueMicrotask(() => this.#widen().catch(() => {}))
    }
  }

  /** Looks at the routes again, now. */
  refresh(): void {
    if (!this.#needs) return
    if (this.#attempt.kind === 'running') {
      this.#attempt.again = true
      return
    }
    if (this.#attempt.kind === 'waiting') this.#attempt.cancel()
    const attempt = { kind: 'running' as const, controller: sharedController(), again: false }
    this.#attempt = attempt
    const finish = (failure?: { error: unknown }): void => {
      if (this.#attempt !== attempt) return
      if (failure) {
        this.keepOnly([])
        this.#fail(failure.error)
      } else {
        this.#attempt = { kind: 'none' }
        this.#liveSinceMs ??= this.doc.deps.context.clock.elapsedMs()
        this.error = undefined
      }
      this.doc.events.emit('upstream-change', failure)
      if (attempt.again) this.refresh()
    }
    this.connect(attempt.controller.signal).then(
      () => finish(),
      (error) => finish({ error }),
    )
  }

  /**
   * Resolves when it is live, and covers the window that is needed, or that `part` of it. Rejects when an attempt
   * fails, but with `waitWhileUnreachable` not for lack of an answer.
   */
  async ready(signal: AbortSignal, waitWhileUnreachable = false, part?: SyncWindow): Promise<void> {
    for (;;) {
      await this.#whenLive(signal, waitWhileUnreachable)
      try {
        if (this.since > 0) await abortable(this.#widen(part), signal)
        return
      } catch (error) {
        if (signal.aborted || !waitWhileUnreachable || !isUnreachable(error)) throw error
      }
    }
  }

  /** If it is live: resolves when the changes that are on their way here have come. */
  async reconcile(): Promise<void> {
    await Promise.all([...this.sessions.values()].map((it) => it.reconcile()))
  }

  async #widen(part?: SyncWindow): Promise<void> {
    await Promise.all([...this.sessions.values()].map((it) => it.widen(part)))
  }

  async #whenLive(signal: AbortSignal, waitWhileUnreachable: boolean): Promise<void> {
    if (this.live) return
    if (!this.#needs) throw sessionEnded()
    if (this.#attempt.kind !== 'running') this.refresh()
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const offChange = this.doc.events.on('upstream-change', (failure) => {
      if (this.live) resolve()
      else if (failure && !(waitWhileUnreachable && this.#needs && isUnreachable(failure.error)))
        reject(failure.error)
    })
    const offAbort = onAbort(signal, reject)
    await promise.finally(() => {
      offChange()
      offAbort()
    })
  }

  /** Resolves when all that the replica here has now is acknowledged. */
  abstract acknowledge(): Promise<void>

  /** Called every few seconds. */
  abstract tick(): void

  /** Makes the sessions that are needed, and drops the others. An old one serves until the new one does. */
  protected abstract connect(signal: AbortSignal): Promise<void>

  protected async attach(
    peerId: PeerId,
    options: Pick<OutboundOptions, 'scope' | 'follow' | 'timeoutMs'>,
    signal: AbortSignal,
  ): Promise<void> {
    signal.throwIfAborted()
    const old = this.sessions.get(peerId)
    if (old?.scope === options.scope) return old.live ? undefined : old.renew()
    const onEnd = (error: unknown): void => {
      if (this.sessions.get(peerId) !== session) return
      this.sessions.delete(peerId)
      this.#fail(error)
      this.doc.events.emit('upstream-change', isUnreachable(error) ? undefined : { error })
    }
    const session = new OutboundSession(this.doc, peerId, { ...options, sends: true, onEnd })
    // A gateway serves the newest entries of a log while it fetches the rest.
    const part = this.doc.deps.context.role === 'gateway' ? NOTHING : undefined
    await session.open(signal, part)
    await abortable(session.widen(part), signal).catch((error) => session.end(error))
    if (signal.aborted) session.end()
    if (session.ended) throw sessionEnded()
    this.sessions.set(peerId, session)
    old?.end()
    session.widen().catch(() => {})
  }

  protected keepOnly(peerIds: readonly PeerId[]): void {
    for (const [peerId, session] of this.sessions) {
      if (peerIds.includes(peerId)) continue
      this.sessions.delete(peerId)
      session.end()
    }
  }

  #interrupt(): void {
    const attempt = this.#attempt
    this.#attempt = { kind: 'none' }
    this.#liveSinceMs = undefined
    if (attempt.kind === 'waiting') attempt.cancel()
    if (attempt.kind === 'running') attempt.controller.abort(sessionEnded())
  }

  #fail(error: unknown): void {
    const { clock } = this.doc.deps.context
    if (clock.elapsedMs() - (this.#liveSinceMs ?? Number.POSITIVE_INFINITY) > STEADY_MS) this.#failures = 0
    this.#interrupt()
    const delayMs = backoffMs(RETRY_BACKOFF, ++this.#failures, clock.random())
    this.#attempt = { kind: 'waiting', cancel: clock.after(delayMs, () => this.refresh()) }
    if (isUnreachable(error) || hasCode(error, ...(this.error ? [this.error.code] : []))) return
    this.error = error as SeedmeshError
    this.doc.report(this.error)
  }
}
