import type { Listenable } from '../base/emitter.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { Key } from '../base/keys.ts'
import type { EntryKey, StagingKey, Table } from '../cache/contract.ts'

/** `end` is exclusive, and may be past the object's end. */
export interface ByteRange {
  start: number
  end: number
}

/**
 * Immutable objects by name: a directory, an S3 bucket, or memory. A name is lower-case ASCII with at most one "/".
 * Each call makes one attempt, and rejects if that fails or stalls: the archive does the retrying, since it gives
 * each attempt at a `put` a new name. Every call sees what earlier calls that resolved have done.
 */
export interface Bucket {
  /** Whether other gateways write to it too. Such a bucket is far away, and each request costs money. */
  readonly shared: boolean
  /** Stores the pieces end to end, all or nothing, and resolves once they would survive a power cut. */
  put(name: string, pieces: readonly Uint8Array[], signal?: AbortSignal): Promise<void>
  /** Undefined if there is no such object. A reply that was cut short is a failure, never a shorter result. */
  get(name: string, range?: ByteRange, signal?: AbortSignal): Promise<Uint8Array | undefined>
  /** Every name that starts with `prefix`, which is empty or ends in "/". */
  list(prefix: string, signal?: AbortSignal): Promise<string[]>
  /** In as few requests as it can. A name that is absent is no failure. */
  delete(names: readonly string[], signal?: AbortSignal): Promise<void>
}

/** One atomic change to an entry. A part that is in both lists is put. */
export interface ArchiveWrite {
  /** Unless they are staged, the archive holds these bytes until they are in the bucket: do not change or free them. */
  put?: readonly (readonly [part: string, bytes: Uint8Array])[]
  delete?: readonly string[]
}

export interface ArchiveEvents {
  /** A refresh has found that another gateway changed this entry's parts. */
  'foreign-write': { key: Key }
  /** The same, for records of the table. */
  'foreign-records': { names: string[] }
  /** A request to the bucket failed, and will be made again. */
  error: { error: SeedmeshError }
}

export interface ArchiveStats {
  entries: number
  /** Of all the entries. Records do not count. */
  parts: number
  /** Of all the parts. */
  bytes: number
  objects: number
  /** Written, and not yet in the bucket. */
  backlogBytes: number
  requests: number
  failedRequests: number
}

/**
 * What a gateway keeps, as entries of named parts like the cache's. A change is visible at once, and resolves when
 * it and all earlier ones are in the bucket. While the bucket is away changes wait, and once too many do, more are
 * refused with `RATE_LIMITED`. If the gateway's own disk keeps failing, those that wait reject with
 * `STORAGE_FAILED`, and are still made once it works.
 *
 * Gateways that share a bucket see each other's changes after a `refresh`. A change replaces or deletes only what its
 * gateway had seen, so another's concurrent write survives it. But to find a part here is not to have written it:
 * another gateway may be removing it.
 */
export interface Archive extends Listenable<ArchiveEvents> {
  readonly shared: boolean
  /** Its reads see a write at once. It is all in memory. */
  readonly table: Table
  has(key: Key): boolean
  keys(): Iterable<Key>
  /** The bytes and the number of an entry's parts, in constant time. */
  sizeOf(key: Key): { bytes: number; parts: number } | undefined
  /** The length of each part, by name. Empty for an absent key. */
  parts(key: EntryKey): Map<string, number>
  /** A copy, unless the bucket is memory. The caller must check it. Rejects with `STORAGE_FAILED` if the bucket does not answer. */
  read(key: EntryKey, part: string): Promise<Uint8Array | undefined>
  /**
   * For a staging key it resolves as soon as there is room in memory for more, so await it. That is the way
   * to write more than a few MiB. No other gateway sees a staged entry, and no restart keeps it.
   */
  write(key: EntryKey, write: ArchiveWrite): Promise<void>
  /**
   * Waits until the staged parts are uploaded, and then puts them in the entry of `key`, with `write`, as one
   * change. That entry's other parts stay.
   */
  promote(staged: StagingKey, key: Key, write?: ArchiveWrite): Promise<void>
  /** Deletes all of an entry's parts. Their bytes leave the bucket within ten minutes. */
  remove(key: EntryKey): Promise<void>
  /** Resolves when every change so far is in the bucket. */
  flush(): Promise<void>
  /** Reads what other gateways had written when it was called. It does nothing unless the bucket is shared. */
  refresh(): Promise<void>
  /** Resolves when all that has been removed or deleted has left the bucket. */
  purge(): Promise<void>
  stats(): ArchiveStats
  /** Changes that are not in the bucket yet reject with `STOPPED`, so `flush` first. */
  close(): Promise<void>
}
