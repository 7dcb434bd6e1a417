import { statfsSync } from 'node:fs'
import { KIB, MIB } from '#core/base/bytes.ts'
import { formatSize } from '#core/base/sizes.ts'
import { type Commit, DiskFull } from '#core/cache/store.ts'

/** Left free for LevelDB, which needs space to compact, to record a deletion and even to open. */
const RESERVE_BYTES = 64 * MIB
/** Enough for a change of flags or of recency. */
const SMALL_WRITE_BYTES = 256 * KIB

/** Refuses a commit that would leave the index no room to work in. Mere removals always pass. */
export function checkSpaceFor(path: string, { changes, removedIds }: Commit): void {
  let bytes = 0
  for (const { parts } of changes) for (const value of parts.values()) bytes += value?.length ?? 0
  if (bytes > 0) checkSpace(path, (diskBytes) => bytes + Math.min(RESERVE_BYTES, diskBytes / 4))
  else if (removedIds.length === 0) checkSpace(path, () => SMALL_WRITE_BYTES)
}

/** The table may use the reserve, so that an unpin or a block can still be recorded on a full disk. */
export function checkSpaceForTable(path: string): void {
  checkSpace(path, () => SMALL_WRITE_BYTES)
}

/**
 * The archive may use half of the reserve, so that it goes on working while cached data makes way. A small object may
 * use nearly all, as it may be the record of an unpin that frees space.
 */
export function checkSpaceForArchive(path: string, bytes: number): void {
  const share = bytes < SMALL_WRITE_BYTES ? 1 / 8 : 1 / 2
  checkSpace(path, (diskBytes) => bytes + share * Math.min(RESERVE_BYTES, diskBytes / 4))
}

export function checkSpace(path: string, needed: (diskBytes: number) => number): void {
  const { bavail, blocks, bsize } = sizeOfDisk(path)
  if (blocks > 0 && bavail * bsize < needed(blocks * bsize)) {
    throw new DiskFull(new Error(`ENOSPC: only ${formatSize(bavail * bsize)} is free under ${path}`))
  }
}

/** Some network and user-space file systems report no blocks, and some refuse the call. */
export function sizeOfDisk(path: string): { bavail: number; blocks: number; bsize: number } {
  try {
    // Microseconds on a local disk, far less than a trip to the thread pool.
    return statfsSync(path)
  } catch {
    return { bavail: 0, blocks: 0, bsize: 0 }
  }
}
