import { firstIndex } from '../../base/binary-search.ts'
import type { FoundingOptions } from './descriptor.ts'
import { isVisible, type LogRecord, readRecord, replaces } from './log-record.ts'
import { emptyFingerprint, type Fingerprint, type Merged, type MergeRule, type Resize } from './merge-rule.ts'
import type { Hash } from './merkle-tree.ts'
import { isDeleted, newestFirst, type Update } from './update.ts'

/** What the objects and map entries of one record take, beside its encoded bytes. */
const RECORD_BYTES = 900
/** More records than this in one merge are sorted in together, not inserted one by one. */
const MAX_INSERTS = 32

/**
 * A log's merge rule: a set of records in the order of their ids. Three things take a record out, and each
 * leaves behind what keeps it out: its tombstone, a snapshot that covers it, or `maxEntries` newer records.
 * So that the last stays true, tombstones count toward `maxEntries`, and so do records that a snapshot
 * has replaced in such a log.
 *
 * Only a newer record, or one with the same id, decides a record's fate. The records since any moment
 * therefore merge alike with or without the older ones, which lets a peer hold or load only those.
 */
export class LogList implements MergeRule {
  readonly updates = new Map<string, Update>()
  readonly fingerprint = emptyFingerprint()
  encodedBytes = 0
  /** The timestamps of what a snapshot or a tombstone has displaced. Storage empties it, and erases those. */
  readonly displaced: number[] = []
  readonly #hash: Hash
  readonly #options: () => FoundingOptions | undefined
  readonly #byId = new Map<string, LogRecord>()
  readonly #snapshots = new Set<LogRecord>()
  /** Ids that the next merge reports as changed. */
  readonly #retracted: string[] = []
  readonly #resized: Resize[] = []
  #records: LogRecord[] = []
  #unloaded = { count: 0, since: 0 }

  /** `options` is asked each time, as a log that is opened by key learns them later. */
  constructor(hash: Hash, options: () => FoundingOptions | undefined) {
    this.#hash = hash
    this.#options = options
  }

  get timestamp(): number {
    return this.#records.at(-1)?.update.timestamp ?? 0
  }

  get memoryBytes(): number {
    return this.encodedBytes + RECORD_BYTES * this.updates.size
  }

  /** Oldest first. */
  get records(): readonly LogRecord[] {
    return this.#records
  }

  /** Whether, with the unloaded ones, there are over `maxEntries`. The oldest must be loaded to be dropped. */
  get overLimit(): boolean {
    return this.#isOver(this.#maxEntries, this.#records[0]?.update.timestamp ?? 0, true)
  }

  get(id: string): LogRecord | undefined {
    return this.#byId.get(id)
  }

  /** The index in `records` of the first whose id is `id` or later. */
  indexOf(id: string): number {
    return firstIndex(this.#records, (it) => it.id >= id)
  }

  /** The updates with a timestamp from `since` up to, but without, `until`. */
  between(since: number, until: number): Update[] {
    return this.#records.slice(this.#indexAt(since), this.#indexAt(until)).map((it) => it.update)
  }

  /** Forgets the records of a stretch that storage has. They still count, so a send queue still sends them. */
  unload(since: number, until: number): void {
    const from = this.#indexAt(since)
    for (const record of this.#records.splice(from, this.#indexAt(until) - from)) this.#list(record, -1)
  }

  /** Up to `count` of the visible records that come just before `id` and not before `since`, newest first. */
  visibleBefore(id: string, count: number, since = 0): LogRecord[] {
    const found: LogRecord[] = []
    const end = this.#indexAt(since)
    for (let at = this.indexOf(id) - 1; at >= end && found.length < count; at--) {
      const record = this.#records[at] as LogRecord
      if (isVisible(record)) found.push(record)
    }
    return found
  }

  /** Says how many more records storage has, and the timestamp of the oldest. They count toward the limit. */
  setUnloaded(count: number, since: number): void {
    this.#unloaded = { count, since }
    this.#enforceLimit(new Set())
  }

  wouldChange(update: Update): boolean {
    const record = this.#read(update)
    if (!record || !this.#wins(record)) return false
    const [oldest] = this.#records
    return !(oldest && record.id < oldest.id && this.#isOver(this.#maxEntries - 1, update.timestamp))
  }

  /** A tombstone frees its entry, a snapshot what it covers, and an entry in a full log the oldest. */
  growth(updates: readonly Update[]): number {
    const sizeOf = ({ entries }: Update): number => entries.reduce((sum, it) => sum + it.size, 0)
    const isCapped = Number.isFinite(this.#maxEntries)
    const freed = new Set<Update>()
    let spare = this.#maxEntries - this.#byId.size - this.#unloaded.count
    let oldest = 0
    let growth = 0
    for (const update of updates) {
      const record = readRecord(this.#hash, update)
      if (!record) continue
      growth += sizeOf(update)
      const rival = this.get(record.id) ?? (spare-- > 0 ? undefined : this.records[oldest++])
      if (rival) freed.add(rival.update)
      if (!record.coverage || isCapped) continue
      for (const it of this.records) if (replaces(record, it)) freed.add(it.update)
    }
    for (const update of freed) growth -= sizeOf(update)
    return growth
  }

  /** The result's `fields` are the ids of the records that came, went or changed. */
  merge(updates: readonly Update[]): Merged {
    const changed = new Set(this.#retracted.splice(0))
    const added: LogRecord[] = []
    const incoming = updates.flatMap((it) => this.#read(it) ?? [])
    for (const record of incoming.sort((a, b) => compareIds(b, a))) {
      if (!this.#wins(record)) {
        if (!this.updates.has(record.update.id)) this.displaced.push(record.update.timestamp)
        continue
      }
      const rival = this.#byId.get(record.id)
      if (rival) this.#displace(rival)
      record.replaced = this.covers(record)
      this.#count(record, 1)
      added.push(record)
      changed.add(record.id)
    }
    this.#insert(added.filter(isHeld).reverse())
    for (const record of added) if (record.coverage) this.#applySnapshot(record, changed)
    this.#enforceLimit(changed)
    const taken = added.filter(isHeld).map((it) => it.update)
    return { updates: taken, fields: changed, limitExceeded: false, resized: this.#resized.splice(0) }
  }

  retract(updates: readonly Update[]): void {
    const unwanted = new Set(updates)
    for (const record of this.#records) {
      if (!unwanted.has(record.update)) continue
      this.#count(record, -1)
      this.#retracted.push(record.id)
    }
    this.#records = this.#records.filter(isHeld)
  }

  /** Whether a snapshot here replaces the record, which may be another list's. */
  covers(record: LogRecord): boolean {
    for (const snapshot of this.#snapshots) if (replaces(snapshot, record)) return true
    return false
  }

  prune(update: Update): Uint8Array {
    return update.bytes
  }

  get #maxEntries(): number {
    return this.#options()?.maxEntries ?? Number.POSITIVE_INFINITY
  }

  #indexAt(timestamp: number): number {
    return firstIndex(this.#records, (it) => it.update.timestamp >= timestamp)
  }

  #read(update: Update): LogRecord | undefined {
    if (this.updates.has(update.id)) return undefined
    const record = readRecord(this.#hash, update)
    return record?.coverage && this.#options()?.compactable === false ? undefined : record
  }

  /** Of two records with one id, a tombstone wins, and then the later version. */
  #wins(record: LogRecord): boolean {
    const rival = this.#byId.get(record.id)
    if (!rival) return Number.isFinite(this.#maxEntries) || !this.covers(record)
    const tombstone = Number(isDeleted(record.leaf)) - Number(isDeleted(rival.leaf))
    return (tombstone || newestFirst(rival.update, record.update)) > 0
  }

  /** `added` is oldest first. Each takes the place of a displaced record with its id. */
  #insert(added: readonly LogRecord[]): void {
    if (added.length > MAX_INSERTS && (added[0] as LogRecord).update.timestamp <= this.timestamp) {
      // Only the stretch that they fall in is sorted, or reading a log backward would take quadratic time.
      const records = this.#records
      const from = this.indexOf((added[0] as LogRecord).id)
      const to = this.indexOf((added.at(-1) as LogRecord).id) + 1
      const stretch = records.slice(from, to).filter(isHeld).concat(added).sort(compareIds)
      this.#records = records.slice(0, from).concat(stretch, records.slice(to))
      return
    }
    for (const record of added) {
      const at = this.indexOf(record.id)
      this.#records.splice(at, Number(this.#records[at]?.id === record.id), record)
    }
  }

  #applySnapshot(snapshot: LogRecord, changed: Set<string>): void {
    for (const record of this.#records) {
      if (record.replaced || !replaces(snapshot, record)) continue
      record.replaced = true
      changed.add(record.id)
      this.#snapshots.delete(record)
      if (!Number.isFinite(this.#maxEntries)) this.#displace(record, snapshot.update)
    }
    this.#records = this.#records.filter(isHeld)
  }

  #enforceLimit(changed: Set<string>): void {
    let dropped = 0
    for (const record of this.#records) {
      if (!this.#isOver(this.#maxEntries, record.update.timestamp)) break
      this.#count(record, -1)
      changed.add(record.id)
      dropped++
    }
    if (dropped > 0) this.#records.splice(0, dropped)
  }

  /** Whether there are over `limit` records. Unloaded ones count if all are newer than `timestamp`. */
  #isOver(limit: number, timestamp: number, countAll = false): boolean {
    const { count, since } = this.#unloaded
    return this.#byId.size + (countAll || since > timestamp ? count : 0) > limit
  }

  #displace(record: LogRecord, heir?: Update): void {
    this.#count(record, -1, heir)
    this.displaced.push(record.update.timestamp)
  }

  #count(record: LogRecord, sign: 1 | -1, heir?: Update): void {
    const { update } = record
    this.#resized.push({ update, bytes: sign * update.bytes.length, heir })
    this.#list(record, sign)
    for (const entry of update.entries) entry.current = sign > 0
    update.liveEntries = sign > 0 ? update.entries.length : 0
  }

  #list(record: LogRecord, sign: 1 | -1): void {
    const { id, update } = record
    if (sign > 0) {
      this.#byId.set(id, record)
      this.updates.set(update.id, update)
      if (record.coverage && !record.replaced) this.#snapshots.add(record)
    } else {
      this.#byId.delete(id)
      this.updates.delete(update.id)
      this.#snapshots.delete(record)
    }
    this.encodedBytes += sign * update.bytes.length
    addToFingerprint(this.fingerprint, update, sign)
  }
}

/** The fingerprint of some of a log's updates. */
export function fingerprintOf(updates: readonly Update[]): Fingerprint {
  const fingerprint = emptyFingerprint()
  for (const update of updates) addToFingerprint(fingerprint, update, 1)
  return fingerprint
}

function addToFingerprint(fingerprint: Fingerprint, update: Update, sign: 1 | -1): void {
  fingerprint.high ^= update.idHigh
  fingerprint.low ^= update.idLow
  for (const { size } of update.entries) fingerprint.size += sign * size
}

function isHeld(record: LogRecord): boolean {
  return record.update.liveEntries > 0
}

function compareIds(a: LogRecord, b: LogRecord): number {
  return a.id < b.id ? -1 : Number(a.id > b.id)
}
