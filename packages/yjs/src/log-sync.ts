import { KIB } from '#core/base/bytes.ts'
import type { Log, LogEntry } from '#core/docs/log-api.ts'
import type { DocTree } from './doc-tree.ts'
import { CHUNK_BYTES, type EntryValue, type Part, pack, sizeOf, unpack } from './entry-format.ts'

/** A change is sent at once, and those that follow within this time go together. People type more slowly. */
const BATCH_MS = 40
/** Asking for an acknowledgement costs the gateways a disk flush, so it waits for a pause. */
const CONFIRM_MS = 300
/** What an entry's signatures and framing add to its updates. */
const ENTRY_BYTES = 280
/**
 * Batched edits take few bytes, but a newcomer applies them far more slowly than a snapshot. So at a pause each
 * of this editor's counts for this much. The snapshots that this adds cost at most 64 bytes an edit.
 */
const EDIT_BYTES = 32
/** The log is compacted when what follows its snapshot is this large, and half as large as the snapshot. */
const MIN_TAIL_BYTES = 32 * KIB
/** Editors wait a random part of this first, so that usually one compacts and the others find it done. */
const COMPACT_SPREAD_MS = 2000

type Timer = ReturnType<typeof setTimeout>

/** Keeps a `DocTree` and one opening of its log in step, and compacts the log. */
export class LogSync {
  readonly #log: Log<EntryValue>
  readonly #tree: DocTree
  readonly #onError: (error: unknown) => void
  readonly #timers = new Map<'batch' | 'confirm' | 'compact', Timer>()
  /** The writes that are not stored yet. */
  readonly #storing = new Map<Promise<void>, Part[]>()
  #incomplete: readonly LogEntry<unknown>[] = []
  /** Counts writes. It starts ahead, since an earlier run may have left some unacknowledged. */
  #written = 1
  #confirmed = 0
  #compacting: Promise<void> | undefined
  #compactable = true
  /** About what the last snapshot takes. */
  #snapshotBytes = 0
  /** The tree's count of edits at the last snapshot, and at the last pause or flush. */
  #editsAtSnapshot = 0
  #editsAtPause = 0
  #closed = false

  constructor(log: Log<EntryValue>, tree: DocTree, onError: (error: unknown) => void) {
    this.#log = log
    this.#tree = tree
    this.#onError = onError
  }

  get hasUnconfirmed(): boolean {
    return this.#confirmed < this.#written
  }

  /** The changes that have left the tree, and that a closing tab would still lose. */
  get unstored(): Part[] {
    return [...this.#storing.values()].flat()
  }

  storedParts(): Part[] {
    return unpack(this.#log.entries).parts
  }

  start(): void {
    this.#log.on('change', ({ added, removed }) => {
      if (removed.length > 0) this.#estimateSnapshot()
      this.#tree.apply(this.#read(added))
    })
    this.#estimateSnapshot()
    this.#log.on('live', (live) => live && this.confirm())
    this.#tree.load(this.#read(this.#log.entries))
    this.sendSoon()
  }

  sendSoon(): void {
    if (this.#timers.has('batch') || !this.#tree.hasChanges) return
    this.#after('batch', BATCH_MS, () => this.sendSoon())
    // The rest of this turn's changes join it, and the app's own work comes first.
    queueMicrotask(() => this.send().catch(this.#onError))
  }

  /** Resolves when all changes so far are stored. Those that cannot be stay in the tree, for the next try. */
  async send(): Promise<void> {
    if (this.#tree.hasChanges && !this.#closed) {
      const parts = this.#tree.takeChanges()
      const stored = this.#append(parts).finally(() => this.#storing.delete(stored))
      this.#storing.set(stored, parts)
    }
    await Promise.all(this.#storing.keys())
  }

  /** Resolves when all changes so far are acknowledged. A compaction that is due is not put off. */
  async flush(options?: Parameters<Log['flush']>[0]): Promise<void> {
    await this.send()
    this.#pause()
    if (this.#timers.has('compact') && this.#log.live) this.#compact()
    await this.#acknowledge(options)
    // A snapshot of several entries is acknowledged in two steps.
    if (this.#compacting) await this.#compacting.then(() => this.#acknowledge(options))
  }

  /** Finds out in the background whether all is acknowledged. If not, it is tried again once live. */
  async confirm(): Promise<void> {
    if (!this.hasUnconfirmed || this.#closed) return
    await this.#acknowledge().catch(() => {
      if (this.#log.live) this.#after('confirm', 10 * CONFIRM_MS, () => this.confirm())
    })
  }

  /** The peer goes on sending what is stored. */
  async close(): Promise<void> {
    const sent = this.send().catch(this.#onError)
    this.#closed = true
    for (const timer of this.#timers.values()) clearTimeout(timer)
    await Promise.all([sent, this.#log.close()])
  }

  #read(added: readonly LogEntry<unknown>[]): Part[] {
    const entries = [...this.#incomplete, ...added]
    const { parts, incomplete, malformed } = unpack(entries)
    this.#incomplete = entries.filter((it) => incomplete.includes(it.id))
    if (malformed > 0) this.#onError(new Error('An entry of the log is no Yjs update, and is left out.'))
    return parts
  }

  async #append(parts: Part[]): Promise<void> {
    this.#written++
    try {
      await Promise.all(pack(parts).map((value) => this.#log.append(value)))
    } catch (error) {
      this.#tree.putBack(parts)
      throw error
    }
    this.#after('confirm', CONFIRM_MS, () => {
      this.#pause()
      void this.confirm()
    })
    this.#compactSoon()
  }

  #pause(): void {
    if (this.#editsAtPause === this.#tree.edits) return
    this.#editsAtPause = this.#tree.edits
    this.#compactSoon()
  }

  /** Only an editor that writes compacts, so a reader needs no right to write. */
  #compactSoon(): void {
    if (!this.#timers.has('compact') && this.#isCompactionDue()) {
      this.#after('compact', COMPACT_SPREAD_MS * Math.random(), () => this.#compact())
    }
  }

  async #acknowledge(options?: Parameters<Log['flush']>[0]): Promise<void> {
    const written = this.#written
    await this.#log.flush(options)
    this.#confirmed = Math.max(this.#confirmed, written)
  }

  #isCompactionDue(): boolean {
    // Offline, a snapshot would have to be merged with the others' later, and would spare nothing.
    if (!this.#compactable || this.#compacting || !this.#log.live) return false
    const tailBytes = this.#logBytes() - this.#snapshotBytes
    return tailBytes > Math.max(MIN_TAIL_BYTES, this.#snapshotBytes / 2)
  }

  /** In a log that has just been opened or compacted, the largest entry is the snapshot, or a part of it. */
  #estimateSnapshot(): void {
    const largest = this.#entrySizes().reduce((most, size) => Math.max(most, size), 0)
    this.#snapshotBytes = largest > CHUNK_BYTES / 2 ? Math.max(largest, this.#snapshotBytes) : largest
    this.#editsAtSnapshot = this.#tree.edits
  }

  /** What the log costs a newcomer. */
  #logBytes(): number {
    return sum(this.#entrySizes()) + EDIT_BYTES * Math.max(0, this.#editsAtPause - this.#editsAtSnapshot)
  }

  #entrySizes(): number[] {
    return this.#log.entries.map((it) => sizeOf(it.value) + ENTRY_BYTES)
  }

  #compact(): void {
    clearTimeout(this.#timers.get('compact'))
    this.#timers.delete('compact')
    if (!this.#isCompactionDue()) return
    this.#compacting = this.#writeSnapshot()
      .catch((error) => {
        // A log that was opened by its key need not be compactable.
        if (error.code === 'INVALID_ARGUMENT') this.#compactable = false
        if (!this.#closed && this.#log.live) this.#onError(error)
      })
      .finally(() => {
        this.#compacting = undefined
      })
  }

  async #writeSnapshot(): Promise<void> {
    const log = this.#log
    const { parts, incomplete } = unpack(log.entries)
    const included = new Set(log.entries.map((it) => it.id).filter((id) => !incomplete.includes(id)))
    let values = pack(this.#tree.snapshot(parts))
    this.#snapshotBytes = sum(values.map(sizeOf))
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

  #after(name: 'batch' | 'confirm' | 'compact', delayMs: number, work: () => void): void {
    if (this.#closed) return
    clearTimeout(this.#timers.get(name))
    const run = (): void => {
      this.#timers.delete(name)
      work()
    }
    this.#timers.set(name, setTimeout(run, delayMs))
  }
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, it) => total + it, 0)
}
