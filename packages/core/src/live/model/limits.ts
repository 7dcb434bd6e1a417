import { KIB, MIB } from '../../base/bytes.ts'

// Every replica must apply the same limits, or replicas would never agree, so they are part of format 1.

export const MAX_NAME_BYTES = 4 * KIB
/** As encoded. */
export const MAX_VALUE_BYTES = 2 * MIB
export const MAX_NESTING = 64
/** Names and values. An update is never split, so it has to fit in one message. */
export const MAX_UPDATE_BYTES = 8 * MIB
/** The value of a log's snapshot, which replaces many. The rest of its update is for its coverage. */
export const MAX_SNAPSHOT_BYTES = MAX_UPDATE_BYTES - 64 * KIB
/** Deleted fields count: their tombstones are kept for good. */
export const MAX_FIELDS = 100_000
/** Names and values. The odd MiB lets 64 values of 1 MiB fit with their names. */
export const MAX_DOC_BYTES = 65 * MIB
export const MAX_WRITERS = 1000
/** The least that holds MAX_FIELDS leaves. It also bounds what proofs add to an update. */
export const MAX_TREE_DEPTH = 17
/** A page of updates, in a message, ends with the update that takes it past this. */
export const PAGE_BYTES = 512 * KIB
