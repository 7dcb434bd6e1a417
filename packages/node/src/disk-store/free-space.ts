import { statfsSync } from 'node:fs'
import { KIB, MIB } from '#core/base/bytes.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { formatSize } from '#core/base/sizes.ts'
import type { Commit } from '#core/cache/store.ts'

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

export function checkSpace(path: string, needed: (diskBytes: number) => number): void {
  const { bavail, blocks, bsize } = sizeOfDisk(path)
  if (blocks > 0 && bavail * bsize < needed(blocks * bsize)) {
    throw diskFull(new Error(`ENOSPC: only ${formatSize(bavail * bsize)} is free under ${path}`))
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

/** The message has no path in it, since a gateway sends it to the peer whose write it refuses. */
export function diskFull(cause: unknown): SeedmeshError {
  return new SeedmeshError(
    'STORAGE_FAILED',
    'The disk is full, so nothing more can be stored. Free some space on it, or lower the cache budget.',
    { cause },
  )
}
