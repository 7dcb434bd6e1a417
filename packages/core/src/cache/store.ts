import type { Clock } from '../base/clock.ts'
import { hasCode, messageOf, SeedmeshError } from '../base/errors.ts'
import type { EntryKey, Records, Table } from './contract.ts'
import type { Row } from './row.ts'

/** The version of what the disk and IndexedDB stores write. All that formats 1 and 2 wrote is valid in it. */
export const STORE_FORMAT = 3

export type PartRef = readonly [id: number, part: string]

export interface Drop {
  key: EntryKey
  evicted: boolean
}

/** A change that this cache did not make. The drops come before the rows. */
export interface ExternalChange {
  dropped: readonly Drop[]
  rows: readonly Row[]
  /** `rows` is all that the store has, so any other entry is gone. */
  complete?: boolean
}

/** The store as one transaction finds it. */
export interface View {
  /** Oldest first. The first transaction on a store is given all of its rows. */
  external: readonly ExternalChange[]
  /** What other living tabs protect. */
  foreignProtected?: ReadonlySet<EntryKey>
  /** The lowest id that has never been used. */
  nextId: number
  /** Undefined for a part that is absent. */
  lengths(refs: readonly PartRef[]): Promise<(number | undefined)[]>
}

export interface Change {
  row: Row
  /** Undefined deletes a part. Those of an older entry were all named to `lengths` first. */
  parts: Map<string, Uint8Array | undefined>
  /** All of this entry must survive a power cut. */
  sync: boolean
}

/** What one transaction writes: all of it, or nothing. */
export interface Commit {
  changes: readonly Change[]
  /** Entries to delete, with their parts. */
  removedIds: readonly number[]
  /** The keys that went, for other tabs. */
  dropped: readonly Drop[]
  nextId: number
}

/** What a store that several tabs share needs from the cache of this one. */
export interface TabDeps {
  readonly clock: Clock
  /** What this tab protects. Each transaction publishes it. */
  protectedKeys(): Iterable<EntryKey>
  /** Asks for a transaction, because another tab has written or a lease needs attention. */
  wake(): void
}

/** Where a cache keeps its entries. It makes no decision, and runs one transaction at a time. */
export interface Store {
  readonly durable: boolean
  readonly records: Records
  /** Absent in a page, which is never a gateway. */
  readonly table?: Table
  /**
   * Calls `decide` and writes what it returns, with no other writer in between. `decide` may wait
   * for nothing but its view, and is called again if the store has to start over.
   * `sync` says beforehand whether a change may ask for it.
   */
  transact(sync: boolean, decide: (view: View) => Promise<Commit>): Promise<void>
  parts(id: number): Promise<ReadonlyMap<string, number>>
  read(id: number, part: string): Promise<Uint8Array | undefined>
  /** Present if other tabs may use the store too. Called once, before the first transaction. */
  share?(deps: TabDeps): void
  /** Present if transactions cost so much that it pays to wait for more chunks before each. */
  linger?(waitingBytes: () => number): Promise<void>
  /** Whether a transaction failed for want of space that evicting would give back. */
  isOverQuota?(error: unknown): boolean
  /** Present if deleted bytes linger in its files: rewrites those without them. */
  purge?(): Promise<void>
  close(): Promise<void>
}

// A message's own framing is let pass: copying every chunk to shed it would cost more than it saves.
const MAX_SLACK_BYTES = 128

/** The same bytes, copied if keeping or cloning them would take a larger buffer along. */
export function withoutSlack(bytes: Uint8Array): Uint8Array {
  return bytes.buffer.byteLength - bytes.byteLength > MAX_SLACK_BYTES ? new Uint8Array(bytes) : bytes
}

export function storageFailed(cause: unknown): SeedmeshError {
  if (hasCode(cause, 'STORAGE_FAILED', 'STOPPED')) return cause
  const why = messageOf(cause) || (cause as Error).name
  return new SeedmeshError(
    'STORAGE_FAILED',
    `Storage failed (${why}). Check its free space, then try again.`,
    {
      cause,
    },
  )
}

/** The message has no path in it, since a gateway sends it to the peer whose write it refuses. */
export class DiskFull extends SeedmeshError {
  constructor(cause: unknown) {
    const advice = 'Free some space on it, or lower the cache budget.'
    super('STORAGE_FAILED', `The disk is full, so nothing more can be stored. ${advice}`, { cause })
  }
}

export function newerFormat(where: string, format: number): SeedmeshError {
  return new SeedmeshError(
    'STORAGE_FAILED',
    `${where} was written by a newer Seedmesh (format ${format}; this one reads ${STORE_FORMAT}) and was left untouched. Upgrade Seedmesh, or name other storage.`,
  )
}
