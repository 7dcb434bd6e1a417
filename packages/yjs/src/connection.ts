import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { abortable } from '#core/base/async/abort.ts'
import { Calls, WAIT_OPTIONS, type WaitOptions } from '#core/base/async/calls.ts'
import { retry } from '#core/base/async/retry.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import { hasCode, isRetryable } from '#core/base/errors.ts'
import { checkOptions } from '#core/base/option-names.ts'
import type { Log } from '#core/docs/log-api.ts'
import { shareAwareness } from './awareness.ts'
import { DocTree } from './doc-tree.ts'
import type { EntryValue } from './entry-format.ts'
import { BACKOFF, LogSync } from './log-sync.ts'
import { type Rescue, whenLeaving } from './rescue.ts'
import { UpdateStore } from './update-store.ts'

export type Status = 'connecting' | 'connected' | 'disconnected'

export interface ConnectionOwner {
  readonly origin: unknown
  readonly peerId: string
  readonly doc: Y.Doc
  readonly awareness: Awareness
  /** In a page whose peer keeps what it stores. */
  readonly rescue: Rescue | undefined
  /** Waits for the network only for a key of which nothing is stored. */
  openLog(signal: AbortSignal): Promise<Log<EntryValue>>
  pin: ((key: string) => Promise<unknown>) | undefined
  onLoad(key: string): void
  onStatus(status: Status): void
  /** With `fatal`, the log cannot be opened or followed, and waiting will not mend that. */
  onError(error: unknown, fatal?: boolean): void
}

/** Opens the log, and keeps it open from `connect` to `disconnect`. The docs and their updates outlast that. */
export class Connection {
  readonly tree: DocTree
  readonly updates: UpdateStore = new UpdateStore((guid) => this.tree.isCollected(guid))
  readonly #owner: ConnectionOwner
  readonly #unwatchPage: Cancel | undefined
  #attempt: { controller: AbortController; opened: Promise<void> } | undefined
  #log: Log<EntryValue> | undefined
  #sync: LogSync | undefined
  /** The latest, also once it is closed. */
  #lastSync: LogSync | undefined
  #closing: Promise<void> | undefined
  #unshare: Cancel | undefined
  #pinning: Promise<unknown> | undefined
  #wasConnected = false
  #destroyed = false

  constructor(owner: ConnectionOwner) {
    this.#owner = owner
    this.tree = new DocTree(owner.doc, {
      origin: owner.origin,
      partsOf: (guid) => this.updates.partsOf(guid),
      onUpdate: (guid, update, isNew) => {
        // Another provider's update that is new to a doc which has caught up is new to the log too.
        if (isNew || this.#sync?.caughtUp) this.updates.addEdit(guid, update)
        else this.updates.addUnchecked([[guid, 1, update]])
        this.#sync?.sendSoon()
      },
      onError: this.onError,
    })
    this.tree.start()
    if (!owner.rescue) return
    this.#unwatchPage = whenLeaving(() => {
      this.#sync?.send().catch(() => {})
      this.#saveRescue()
    })
    // The app binds its editor after the constructor returns.
    queueMicrotask(() => this.#recover())
  }

  get hasLocalChanges(): boolean {
    return this.updates.hasChanges || this.#lastSync?.hasUnconfirmed === true
  }

  /** A viewer's changes can never be stored. If they were rescued, they would pile up from visit to visit. */
  get #isViewer(): boolean {
    return hasCode(this.#lastSync?.failure, 'FORBIDDEN')
  }

  onError = (error: unknown): void => this.#owner.onError(error)

  /** If the page lives on after a record was saved, the record shrinks to what is still not stored. */
  onStored(): void {
    if (this.#owner.rescue?.hasRecords) this.#saveRescue()
  }

  connect(): void {
    if (this.#attempt || this.#destroyed) return
    this.#wasConnected = true
    const controller = new AbortController()
    const opened = this.#open(controller.signal)
    this.#attempt = { controller, opened }
    opened.catch((error) => {
      if (controller.signal.aborted) return
      this.#close()
      this.#owner.onError(error, true)
    })
  }

  disconnect(): void {
    // The log opens to store the last changes of a provider that is destroyed, whatever the app calls after that.
    if (!this.#destroyed) this.#close()
  }

  async flush(given?: WaitOptions): Promise<void> {
    const options = checkOptions(given, WAIT_OPTIONS, 'flush')
    const wait = (promise: Promise<unknown>): Promise<unknown> =>
      new Calls(systemClock).run('flush', options, ({ signal }) => abortable(promise, signal))
    if (this.#attempt && !this.#sync) await wait(this.#attempt.opened)
    if (!this.#sync && this.hasLocalChanges)
      throw new Error('The provider is disconnected. Call connect() first.')
    await this.#sync?.flush(options)
    const pinning = this.#pin()
    if (pinning) await wait(pinning)
  }

  async destroy(): Promise<void> {
    if (this.#destroyed) return
    this.tree.destroy()
    // Changes are stored though the log is not open yet, or no longer. An app that never connected has shared nothing.
    const mustOpen = !this.#sync && this.updates.hasChanges && this.#wasConnected && !this.#isViewer
    if (!this.#sync) this.#saveRescue()
    if (mustOpen) this.connect()
    else this.#close()
    this.#destroyed = true
    await this.#attempt?.opened.catch(() => {})
    await this.#closing
    this.#saveRescue()
    this.#unwatchPage?.()
  }

  async #open(signal: AbortSignal): Promise<void> {
    const owner = this.#owner
    // The app adds its listeners after the constructor returns.
    queueMicrotask(() => signal.aborted || owner.onStatus('connecting'))
    const when = (error: unknown, failures: number): boolean => {
      // The log's only holder may come online.
      const isMissing = hasCode(error, 'NOT_FOUND')
      if (isMissing && failures === 1) this.onError(error)
      return isMissing || isRetryable(error)
    }
    const log = await retry(systemClock, { backoff: BACKOFF, signal, when }, () => owner.openLog(signal))
    if (signal.aborted) return log.close()
    const sync = new LogSync(log, this)
    sync.failure = this.#lastSync?.failure
    this.#log = log
    this.#sync = this.#lastSync = sync
    log.on('error', ({ error }) =>
      owner.onError(error, !log.live && hasCode(error, 'FORBIDDEN', 'BLOCKED', 'UNSUPPORTED')),
    )
    owner.rescue?.useKey(log.key)
    this.#recover()
    if (signal.aborted) return
    // With nothing to acknowledge this takes no I/O, and `hasLocalChanges` is right by the `sync` event.
    const confirmed = sync.confirm()
    sync.start()
    if (this.#destroyed) return this.#close()
    owner.onLoad(log.key)
    if (log.live)
      await Promise.race([confirmed, new Promise<void>((resolve) => systemClock.after(0, resolve))])
    const report = (): void => {
      if (signal.aborted) return
      if (log.live) this.#pin()?.catch((error) => log.live && this.onError(error))
      owner.onStatus(log.live ? 'connected' : 'connecting')
    }
    log.on('live', report)
    report()
    if (!signal.aborted) this.#unshare = shareAwareness(owner, log)
  }

  #close(): void {
    const sync = this.#sync
    this.#attempt?.controller.abort(new Error('The provider has been disconnected.'))
    this.#unshare?.()
    this.#attempt = this.#unshare = this.#sync = this.#log = undefined
    if (sync) this.#closing = sync.close()
    this.#owner.onStatus('disconnected')
  }

  /** Apart from the opening, which must work offline. One that fails is tried at the next flush or reconnection. */
  #pin(): Promise<unknown> | undefined {
    if (!this.#log) return undefined
    this.#pinning ??= this.#owner.pin?.(this.#log.key).catch((error) => {
      this.#pinning = undefined
      throw error
    })
    return this.#pinning
  }

  /** Takes on what closed tabs have left. */
  #recover(): void {
    for (const part of this.#owner.rescue?.adopt() ?? []) {
      this.updates.addUnchecked([part])
      this.tree.apply(new Map([[part[0], [part]]]))
    }
  }

  #saveRescue(): void {
    if (this.#isViewer) return
    try {
      this.#owner.rescue?.save(this.updates.unstored())
    } catch (error) {
      this.onError(error)
    }
  }
}
