import type { EntryKey, Flag, Flags, StagingKey } from './contract.ts'

// What an entry and a part cost in memory beside their bytes, rounded up: see docs/reference/storage.md.
// Stored rows include them, so a change to either is a change of format.
export const ENTRY_OVERHEAD_BYTES = 512
export const PART_OVERHEAD_BYTES = 256

/** Past this a double can no longer tell apart the steps of {@link Row.stamp}. It is the year 2248. */
const MAX_STAMP = 2 ** 43
const ENTRY_KEY = /^(s1[a-z][a-z2-7]{56}$|staging:)/

/** Stored, so never to be renumbered. Format 1 had the first two. */
export const FLAG_BITS: Readonly<Record<Flag, number>> = {
  pinned: 1,
  unacknowledged: 2,
  configured: 4,
  remote: 8,
}
export const FLAGS = Object.keys(FLAG_BITS) as Flag[]

/** All that is known of an entry without reading its parts. */
export interface Row {
  /** Names the parts in the store, so that a new key moves no bytes. Never used twice. */
  id: number
  key: EntryKey
  /** As charged. */
  bytes: number
  /** The last use, in milliseconds since the epoch. The fraction orders uses within one millisecond. */
  stamp: number
  /** Counts changes to parts and flags, so that another tab can tell them from a mere use. */
  revision: number
  /** A sum of {@link FLAG_BITS}. */
  flags: number
}

export type PackedRow = [
  id: number,
  key: string,
  bytes: number,
  stamp: number,
  revision: number,
  flags: number,
]

export function isStaged(key: EntryKey): key is StagingKey {
  return key.startsWith('staging:')
}

/** Starts the name of an upload that goes straight to a gateway's archive, and so may be larger than the cache. */
export const STAGED_TO_KEEP = 'staging:kept-'

export function isStagedToKeep(key: EntryKey): key is StagingKey {
  return key.startsWith(STAGED_TO_KEEP)
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

export function copyRow({ id, key, bytes, stamp, revision, flags }: Row): Row {
  return { id, key, bytes, stamp, revision, flags }
}

/** Sets and clears the flags that `change` names, and leaves the others. */
export function withFlags(bits: number, change: Partial<Flags> = {}): number {
  let result = bits
  for (const flag of FLAGS) {
    if (change[flag] !== undefined)
      result = change[flag] ? result | FLAG_BITS[flag] : result & ~FLAG_BITS[flag]
  }
  return result
}

export function flagsOf(bits: number): Flags {
  const flags = {} as Flags
  for (const flag of FLAGS) flags[flag] = (bits & FLAG_BITS[flag]) !== 0
  return flags
}

/** Whether anybody has pinned it: the app, the gateway's operator or a remote user. */
export function isPinned(entry: Flags | undefined): boolean {
  return Boolean(entry?.pinned || entry?.configured || entry?.remote)
}

export function packRow(row: Row): PackedRow {
  return [row.id, row.key, row.bytes, row.stamp, row.revision, row.flags]
}

/** Undefined for anything that `packRow` cannot have made. */
export function unpackRow(packed: unknown): Row | undefined {
  if (!Array.isArray(packed) || packed.length !== 6) return undefined
  const [id, key, bytes, stamp, revision, flags] = packed
  const valid =
    [id, bytes, revision, flags].every(isCount) &&
    bytes >= ENTRY_OVERHEAD_BYTES &&
    flags < 2 ** FLAGS.length &&
    typeof stamp === 'number' &&
    stamp >= 0 &&
    stamp < MAX_STAMP &&
    typeof key === 'string' &&
    ENTRY_KEY.test(key)
  return valid ? { id, key: key as EntryKey, bytes, stamp, revision, flags } : undefined
}
