import { sleep } from '#core/base/async/abort.ts'
import type { WaitOptions } from '#core/base/async/calls.ts'
import { retry } from '#core/base/async/retry.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import { hasCode, type SeedmeshError } from '#core/base/errors.ts'
import type { Log, LogChange, LogEntry } from '#core/docs/log-api.ts'
import { Compactor } from './compactor.ts'
import type { DocTree } from './doc-tree.ts'
import { addTo, type EntryValue, type Part, type PartsByGuid, pack, unpack } from './entry-format.ts'
import type { UpdateStore } from './update-store.ts'

/** A change is sent at once, and those that follow within this time go together. People type more slowly. */
const BATCH_MS = 40
/** Asking for an acknowledgement costs the gateways a disk flush, so it waits for a pause. */
const CONFIRM_MS = 300
/** How long content that the network may have already waits for the log to catch up, before it is stored anyway. */
const CATCH_UP_MS = 2000
export const BACKOFF = { initialDelayMs: 500, maxDelayMs: 20_000, jitter: 0.3 }

export interface LogSyncOwner {
  readonly tree: DocTree
  readonly updates: UpdateStore
  onStored(): void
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
  #written = 0
  /** It starts behind, since an earlier run may have left writes unacknowledged. */
  #confirmed = -1
  #sending: AbortController | undefined
  #confirming: AbortController | undefined
  #cancelPause: Cancel | undefined
  #catchingUp: Promise<void> | undefined
  #stopWaiting: Cancel | undefined
  /** Only an editor that has written compacts, so a reader needs no right to write. */
  #hasStored = false
  #closed = false

  /** `start` must follow. */
  constructor(log: Log<EntryValue>, owner: LogSyncOwner) {
    this.#log = log
    this.#owner = owner
    this.#compactor = new Compactor(log, owner.tree, (error) => this.#closed || owner.onError(error))
  }

  get hasUnconfirmed(): boolean {
    return this.#confirmed < this.#written
  }

  start(): void {
    const log = this.#log
    const { tree, updates } = this.#owner
    this.#catchingUp = new Promise((resolve) => {
      const cancel = systemClock.after(CATCH_UP_MS, () => this.#onCaughtUp())
      this.#stopWaiting = () => resolve(cancel())
    })
    log.on('change', (change) => this.#onChange(change))
    log.on('live', (live) => {
      if (!live || this.#closed) return
      this.#onCaughtUp()
      void this.confirm()
      this.#compactSoon()
    })
    updates.reopen(this.#read(log.entries))
    this.#compactor.measure(updates.logged)
    tree.apply(updates.logged)
    if (log.live) this.#onCaughtUp()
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
      this.#restartSending()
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
    await Promise.all(this.#writes)
    this.#owner.onStored()
  }

  /** Resolves when all changes so far are acknowledged. A compaction that is due is not put off. */
  async flush(options: WaitOptions): Promise<void> {
    if (this.#owner.updates.hasUnchecked) await this.#catchingUp
    await this.send()
    this.#compactor.pause()
    const compaction = this.#compactNow()
    await this.#acknowledge(options)
    // A snapshot of several entries is acknowledged in two steps.
    if (compaction) await compaction.then(() => this.#acknowledge(options))
  }

  /** Finds out in the background whether all is acknowledged. Offline it gives up, and is called again once live. */
  async confirm(): Promise<void> {
    if (!this.hasUnconfirmed || this.#closed) return
    this.#confirming?.abort()
    this.#confirming = new AbortController()
    const { signal } = this.#confirming
    const when = (): boolean => this.#log.live
    // The log reports a refusal itself.
    await retry(systemClock, { backoff: BACKOFF, signal, when }, () => this.#acknowledge({ signal })).catch(
      () => {},
    )
  }

  /** Resolves when the last changes are stored, or have failed. The peer goes on sending what is stored. */
  async close(): Promise<void> {
    const sent = this.send()
    this.#closed = true
    this.#sending?.abort()
    this.#confirming?.abort()
    this.#cancelPause?.()
    this.#stopWaiting?.()
    await sent.catch(() => {})
    await this.#compactNow()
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
    const parts = this.#read(added)
    // The first entries may come after the opening.
    if (removed.length > 0 || updates.logged.size === 0) {
      updates.logged = unpack(this.#log.entries).parts
      this.#compactor.measure(updates.logged)
    } else {
      for (const part of [...parts.values()].flat()) addTo(updates.logged, part[0], part)
      this.#compactor.add(added)
    }
    if (!this.#closed) tree.apply(parts)
  }

  #read(added: readonly LogEntry<unknown>[]): PartsByGuid {
    const { parts, incomplete, malformed } = unpack([...this.#incomplete, ...added])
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
    this.#written++
    try {
      await Promise.all(values.map((value) => this.#log.append(value)))
    } catch (error) {
      const isRepeat = this.failure && this.failure.code === (error as SeedmeshError).code
      this.failure = error as SeedmeshError
      if (!isRepeat) this.#owner.onError(error)
      throw error
    }
    this.#hasStored = true
    if (this.#closed) return
    if (this.failure) {
      this.failure = undefined
      this.#restartSending()
    }
    this.#cancelPause?.()
    this.#cancelPause = systemClock.after(CONFIRM_MS, () => {
      this.#compactor.pause()
      this.#compactSoon()
      void this.confirm()
    })
    this.#compactSoon()
  }

  /** Ends the wait after a batch or a failure. */
  #restartSending(): void {
    this.#sending?.abort()
    this.#sending = undefined
    this.sendSoon()
  }

  async #acknowledge(options: WaitOptions): Promise<void> {
    const written = this.#written
    await this.#log.flush(options)
    this.#confirmed = Math.max(this.#confirmed, written)
  }

  #compactSoon(): void {
    if (this.#hasStored) this.#compactor.compactSoon()
  }

  #compactNow(): Promise<void> | undefined {
    return this.#hasStored ? this.#compactor.compactNow() : undefined
  }
}
