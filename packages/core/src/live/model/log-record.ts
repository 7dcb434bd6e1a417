import { encode } from 'cborg'
import { base32 } from 'multiformats/bases/base32'
import { concat, utf8 } from '../../base/bytes.ts'
import { type Coverage, coverageOf, coversSpan, isSpan, type Span, spansOf } from './coverage.ts'
import type { Hash } from './merkle-tree.ts'
import { type Entry, isDeleted, type Update, valueBytes } from './update.ts'
import { type Change, decodeValue, NO_BYTES } from './value-codec.ts'

// A log entry is one update. Its first leaf has the entry's label as its name, and its value. A label is
// a stream, which is one run of one peer, and a sequence number that counts that stream's entries.
// A snapshot has a second leaf, with its coverage. To remove an entry, its author signs the same update
// again with an empty value: the tombstone then has the entry's place in the order, and in storage.

export const STREAM_CHARS = 10
const LABEL = /^[a-z2-7]{10}[0-9a-z]{1,10}$/
const TIMESTAMP_CHARS = 11
/** An entry with this label is known by all that its author signed, so no tombstone or rival can take its place. */
export const PERMANENT_LABEL = 'aaaaaaaaaa0'

/** A log entry, or the tombstone of one, as holders see it. */
export interface LogRecord {
  /** The timestamp, then a hash of the author, the label and the coverage. Ids sort in the log's order. */
  readonly id: string
  readonly update: Update
  /** The first leaf. */
  readonly leaf: Entry
  /** Only a snapshot has one. */
  readonly coverage: Coverage | undefined
  /** A snapshot has replaced it, but it still counts toward `maxEntries`. */
  replaced: boolean
}

/** Undefined unless the update is a whole log entry: a holder must not prune a snapshot's coverage away. */
export function readRecord(hash: Hash, update: Update): LogRecord | undefined {
  const [leaf, second, third] = update.entries
  if (!leaf || third || !LABEL.test(leaf.field)) return undefined
  const path = update.fieldsPath
  if (second ? leaf.path !== 2 * path || second.path !== 2 * path + 1 : leaf.path !== path) return undefined
  const coverageBytes = second ? valueBytes(second) : NO_BYTES
  const coverage = second && readCoverage(coverageBytes)
  if (second && !coverage) return undefined
  update.recordId ??= idOf(hash, update, leaf.field, coverageBytes)
  return { id: update.recordId, update, leaf, coverage, replaced: false }
}

function idOf(hash: Hash, update: Update, label: string, coverageBytes: Uint8Array): string {
  const digest =
    label === PERMANENT_LABEL
      ? hash(update.version)
      : hash(concat([update.author, utf8(`${label} `), coverageBytes])).slice(0, 10)
  return firstIdAt(update.timestamp) + base32.baseEncode(digest)
}

/** Sorts before every id with this timestamp, and after all earlier ones. */
export function firstIdAt(timestamp: number): string {
  return timestamp.toString(36).padStart(TIMESTAMP_CHARS, '0')
}

/** The empty id, which sorts before all, gives zero. */
export function timestampOf(id: string): number {
  return Number.parseInt(id.slice(0, TIMESTAMP_CHARS), 36) || 0
}

/** Whether an app is shown it. */
export function isVisible(record: LogRecord): boolean {
  return !record.replaced && !isDeleted(record.leaf)
}

/** The record's own place in its stream, and those of all that it has replaced. */
export function spansIn({ leaf: { field }, coverage }: LogRecord): Span[] {
  const sequence = Number.parseInt(field.slice(STREAM_CHARS), 36)
  return [[field.slice(0, STREAM_CHARS), sequence, sequence], ...spansOf(coverage)]
}

/** Whether some stream lacks an entry before its last. Each counts from zero. */
export function hasGaps(records: readonly LogRecord[]): boolean {
  return spansOf(coverageOf(records.flatMap(spansIn))).some(([, from]) => from > 0)
}

/**
 * A snapshot replaces only what is older, and another snapshot only if it covers all that that one did.
 * The relation is then transitive, so dropping a replaced snapshot lets nothing come back.
 */
export function replaces({ id, coverage }: LogRecord, other: LogRecord): boolean {
  return coverage !== undefined && id > other.id && spansIn(other).every((it) => coversSpan(coverage, it))
}

/** The leaves of an entry. With `replaced`, it is a snapshot of those records. */
export function entryChanges(label: string, value: Uint8Array, replaced?: readonly LogRecord[]): Change[] {
  const changes = [{ field: label, name: utf8(label), value }]
  if (!replaced) return changes
  const spans = spansOf(coverageOf(replaced.flatMap(spansIn)))
  return [...changes, { field: '', name: NO_BYTES, value: encode(spans) }]
}

export function tombstoneChanges({ update, leaf }: LogRecord): Change[] {
  return update.entries.map((it) => ({
    field: it.field,
    name: utf8(it.field),
    value: it === leaf ? NO_BYTES : valueBytes(it),
  }))
}

function readCoverage(bytes: Uint8Array): Coverage | undefined {
  try {
    const spans = decodeValue(bytes) as unknown[]
    return spans.every(isSpan) ? coverageOf(spans) : undefined
  } catch {
    return undefined
  }
}
