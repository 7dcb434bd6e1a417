import { backoffMs } from '#core/base/async/backoff.ts'
import { KIB } from '#core/base/bytes.ts'
import { type Cancel, systemClock } from '#core/base/clock.ts'
import type { Log, LogEntry } from '#core/live/log-api.ts'
import type { DocTree } from './doc-tree.ts'
import { type EntryValue, type PartsByGuid, packSnapshot, sizeOf, unpack } from './entry-format.ts'
import { difference, snapshot } from './merge.ts'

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

type Entries = readonly LogEntry<unknown>[]

/**
 * Replaces entries of one opening of a log with less: all of them when they have outgrown the doc, and this author's
 * refused ones when part of their content has been deleted. Those cannot be dropped, as later edits build on them.
 */
export class Compactor {
  readonly #log: Log<EntryValue>
  readonly #tree: DocTree
  readonly #author: string
  readonly #onError: (error: unknown) => void
  #running: Promise<void> | undefined
  #cancelTimer: Cancel | undefined
  #failures = 0
  #retryAtMs = 0
  #entryBytes = 0
  /** About what the last snapshot takes. */
  #snapshotBytes = 0
  /** The tree's count of deleted bytes at this editor's last write, if it has written. A reader never compacts. */
  #deletedAtWrite: number | undefined
  /** The same when the refused entries were last looked at. */
  #deletedAtShrinking: number | undefined
  /** The tree's counts at the last snapshot, and at the last pause or flush. */
  #deletedAtSnapshot = 0
  #editsAtSnapshot = 0
  #editsAtPause = 0

  constructor(log: Log<EntryValue>, tree: DocTree, author: string, onError: (error: unknown) => void) {
    this.#log = log
    this.#tree = tree
    this.#author = author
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

  add(entries: Entries): void {
    this.#entryBytes += bytesOf(entries.map((it) => it.value))
  }

  /** A write is stored, which was made when the tree had this count of deleted bytes. */
  onWrite(deletedBytes: number): void {
    this.#deletedAtWrite = deletedBytes
    this.compactSoon()
  }

  onSaveStatus(): void {
    this.#deletedAtShrinking = undefined
    this.compactSoon()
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
    this.#running = (this.#log.status === 'refused' ? this.#shrinkRefused() : this.#writeSnapshot())
      .then(() => {
        this.#failures = 0
      })
      .catch((error) => {
        this.#retryAtMs = systemClock.elapsedMs() + backoffMs(BACKOFF, ++this.#failures)
        // The log reports a refusal itself.
        if (this.#failures === 1 && this.#log.live && this.#log.status !== 'refused') this.#onError(error)
      })
      .finally(() => {
        this.#running = undefined
        if (this.#log.status === 'refused') this.compactSoon()
      })
    return this.#running
  }

  #isDue(): boolean {
    // Offline, a snapshot would have to be merged with the others' later, and would spare nothing.
    if (!this.#log.live || this.#running) return false
    if (this.#log.status === 'refused') return this.#deletedAtShrinking !== (this.#deletedAtWrite ?? 0)
    if (this.#deletedAtWrite === undefined || systemClock.elapsedMs() < this.#retryAtMs) return false
    const docBytes = Math.max(0, this.#snapshotBytes - (this.#deletedAtWrite - this.#deletedAtSnapshot))
    return this.#logBytes() - docBytes > Math.max(MIN_EXCESS_BYTES, docBytes / 2)
  }

  /** What the log costs a newcomer. */
  #logBytes(): number {
    return this.#entryBytes + EDIT_BYTES * Math.max(0, this.#editsAtPause - this.#editsAtSnapshot)
  }

  /** What no gateway has taken of another author is not this editor's to pass on. */
  #entries(): Entries {
    return this.#log.entries.filter((it) => !it.pending || it.author === this.#author)
  }

  #snapshot(): { values: EntryValue[]; replaced: Entries } {
    const entries = this.#entries()
    const { parts, incomplete } = unpack(entries)
    const values = packSnapshot(snapshot(parts, this.#tree.root))
    this.#snapshotBytes = sum(values.map(sizeOf))
    this.#deletedAtSnapshot = this.#deletedAtWrite ?? 0
    return { values, replaced: entries.filter((it) => !incomplete.includes(it)) }
  }

  async #writeSnapshot(): Promise<void> {
    const { values, replaced } = this.#snapshot()
    // A log that is nearly all content, as after a large paste, has nothing to gain.
    if (this.#snapshotBytes > 0.8 * this.#logBytes()) return
    if (values.length <= 1) return this.#replace(replaced, values)
    // A snapshot of several entries must be safe at the gateways before anything is dropped for it.
    await Promise.all(values.map((value) => this.#log.append(value)))
    await this.#log.flush()
    await this.#replace(replaced, [])
  }

  async #shrinkRefused(): Promise<void> {
    this.#deletedAtShrinking = this.#deletedAtWrite ?? 0
    const whole = this.#snapshot()
    const taken = whole.replaced.filter((it) => !it.pending)
    // A write that frees space is always taken.
    if (whole.values.length === 1 && isSmaller(whole.values, taken))
      return this.#replace(whole.replaced, whole.values)

    // Otherwise this author's whole difference from the taken state. The first chunks of a refused update are taken.
    const present = unpack(taken)
    const untaken = whole.replaced.filter((it) => it.pending || present.incomplete.includes(it))
    const parts = [...unpack(untaken).parts].flatMap(([guid, wanted]) =>
      difference(guid, wanted, present.parts.get(guid) ?? [], this.#tree.isCollected(guid)),
    )
    const values = packSnapshot(parts)
    if (isSmaller(values, untaken)) await this.#replace(untaken, values)
  }

  async #replace(entries: Entries, values: readonly EntryValue[]): Promise<void> {
    const log = this.#log
    if (values.length > 1) await Promise.all(values.slice(1).map((value) => log.append(value)))
    const replaced = new Set(entries.map((it) => it.id))
    await log.compact(values[0] ?? [], {
      keep: log.entries.map((it) => it.id).filter((id) => !replaced.has(id)),
    })
  }
}

/** Whether the gain is worth sending the values for. */
function isSmaller(values: readonly EntryValue[], entries: Entries): boolean {
  const oldBytes = bytesOf(entries.map((it) => it.value))
  return oldBytes - bytesOf(values) > Math.min(MIN_EXCESS_BYTES, oldBytes / 5)
}

function bytesOf(values: readonly unknown[]): number {
  return sum(values.map((value) => sizeOf(value) + ENTRY_BYTES))
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, it) => total + it, 0)
}
