import type { Cancel } from '../base/clock.ts'
import type { Listenable } from '../base/emitter.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { Key } from '../base/keys.ts'

/** An upload whose key is not known yet. It is charged, but not listed, and no restart keeps it. */
export type StagingKey = `staging:${string}`
export type EntryKey = Key | StagingKey

/** The stored reasons to keep an entry. Each is set and cleared alone, and any one protects it from eviction. */
export interface Flags {
  /** The app called `pin`. */
  pinned: boolean
  /** It has a write of our own that no gateway has on disk yet. */
  unacknowledged: boolean
  /** The gateway's `pin` option names it. */
  configured: boolean
  /** It is in a gateway's archive, for a user's pin. Only format 2 stored this flag. */
  remote: boolean
}

export type Flag = keyof Flags
export type PinFlag = Exclude<Flag, 'unacknowledged'>

export interface EntryInfo extends Flags {
  key: Key
  /** As charged: the parts and the fixed overheads. */
  bytes: number
  lastAccessMs: number
}

/** Why data is written, which decides its place in the eviction order. */
export type Cause =
  /** GET, PUT or SUBSCRIBE: brings the key in and refreshes it. */
  | { kind: 'use' }
  /** Changes an entry in its place. It never refreshes, and never brings a key in. */
  | { kind: 'update' }
  /** Brings the key in as last used at `lastAccessMs`, into free or colder space only. */
  | { kind: 'repair'; lastAccessMs: number }

/** One atomic change to one entry, which is a set of named parts. */
export interface Write {
  cause: Cause
  /** The cache takes these bytes over: the caller must not change them afterwards. */
  put?: readonly (readonly [part: string, bytes: Uint8Array])[]
  delete?: readonly string[]
  flags?: Partial<Flags>
  /**
   * Resolve only once this write, and every earlier one to the entry, would survive a power cut.
   * Without it a resolved write survives the death of the process.
   */
  sync?: boolean
  /**
   * Change nothing, and resolve to false, if protected data would then exceed the budget. Without
   * it a protected entry always takes the write (rule 4).
   */
  mustFit?: boolean
}

export interface CacheEvents {
  /** A key came into the cache. */
  add: { key: Key }
  /** A key left it, here or in another tab: `evicted` for want of space, or else by `remove`. */
  drop: { key: Key; evicted: boolean }
  /** Another tab changed this entry's parts or flags. */
  'foreign-write': { key: Key }
  /** At a gateway: what brought this key into the archive, or held it there, has ended, with a pin or without. */
  settled: { key: Key }
  /** Protected data alone exceeds the budget, or a write in the background failed. */
  error: { error: SeedmeshError }
}

/** Small records outside the budget: identities, certificates, remembered gateways. */
export interface Records {
  get(name: string): Promise<Uint8Array | undefined>
  set(name: string, value: Uint8Array): Promise<void>
  /** The stored value, or else `fresh`, stored. Tabs that race get the same answer. */
  getOrSet(name: string, fresh: Uint8Array): Promise<Uint8Array>
}

/** Undefined deletes a key. */
export type TableChange = readonly [key: string, value: Uint8Array | undefined]

/** Many small records in the order of their ASCII keys, outside the budget: remote pins, blocks. */
export interface Table {
  get(key: string): Promise<Uint8Array | undefined>
  /** Atomic, and applied in the order of the calls. Resolves once it would survive a power cut. */
  write(changes: readonly TableChange[]): Promise<void>
  /** The keys that start with `prefix` and sort after `after`. Like `get`, it sees the writes that have resolved. */
  list(prefix: string, page?: { after?: string; limit?: number }): Promise<[key: string, value: Uint8Array][]>
}

/**
 * The seeding cache. Changes to one entry apply in the order of the calls, and those made close
 * together share one store transaction. `read` and `parts` see the changes asked for before them.
 * A store that fails rejects with `STORAGE_FAILED`.
 */
export interface Cache extends Listenable<CacheEvents> {
  readonly budgetBytes: number
  readonly usedBytes: number
  /** The budget less what is protected: the most that a new entry could take. */
  readonly capacityBytes: number
  /** What uploads in progress may take. On a gateway it is beside the budget, and elsewhere it is the budget. */
  readonly uploadSpaceBytes: number
  /** The most that uploads in progress could still grow by. */
  readonly uploadCapacityBytes: number
  /** The part of the protected bytes that `follow` alone protects. */
  readonly followedBytes: number
  readonly durable: boolean
  /** Whether other tabs may use its store too. */
  readonly hasTabs?: boolean
  readonly records: Records
  /** For gateways: a page's store has none. */
  readonly table: Table
  /** What an entry with this many parts, of this many bytes in all, is charged. */
  charge(bytes: number, parts: number): number
  /** Whether a repair of a new entry, charged `bytes`, would find enough free or colder space. */
  hasCapacity(bytes: number, lastAccessMs: number): boolean
  /** Refreshes nothing, like every other read here. */
  peek(key: Key): EntryInfo | undefined
  /** Next to be evicted first, so protected entries come last. It sorts them all: not for a hot path. */
  entries(): Iterable<EntryInfo>
  /** The entries that have any of these flags, or any flag if none is named. The others cost nothing. */
  flagged(...flags: Flag[]): EntryInfo[]
  /** What the entries with this flag, or with any, are charged in all. It takes constant time. */
  flaggedBytes(flag?: Flag): number
  /** The length of each part, by name, without reading the bodies. Empty for an absent key. */
  parts(key: EntryKey): Promise<ReadonlyMap<string, number>>
  /**
   * A durable store gives a copy, which the caller must check. Any other gives bytes that it still holds. A part that
   * the store fails to read counts as absent, so that it is fetched again, unless the entry is unacknowledged.
   */
  read(key: EntryKey, part: string): Promise<Uint8Array | undefined>
  /** For a part that `read` gave damaged: the archive's copy, if the key is kept. */
  reread?(key: EntryKey, part: string): Promise<Uint8Array | undefined>
  /** Makes a stored key the most recently used. */
  touch(key: Key): void
  /**
   * Resolves to whether the entry is stored afterwards, with this change in it. An unprotected entry
   * that outgrows `capacityBytes` is evicted, unless `mustFit` or a repair leaves it as it was.
   */
  write(key: EntryKey, write: Write): Promise<boolean>
  /**
   * Makes a staged entry the entry of `key`, without copying it, and applies `write` in the same
   * transaction. It replaces the parts of an entry that is there, whose flags carry over. False,
   * with nothing changed, if nothing is staged under that name or the result does not fit.
   */
  promote(staged: StagingKey, key: Key, write: Write): Promise<boolean>
  /** Protects a key, present or not yet, until released. Other tabs respect it while this one lives. */
  protect(key: EntryKey): Cancel
  /**
   * Protects a key that other peers follow, until released. Such keys are protected first come, first served,
   * up to a quarter of the budget in all, so that subscribers cannot take the whole cache.
   */
  follow(key: Key): Cancel
  /** Drops an entry, protected or not. */
  remove(key: EntryKey): Promise<void>
  /** Evicts for something else on the same disk, that much and a little more if it can. Never rejects. */
  makeRoom(bytes: number): Promise<void>
  /** Resolves when what has been removed has left the store's files too. */
  purge(): Promise<void>
  close(): Promise<void>
}
