import { backoffMs } from '#core/base/async/backoff.ts'
import { KIB } from '#core/base/bytes.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import type { Log, LogEntry } from '#core/docs/log-api.ts'
import type { DocTree } from './doc-tree.ts'
import { type EntryValue, type PartsByGuid, pack, sizeOf, unpack } from './entry-format.ts'
import { snapshot } from './merge.ts'

/** What an entry's signatures and framing add to its updates. */
const ENTRY_BYTES = 280
/**
 * Batched edits take few bytes, but a newcomer applies them far more slowly than a snapshot. So at a pause each
 * of this editor's counts for this much. The snapshots that this adds cost at most 64 bytes an edit.
 */
const EDIT_BYTES = 32
/** The log is compacted when it exceeds the doc's size by this much, and by half of that size. */
const MIN_EXCESS_BYTES = 32 * KIB
/** Editors wait a random part of this first, so that usually one compacts and the others find it done. */
const SPREAD_MS = 2000
/** A snapshot is large, so one that fails is not soon tried again. */
const BACKOFF = { initialDelayMs: 10_000, maxDelayMs: 600_000 }

/** Replaces the entries of one opening of a log with a snapshot, when they have outgrown the doc. */
export class Compactor {
  readonly #log: Log<EntryValue>
  readonly #tree: DocTree
  readonly #onError: (error: unknown) => void
  #running: Promise<void> | undefined
  #cancelTimer: Cancel | undefined
  #failures = 0
  #retryAtMs = 0
  #entryBytes = 0
  /** About what the last snapshot takes. */
  #snapshotBytes = 0
  /** The tree's counts at the last snapshot, and at the last pause or flush. */
  #deletedAtSnapshot = 0
  #editsAtSnapshot = 0
  #editsAtPause = 0

  constructor(log: Log<EntryValue>, tree: DocTree, onError: (error: unknown) => void) {
    this.#log = log
    this.#tree = tree
    this.#onError = onError
  }

  /** The log has just been opened or compacted, so the largest update of each doc is likely its snapshot. */
  measure(logged: PartsByGuid): void {
    const largest = [...logged.values()].map((parts) =>
      parts.reduce((most, it) => Math.max(most, it[2].length), 0),
    )
    this.#snapshotBytes = sum(largest)
    this.#editsAtSnapshot = this.#tree.edits
    this.#entryBytes = 0
    this.add(this.#log.entries)
  }

  add(entries: readonly LogEntry<unknown>[]): void {
    this.#entryBytes += sum(entries.map((it) => sizeOf(it.value) + ENTRY_BYTES))
  }

  /** The editor has stopped typing. */
  pause(): void {
    this.#editsAtPause = this.#tree.edits
  }

  compactSoon(): void {
    if (!this.#isDue()) return
    this.#cancelTimer ??= systemClock.after(SPREAD_MS * systemClock.random(), () => this.compactNow())
  }

  /** Compacts if that is due. Returns the compaction that is under way, if any. It does not reject. */
  compactNow(): Promise<void> | undefined {
    this.#cancelTimer?.()
    this.#cancelTimer = undefined
    if (!this.#isDue()) return this.#running
    this.#running = this.#writeSnapshot()
      .then(() => {
        this.#failures = 0
      })
      .catch((error) => {
        this.#retryAtMs = systemClock.elapsedMs() + backoffMs(BACKOFF, ++this.#failures)
        if (this.#failures === 1 && this.#log.live) this.#onError(error)
      })
      .finally(() => {
        this.#running = undefined
      })
    return this.#running
  }

  #isDue(): boolean {
    // Offline, a snapshot would have to be merged with the others' later, and would spare nothing.
    if (!this.#log.live || this.#running || systemClock.elapsedMs() < this.#retryAtMs) return false
    const docBytes = Math.max(0, this.#snapshotBytes - (this.#tree.deletedBytes - this.#deletedAtSnapshot))
    return this.#logBytes() - docBytes > Math.max(MIN_EXCESS_BYTES, docBytes / 2)
  }

  /** What the log costs a newcomer. */
  #logBytes(): number {
    return this.#entryBytes + EDIT_BYTES * Math.max(0, this.#editsAtPause - this.#editsAtSnapshot)
  }

  async #writeSnapshot(): Promise<void> {
    const log = this.#log
    const { parts, incomplete } = unpack(log.entries)
    const included = new Set(log.entries.filter((it) => !incomplete.includes(it)).map((it) => it.id))
    let values = pack(snapshot(parts, this.#tree.root))
    this.#snapshotBytes = sum(values.map(sizeOf))
    this.#deletedAtSnapshot = this.#tree.deletedBytes
    // A log that is nearly all content, as after a large paste, has nothing to gain.
    if (this.#snapshotBytes > 0.8 * this.#logBytes()) return
    if (values.length > 1) {
      // A snapshot of several entries must be safe at the gateways before anything is dropped for it.
      await Promise.all(values.map((value) => log.append(value)))
      await log.flush()
      values = []
    }
    const keep = log.entries.map((it) => it.id).filter((id) => !included.has(id))
    await log.compact(values[0] ?? [], { keep })
  }
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, it) => total + it, 0)
}
