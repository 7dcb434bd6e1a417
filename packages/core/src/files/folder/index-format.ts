import { concat, MIB, viewOf } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type BlobKey, encodeKey, type FolderKey, indexKeyOf, keyBytes } from '../../base/keys.ts'

// A folder's index is a blob: the format version (one byte), what is sealed (one
// byte), the number of blobs that hold the files (u32), the hash of each, and then the listing.
// The hashes are never encrypted, so that a gateway can keep a folder's files without its secret.

const VERSION = 1
const HEAD_BYTES = 6
const HASH_BYTES = 32

export const MAX_FILES = 500_000
export const MAX_INDEX_BYTES = 64 * MIB

/** Nothing; the listing and every file; or each packed file of a plain folder. The place is the byte's value. */
const SEALED = ['nothing', 'all', 'packed'] as const

export interface FolderIndex {
  readonly sealed: (typeof SEALED)[number]
  readonly blobs: readonly BlobKey[]
  readonly listing: Uint8Array
}

export function encodeIndex({ sealed, blobs, listing }: FolderIndex): Uint8Array {
  const head = Uint8Array.of(VERSION, SEALED.indexOf(sealed), 0, 0, 0, 0)
  viewOf(head).setUint32(2, blobs.length)
  return concat([head, ...blobs.map(keyBytes), listing])
}

/** Throws `INVALID_KEY`. */
export function decodeIndex(folder: FolderKey, bytes: Uint8Array): FolderIndex {
  const listingAt = listingOffset(folder, bytes)
  if (bytes.length < listingAt) throw malformed(folder, 'its index is cut short')
  const blobs: BlobKey[] = []
  for (let at = HEAD_BYTES; at < listingAt; at += HASH_BYTES) {
    blobs.push(encodeKey('blob', bytes.subarray(at, at + HASH_BYTES)))
  }
  return {
    sealed: SEALED[bytes[1] as number] as FolderIndex['sealed'],
    blobs,
    listing: bytes.subarray(listingAt),
  }
}

/**
 * Every blob that a folder is stored as, its index first. It needs no secret, and does not read the
 * listing. `read` gives a range of a blob, cut off at the blob's end.
 */
export async function blobsOfFolder(
  folder: FolderKey,
  read: (key: BlobKey, start: number, end: number) => Promise<Uint8Array>,
): Promise<BlobKey[]> {
  const index = indexKeyOf(folder)
  const listingAt = listingOffset(folder, await read(index, 0, HEAD_BYTES))
  return [...new Set([index, ...decodeIndex(folder, await read(index, 0, listingAt)).blobs])]
}

export function malformed(folder: FolderKey, why: string): SeedmeshError {
  return new SeedmeshError('INVALID_KEY', `${folder} cannot be read as a folder: ${why}.`)
}

function listingOffset(folder: FolderKey, head: Uint8Array): number {
  if (head.length < HEAD_BYTES) throw malformed(folder, 'its index is cut short')
  if (head[0] !== VERSION || (head[1] as number) >= SEALED.length) {
    throw malformed(folder, 'it was made by a newer version of Seedmesh, so upgrade to read it')
  }
  const count = viewOf(head).getUint32(2)
  if (count > MAX_FILES) throw malformed(folder, 'it has too many files')
  return HEAD_BYTES + count * HASH_BYTES
}
