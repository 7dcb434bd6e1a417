import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { abortable } from '#core/base/async/abort.ts'
import { Calls, WAIT_OPTIONS, type WaitOptions } from '#core/base/async/calls.ts'
import { retry } from '#core/base/async/retry.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import { hasCode, isRetryable } from '#core/base/errors.ts'
import { checkOptions } from '#core/base/option-names.ts'
import type { SaveStatus } from '#core/live/api.ts'
import type { Log } from '#core/live/log-api.ts'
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
  readonly author: string
  readonly doc: Y.Doc
  readonly awareness: Awareness
  /** In a page whose peer keeps what it stores. */
  readonly rescue: Rescue | undefined
  /** Waits for the network only for a key of which nothing is stored. */
  openLog(signal: AbortSignal): Promise<Log<EntryValue>>
  isOnline(): boolean
  onLoad(key: string): void
  onStatus(status: Status): void
  /** The save status may have changed. */
  onProgress(): void
  /** With `fatal`, the log cannot be opened or followed, and waiting will not mend that. */
  onError(error: unknown, fatal?: boolean): void
}

/** Opens the log, and keeps it open from `connect` to `disconnect`. The docs and their updates outlast that. */
export class Connection {
  readonly tree: DocTree
  readonly updates: UpdateStore = new UpdateStore((guid) => this.tree.isCollected(guid))
  readonly author: string
  readonly onProgress: () => void
  readonly #owner: ConnectionOwner
  readonly #unwatchPage: Cancel | undefined
  #attempt: { controller: AbortController; opened: Promise<void> } | undefined
  #sync: LogSync | undefined
  /** The latest, also once they are closed. */
  #lastLog: Log<EntryValue> | undefined
  #lastSync: LogSync | undefined
  #closing: Promise<void> | undefined
  #unshare: Cancel | undefined
  #wasConnected = false
  #destroyed = false

  constructor(owner: ConnectionOwner) {
    this.#owner = owner
    this.author = owner.author
    this.onProgress = owner.onProgress
    this.tree = new DocTree(owner.doc, {
      origin: owner.origin,
      partsOf: (guid) => this.updates.partsOf(guid),
      onUpdate: (guid, update, isNew) => {
        // Another provider's update that is new to a doc which has caught up is new to the log too.
        if (isNew || this.#sync?.caughtUp) this.updates.addEdit(guid, update)
        else this.updates.addUnchecked([[guid, 1, update]])
        this.#sync?.sendSoon()
        this.onProgress()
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

  get saveStatus(): SaveStatus {
    const status = this.#lastSync?.saveStatus ?? 'saved'
    if (status === 'refused' || (status === 'saved' && !this.updates.hasChanges)) return status
    return this.#attempt && status !== 'offline' && this.#owner.isOnline() ? 'saving' : 'offline'
  }

  get canWrite(): boolean | undefined {
    return this.#lastLog?.canWrite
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
    const opened = this.#sync ? undefined : this.#attempt?.opened
    if (opened) await new Calls(systemClock).run('flush', options, ({ signal }) => abortable(opened, signal))
    if (!this.#sync && this.saveStatus !== 'saved')
      throw new Error('The provider is disconnected. Call connect() first.')
    await this.#sync?.flush(options)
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
    this.#lastLog = log
    this.#sync = this.#lastSync = sync
    log.on('error', ({ error }) =>
      owner.onError(error, !log.live && hasCode(error, 'FORBIDDEN', 'BLOCKED', 'UNSUPPORTED')),
    )
    owner.rescue?.useKey(log.key)
    this.#recover()
    if (signal.aborted) return
    sync.start()
    if (this.#destroyed) return this.#close()
    owner.onLoad(log.key)
    this.onProgress()
    const report = (): void => {
      if (signal.aborted) return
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
    this.#attempt = this.#unshare = this.#sync = undefined
    if (sync) this.#closing = sync.close()
    this.#owner.onStatus('disconnected')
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
