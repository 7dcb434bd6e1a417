import { randomBytes } from 'node:crypto'
import { statfsSync } from 'node:fs'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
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

/** `DiskFull` if a write under `path` failed for want of space, and else the error as it is. */
export async function explainFailedWrite(path: string, error: unknown): Promise<unknown> {
  const codeOf = (it: unknown): unknown => (it as NodeJS.ErrnoException | undefined)?.code
  // LevelDB has one code for every failure of the system, so a write of our own has to tell which it is.
  const cause = codeOf(error) === 'LEVEL_IO_ERROR' ? await tryWriting(join(path, 'probe')) : error
  return codeOf(cause) === 'ENOSPC' || codeOf(cause) === 'EDQUOT' ? new DiskFull(error) : error
}

/** Resolves to the error, if there is one. */
async function tryWriting(file: string): Promise<unknown> {
  const failure = await writeFile(file, randomBytes(SMALL_WRITE_BYTES)).catch((error) => error)
  await rm(file, { force: true }).catch(() => {})
  return failure
}
