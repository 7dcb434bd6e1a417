import type { Call } from '../base/async/calls.ts'
import { type BlobKey, isFolder, type Key, type StorageKey } from '../base/keys.ts'
import type { Blobs } from '../blobs/index.ts'
import { readWhole } from '../blobs/read/read-whole.ts'
import { blobsOfFolder } from '../files/folder/index-format.ts'

/** The cache entries that a pin of `root` keeps: the root itself, or a folder's index and then its blobs. */
export async function membersOf(blobs: Blobs, root: StorageKey, call: Call): Promise<Key[]> {
  if (!isFolder(root)) return [root]
  return blobsOfFolder(root, async (index: BlobKey, start, end) => {
    const pick = (size: number) => ({ start: Math.min(start, size), end: Math.min(end, size) })
    return readWhole(await blobs.open(index, pick, call, () => {}))
  })
}
