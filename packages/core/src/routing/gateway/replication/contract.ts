// Keeps data on its homes, whatever its kind. quorum-write.ts places what is new, and repair.ts mends what a
// home missed and follows the homes as they change. replicas.ts is the kind for blobs and docs in the cache, and
// ../records/ the kind for small records.

import type { PeerId } from '../../../base/keys.ts'

export interface Offer {
  /** `handoff`: the receiver is no home, and takes the place of one that refused. */
  reason: 'write' | 'handoff' | 'repair'
  onProgress(): void
}

/** Where items go, and how they get there. */
export interface Placement<Item> {
  /** The most items in one call of `send`. */
  batchSize: number
  /** How many homes each item goes to, if not `REPLICATION_FACTOR`. */
  copies?: number | undefined
  /** An item goes to the homes of each of these. */
  routingKeysOf(item: Item): string[]
  /**
   * Resolves when the gateway, which in a write may be this one, has the items on disk. A number is the bytes
   * that were moved, which count against repair's rate.
   */
  send(peerId: PeerId, items: Item[], offer: Offer): Promise<unknown>
}

export interface WriteOptions {
  signal: AbortSignal
  /** Wait for the third copy too, as long as some gateway may still take it. */
  waitForAll?: boolean
  /** Spares the lookup: the homes if the caller has found them, or none to go by the routing table alone. */
  homes?: readonly PeerId[]
  onProgress?(): void
}

/** A kind of data that is kept on its homes for as long as this gateway has it. */
export interface ReplicatedKind<Item> extends Placement<Item> {
  /** All that is here, the most valuable first. */
  list(): Item[]
  /** What an item that has waited has become. Undefined if there is nothing to offer. */
  current(item: Item): Item | undefined | Promise<Item | undefined>
  /** Repair has brought the item to all its homes, so this gateway may let go of it unless it is one. */
  release?(item: Item): void
}

/** Writes and repairs one kind. */
export interface Replicator<Item> {
  /** As `Cluster.place`. A home that misses an item is offered it again, until it has it. */
  write(items: readonly Item[], options: WriteOptions, send?: Placement<Item>['send']): Promise<void>
  /** Offers their homes the listed items that pass a test. */
  repairWhere(isDue: (item: Item) => boolean): void
  /** Offers its homes one item. */
  repair(item: Item, when: 'now' | 'later'): void
}
