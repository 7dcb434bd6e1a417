import { abortable, sleep } from '#core/base/async/abort.ts'
import type { WaitOptions } from '#core/base/async/calls.ts'
import { retry } from '#core/base/async/retry.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import { hasCode, type SeedmeshError } from '#core/base/errors.ts'
import type { SaveStatus } from '#core/live/api.ts'
import type { Log, LogChange, LogEntry } from '#core/live/log-api.ts'
import { Compactor } from './compactor.ts'
import type { DocTree } from './doc-tree.ts'
import { addTo, type EntryValue, type Part, type PartsByGuid, pack, unpack } from './entry-format.ts'
import type { UpdateStore } from './update-store.ts'

/** A change is sent at once, and those that follow within this time go together. People type more slowly. */
const BATCH_MS = 40
/** An editor that has not written for this long has paused. */
const PAUSE_MS = 300
/** How long content that the network may have already waits for the log to catch up, before it is stored anyway. */
const CATCH_UP_MS = 2000
export const BACKOFF = { initialDelayMs: 500, maxDelayMs: 20_000, jitter: 0.3 }

export interface LogSyncOwner {
  readonly tree: DocTree
  readonly updates: UpdateStore
  readonly author: string
  onStored(): void
  /** The save status may have changed. */
  onProgress(): void
  onError(error: unknown): void
}

/** Keeps the docs and one opening of their log in step. */
export class LogSync {
  /** Why the last write failed, unless one has succeeded since. */
  failure: SeedmeshError | undefined
  /** Whether the log has been live, or has had its time for that. */
  caughtUp = false
  readonly #log: Log<EntryValue>
  readonly #owner: LogSyncOwner
  readonly #compactor: Compactor
  readonly #writes = new Set<Promise<void>>()
  #incomplete: readonly LogEntry<unknown>[] = []
  /** Other authors' entries that came directly, and wait for a gateway to take them. By id. */
  readonly #heldBack = new Map<string, LogEntry<unknown>>()
  /** Whether such an entry has been applied, as happens without a gateway. */
  #hasAppliedUntaken = false
  #appending = 0
  #statusAtClose: SaveStatus | undefined
  #sending: AbortController | undefined
  #cancelPause: Cancel | undefined
  #catchingUp: Promise<void> | undefined
  #stopWaiting: Cancel | undefined
  #closed = false

  /** `start` must follow. */
  constructor(log: Log<EntryValue>, owner: LogSyncOwner) {
    this.#log = log
    this.#owner = owner
    this.#compactor = new Compactor(
      log,
      owner.tree,
      owner.author,
      (error) => this.#closed || owner.onError(error),
    )
  }

  /** Of the changes that have been handed to the log. */
  get saveStatus(): SaveStatus {
    const status = this.#statusAtClose ?? this.#log.status
    if (this.failure) return 'refused'
    return status === 'saved' && this.#appending > 0 ? 'saving' : status
  }

  start(): void {
    const log = this.#log
    const { tree, updates } = this.#owner
    this.#catchingUp = new Promise((resolve) => {
      const cancel = systemClock.after(CATCH_UP_MS, () => this.#onCaughtUp())
      this.#stopWaiting = () => resolve(cancel())
    })
    log.on('change', (change) => this.#onChange(change))
    log.on('settled', (entries) => {
      const added = entries.filter((it) => this.#heldBack.delete(it.id))
      if (added.length > 0) this.#onChange({ added, removed: [] })
    })
    log.on('status', () => {
      this.#compactor.onSaveStatus()
      this.#owner.onProgress()
    })
    log.on('live', (live) => {
      if (this.#closed) return
      if (live) this.#onCaughtUp()
      else this.#onChange({ added: [...this.#heldBack.values()], removed: [] })
      this.#compactor.compactSoon()
    })
    updates.reopen(this.#read(log.entries))
    this.#compactor.measure(updates.logged)
    tree.apply(updates.logged)
    if (log.live) this.#onCaughtUp()
    this.#compactor.compactSoon()
    this.sendSoon()
  }

  sendSoon(): void {
    const { updates } = this.#owner
    if (this.#sending || this.#closed || !(this.caughtUp ? updates.hasChanges : updates.hasEdits)) return
    const sending = new AbortController()
    const { signal } = sending
    this.#sending = sending
    const send = async (): Promise<void> => {
      // The rest of this turn's changes join it, and the app's own work comes first.
      await undefined
      await retry(
        systemClock,
        { backoff: BACKOFF, signal, when: (error) => !hasCode(error, 'STOPPED') },
        () => this.send(this.caughtUp ? 'all' : 'edits'),
      )
      await sleep(systemClock, BATCH_MS, signal)
      this.#sending = undefined
      this.sendSoon()
    }
    // It fails only when it is aborted or the peer has stopped, which `send` has reported.
    send().catch(() => {})
  }

  /** Resolves when the changes so far are stored. Those that cannot be are kept for the next try. */
  async send(which: 'edits' | 'all' = 'all'): Promise<void> {
    const { updates } = this.#owner
    if (updates.hasChanges && !this.#closed) {
      const write = updates
        .write(which, (parts) => this.#append(parts))
        .finally(() => this.#writes.delete(write))
      this.#writes.add(write)
    }
    await Promise.all(this.#writes).finally(() => this.#owner.onProgress())
    this.#owner.onStored()
  }

  /** Resolves when all changes so far are acknowledged. A compaction that is due is not put off. */
  async flush(options: WaitOptions): Promise<void> {
    if (this.#owner.updates.hasUnchecked) await this.#catchingUp
    await this.send()
    this.#compactor.pause()
    await abortable(this.#compactor.compactNow() ?? Promise.resolve(), options.signal)
    await this.#log.flush(options)
  }

  /** Resolves when the last changes are stored, or have failed. The peer goes on sending what is stored. */
  async close(): Promise<void> {
    const sent = this.send()
    this.#closed = true
    this.#sending?.abort()
    this.#cancelPause?.()
    this.#stopWaiting?.()
    await sent.catch(() => {})
    await this.#compactor.compactNow()
    this.#statusAtClose = this.#log.status
    await this.#log.close()
  }

  #onCaughtUp(): void {
    if (this.caughtUp) return
    this.caughtUp = true
    this.#stopWaiting?.()
    // At once, so that `hasLocalChanges` is right by the `sync` event.
    this.send().catch(() => this.sendSoon())
  }

  #onChange({ added, removed }: LogChange<unknown>): void {
    const { tree, updates } = this.#owner
    for (const id of removed) this.#heldBack.delete(id)
    const parts = this.#read(added)
    // The first entries may come after the opening.
    if (removed.length > 0 || updates.logged.size === 0) {
      const logged = unpack(this.#log.entries.filter((it) => !this.#heldBack.has(it.id))).parts
      // If the log has dropped an untaken entry, this editor's own edits may build on it.
      if (this.#hasAppliedUntaken && !this.#closed) updates.reopen(logged)
      else updates.logged = logged
      this.#compactor.measure(logged)
      this.sendSoon()
    } else {
      for (const part of [...parts.values()].flat()) addTo(updates.logged, part[0], part)
      this.#compactor.add(added)
    }
    if (!this.#closed) tree.apply(parts)
  }

  #read(added: readonly LogEntry<unknown>[]): PartsByGuid {
    // A Y.Doc cannot take an update back. So while a gateway is there to refuse an entry, it has the first word.
    for (const entry of added.filter((it) => it.pending && it.author !== this.#owner.author)) {
      if (this.#log.live) this.#heldBack.set(entry.id, entry)
      else {
        this.#heldBack.delete(entry.id)
        this.#hasAppliedUntaken = true
      }
    }
    const usable = added.filter((it) => !this.#heldBack.has(it.id))
    const { parts, incomplete, malformed } = unpack([...this.#incomplete, ...usable])
    this.#incomplete = incomplete
    if (malformed > 0)
      this.#owner.onError(new Error('An entry of the log is no Yjs update, and is left out.'))
    return parts
  }

  async #append(parts: Part[]): Promise<void> {
    const values = pack(parts)
    // An entry that could not be stored still shows in the log. The next one stores it too, even if it is empty.
    if (values.length === 0 && hasCode(this.failure, 'STORAGE_FAILED')) values.push([])
    if (values.length === 0) return
    const { deletedBytes } = this.#owner.tree
    this.#appending++
    try {
      await Promise.all(values.map((value) => this.#log.append(value)))
    } catch (error) {
      const isRepeat = this.failure && this.failure.code === (error as SeedmeshError).code
      this.failure = error as SeedmeshError
      if (!isRepeat) this.#owner.onError(error)
      throw error
    } finally {
      this.#appending--
    }
    this.#compactor.onWrite(deletedBytes)
    if (this.#closed) return
    if (this.failure) {
      this.failure = undefined
      this.#restartSending()
    }
    this.#cancelPause?.()
    this.#cancelPause = systemClock.after(PAUSE_MS, () => {
      this.#compactor.pause()
      this.#compactor.compactSoon()
    })
  }

  /** Ends the wait after a batch or a failure. */
  #restartSending(): void {
    this.#sending?.abort()
    this.#sending = undefined
    this.sendSoon()
  }
}
