// A replicated set of small records, such as pins and blocks. Each is a last-writer-wins register, so gateways
// that exchange them in any order agree. record-set.ts holds them in memory, store.ts in the archive, replication.ts
// brings them to their homes, and neighbour-sync.ts mends what a home missed. A new sort of record needs only rules.

import type { Codec } from '../../../wire/contract.ts'

/** How long the end of a record is remembered. A gateway that is away for longer can bring the record back. */
export const TOMBSTONE_MS = 90 * 24 * 3_600_000

export interface RecordRules<R> {
  readonly codec: Codec<R>
  /** Throws if a record from the network or the disk is malformed. */
  check(record: R): R
  /** Names the register. */
  idOf(record: R): string
  /** A total order on the versions of one register. */
  isNewer(a: R, b: R): boolean
  /** Text that two gateways agree on if their versions of a register need no exchange. */
  versionOf(record: R): string
  /** The wall-clock time at which a record, such as a tombstone, is forgotten. `Infinity` for never. */
  forgetAtMs(record: R): number
  /** A record is kept at the homes of each of these. With none, it is kept at every gateway. */
  routingKeysOf(record: R): string[]
}
