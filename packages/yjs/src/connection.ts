import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { backoffMs } from '#core/base/async/backoff.ts'
import type { WaitOptions } from '#core/base/async/calls.ts'
import type { Log } from '#core/docs/log-api.ts'
import { shareAwareness } from './awareness.ts'
import { DocTree } from './doc-tree.ts'
import type { EntryValue } from './entry-format.ts'
import { LogSync } from './log-sync.ts'
import { canRescue, Rescue, whenLeaving } from './rescue.ts'

const REOPEN_BACKOFF = { initialDelayMs: 500, maxDelayMs: 20_000, jitter: 0.3 }
/** `NOT_FOUND` too, since the log's only holder may come online. */
const RETRIED_CODES = ['OFFLINE', 'TIMEOUT', 'RATE_LIMITED', 'NOT_FOUND']

export type Status = 'connecting' | 'connected' | 'disconnected'

export interface ConnectionOwner {
  readonly origin: unknown
  readonly doc: Y.Doc
  readonly awareness: Awareness
  /** Whether the peer keeps what it stores. */
  readonly durable: boolean
  openLog(signal: AbortSignal): Promise<Log<EntryValue>>
  pin: ((key: string) => Promise<unknown>) | undefined
  onStatus(status: Status): void
  /** With `fatal`, the log cannot be opened, and is not tried again until `connect`. */
  onError(error: unknown, fatal?: boolean): void
}

/** Opens the log, and keeps it open from `connect` to `disconnect`. The changes outlast that, in the tree. */
export class Connection {
  readonly tree: DocTree
  log: Log<EntryValue> | undefined
  readonly #owner: ConnectionOwner
  readonly #onError = (error: unknown): void => this.#owner.onError(error)
  #attempt: { controller: AbortController; opened: Promise<void> } | undefined
  #sync: LogSync | undefined
  /** The latest, also once it is closed. */
  #lastSync: LogSync | undefined
  #unshare: (() => void) | undefined
  #rescue: Rescue | undefined
  #unwatch: (() => void) | undefined
  #pinning: Promise<unknown> | undefined
  #destroyed = false

  constructor(owner: ConnectionOwner) {
    this.#owner = owner
    this.tree = new DocTree(owner.doc, {
      origin: owner.origin,
      storedParts: () => this.#sync?.storedParts(),
      onLocalChange: () => this.#sync?.sendSoon(),
      onError: this.#onError,
    })
  }

  get hasLocalChanges(): boolean {
    return this.tree.hasChanges || this.#lastSync?.hasUnconfirmed === true
  }

  connect(): void {
    if (this.#attempt || this.#destroyed) return
    const controller = new AbortController()
    const opened = this.#open(controller.signal)
    this.#attempt = { controller, opened }
    opened.catch((error) => {
      if (controller.signal.aborted) return
      this.disconnect()
      this.#owner.onError(error, true)
    })
  }

  disconnect(): void {
    this.#attempt?.controller.abort(new Error('The provider has been disconnected.'))
    this.#unshare?.()
    void this.#sync?.close()
    this.#attempt = this.#unshare = this.#sync = this.log = undefined
    this.#owner.onStatus('disconnected')
  }

  async flush(options: WaitOptions = {}): Promise<void> {
    if (!this.#attempt) {
      if (this.hasLocalChanges) throw new Error('The provider is disconnected. Call connect() first.')
      return
    }
    if (!this.#sync) await within(this.#attempt.opened, options)
    await this.#sync?.flush(options)
    const pinning = this.#pin()
    if (pinning) await within(pinning, options)
  }

  destroy(): void {
    if (this.#destroyed) return
    this.#destroyed = true
    this.tree.destroy()
    // Changes that were made while the log was opening are stored first, if this attempt succeeds.
    if (!this.#attempt || this.#sync || !this.tree.hasChanges) this.disconnect()
    // The page may close before the last changes are stored.
    void Promise.allSettled([this.#attempt?.opened, this.#lastSync?.send()]).then(() => this.#unwatch?.())
  }

  async #open(signal: AbortSignal): Promise<void> {
    const owner = this.#owner
    // The app adds its listeners after the constructor returns.
    await undefined
    signal.throwIfAborted()
    owner.onStatus('connecting')
    const log = await this.#openLog(signal)
    if (signal.aborted) return log.close()
    const sync = new LogSync(log, this.tree, this.#onError)
    this.log = log
    this.#sync = this.#lastSync = sync
    log.on('error', ({ error }) => this.#onError(error))
    // With nothing to acknowledge this takes no I/O, and `hasLocalChanges` is right by the `sync` event.
    const confirmed = sync.confirm()
    sync.start()
    if (this.#destroyed) return this.disconnect()
    if (signal.aborted) return
    if (owner.durable && !this.#rescue && canRescue()) this.#startRescue(log, sync)
    await Promise.race([confirmed, new Promise((resolve) => setTimeout(resolve))])
    const report = (): void => {
      if (signal.aborted) return
      if (log.live) this.#pin()?.catch((error) => log.live && this.#onError(error))
      owner.onStatus(log.live ? 'connected' : 'connecting')
    }
    log.on('live', report)
    report()
    // Cursors come second, once those who wait for the content have had it.
    if (!signal.aborted) this.#unshare = shareAwareness(owner.awareness, log, owner.origin, this.#onError)
  }

  /** Apart from the opening, which must work offline. One that fails is tried at the next flush or reconnection. */
  #pin(): Promise<unknown> | undefined {
    if (!this.log) return undefined
    this.#pinning ??= this.#owner.pin?.(this.log.key).catch((error) => {
      this.#pinning = undefined
      throw error
    })
    return this.#pinning
  }

  async #openLog(signal: AbortSignal): Promise<Log<EntryValue>> {
    for (let failures = 1; ; failures++) {
      try {
        return await this.#owner.openLog(signal)
      } catch (error) {
        const { code = '' } = error as { code?: string }
        if (signal.aborted || this.#destroyed || !RETRIED_CODES.includes(code)) throw error
        if (code === 'NOT_FOUND' && failures === 1) this.#onError(error)
        const timeoutMs = backoffMs(REOPEN_BACKOFF, failures, Math.random())
        await within(new Promise(() => {}), { signal, timeoutMs }).catch(() => signal.throwIfAborted())
      }
    }
  }

  #startRescue(log: Log<EntryValue>, sync: LogSync): void {
    const rescue = new Rescue(log.key)
    this.#rescue = rescue
    const save = (): void => rescue.save([...(this.#lastSync?.unstored ?? []), ...this.tree.peekChanges()])
    this.#unwatch = whenLeaving(() => {
      const sent = this.#sync?.send()
      // If the page lives on, the record shrinks to what is still not stored.
      sent?.then(save).catch(this.#onError)
      save()
    })
    const { parts, forget } = rescue.find()
    if (parts.length === 0) return
    this.tree.putBack(parts)
    this.tree.apply(parts)
    sync.send().then(forget, this.#onError)
  }
}

/** Waits for `promise` under the options of a call. */
function within(promise: Promise<unknown>, { signal, timeoutMs = 30_000 }: WaitOptions): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (how: (reason?: never) => void, reason?: unknown): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', onAbort)
      how(reason as never)
    }
    const onAbort = (): void => settle(reject, signal?.reason)
    const timedOut = Object.assign(new Error('No gateway has answered in time.'), { code: 'TIMEOUT' })
    const timer = setTimeout(() => settle(reject, timedOut), Math.min(timeoutMs, 2 ** 31 - 1))
    signal?.addEventListener('abort', onAbort)
    if (signal?.aborted) onAbort()
    promise.then(
      () => settle(resolve),
      (error) => settle(reject, error),
    )
  })
}
