import type { Call } from '../../base/async/calls.ts'
import { type AppKey, type BlobKey, type FolderKey, indexKeyOf } from '../../base/keys.ts'
import type { Stat } from '../../blobs/api.ts'
import { readWhole } from '../../blobs/read/read-whole.ts'
import type { PickRange } from '../../blobs/read/reader.ts'
import type { FilesDeps } from '../deps.ts'
import { StreamCipher } from '../encryption/stream-cipher.ts'
import { decodeIndex, type FolderIndex, MAX_INDEX_BYTES, malformed } from './index-format.ts'
import { decodeListing, type Row } from './listing.ts'

export async function readIndex({ blobs }: FilesDeps, folder: FolderKey, call: Call): Promise<FolderIndex> {
  const whole: PickRange = (size) => {
    if (size > MAX_INDEX_BYTES) throw malformed(folder, 'its index is too large')
    return { start: 0, end: size }
  }
  return decodeIndex(folder, await readWhole(await blobs.open(indexKeyOf(folder), whole, call, () => {})))
}

/** A folder's files, sorted by path. Only the index is fetched. */
export async function readRows(
  deps: FilesDeps,
  { key, secret }: AppKey<FolderKey>,
  call: Call,
): Promise<Row[]> {
  const index = await readIndex(deps, key, call)
  if (index.sealed === 'all' && !secret)
    throw malformed(key, 'it is encrypted, so use the longer key that carries its secret')
  // With a secret, always decrypt: a listing that says it is plain must not pass for an encrypted one.
  const listing = secret
    ? await new StreamCipher(deps.context.crypto, secret).openWhole(index.listing)
    : index.listing
  return decodeListing(key, { ...index, listing })
}

/** The size is that of the files. Of a pack that is partly here, each file counts in proportion. */
export async function statFolder(deps: FilesDeps, folder: AppKey<FolderKey>, call: Call): Promise<Stat> {
  const fileBytes = new Map<BlobKey, number>()
  for (const { key, size } of await readRows(deps, folder, call))
    fileBytes.set(key, (fileBytes.get(key) ?? 0) + size)
  const stat: Stat = { kind: 'folder', size: 0, heldBytes: 0 }
  for (const [key, bytes] of fileBytes) {
    stat.size += bytes
    if (bytes === 0 || !deps.cache.peek(key)) continue
    const { size, heldBytes } = await deps.blobs.stat(key, call)
    stat.heldBytes += Math.floor(bytes * (heldBytes / (size || 1)))
  }
  return stat
}
