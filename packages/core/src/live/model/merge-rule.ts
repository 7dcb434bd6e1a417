import type { Update } from './update.ts'

/** A digest of a set of updates. Replicas whose fingerprints are equal have nothing to exchange. */
export interface Fingerprint {
  /** The exclusive or of the updates' `idHigh`, `idLow` and `fieldDigest`. */
  high: number
  low: number
  fieldDigest: number
  /** Of names and values. */
  size: number
}

export interface Merged {
  /** Those that changed the state. */
  updates: Update[]
  /** The fields whose values differ now. */
  fields: Set<string>
  /** Whether one was left out, because the doc would pass a limit with it. */
  limitExceeded: boolean
  /** How `encodedBytes` has changed since the merge before, update by update. */
  resized?: Resize[]
}

export interface Resize {
  update: Update
  /** Below zero if it has shrunk or gone. */
  bytes: number
  /** The snapshot that has replaced it. */
  heir?: Update | undefined
}

/**
 * A state-based CRDT over signed updates: it decides which of them still count. Storage, sessions and
 * repair know no more of it than this. Merging is commutative, associative and idempotent, and does no I/O.
 * An update that no longer counts has `liveEntries` of zero, by which the send queues pass it over.
 */
export interface MergeRule {
  /** The updates that count, by id. */
  readonly updates: ReadonlyMap<string, Update>
  /** One object, which is kept current. */
  readonly fingerprint: Fingerprint
  /** The latest timestamp that has been merged. */
  readonly timestamp: number
  /** About what the updates take in storage, and in memory. */
  readonly encodedBytes: number
  readonly memoryBytes: number
  /** Whether merging it would change anything. A replay is turned away here, before it is verified. */
  wouldChange(update: Update): boolean
  /** By how much merging them would change `fingerprint.size`. */
  growth(updates: readonly Update[]): number
  /** Takes verified updates over: an `Update` belongs to one state. */
  merge(updates: readonly Update[]): Merged
  /** Takes updates out. What they displaced does not come back. */
  retract(updates: readonly Update[]): void
  /** The bytes to store for an update, without the parts that no longer count. */
  prune(update: Update): Uint8Array
}

export function emptyFingerprint(): Fingerprint {
  return { high: 0, low: 0, fieldDigest: 0, size: 0 }
}
