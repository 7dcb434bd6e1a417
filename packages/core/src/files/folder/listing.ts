import { concat, utf8, viewOf } from '../../base/bytes.ts'
import { SECRET_BYTES, Secret, TAG_BYTES } from '../../base/crypto.ts'
import type { AppKey, BlobKey, FolderKey } from '../../base/keys.ts'
import { INLINE_BYTES } from '../../blobs/model/manifest.ts'
import { isMediaType } from '../media-type.ts'
import { type FolderIndex, MAX_FILES, malformed } from './index-format.ts'
import { faultInPaths } from './paths.ts'

// A listing is one row for each file, sorted by path. A row is, in big-endian: the file's size (u64), its
// blob's place in the index (u32), its offset in that blob (u32) or WHOLE, the lengths of its path (u16)
// and of its type (u8), the path and the type in UTF-8, and for a sealed file its secret or its cipher key.

const HEAD_BYTES = 19
const WHOLE = 0xffffffff

/** Files up to this size may be packed. */
export const MAX_PACKED_BYTES = INLINE_BYTES

// By default a decoder drops a leading U+FEFF, which would rename the file.
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })

/** One file of a folder, and the parts of its key. */
export interface Row extends AppKey<BlobKey> {
  readonly path: string
  readonly type: string
  readonly size: number
}

/** At least as many bytes as a file adds to an index. */
export function indexBytesOf({ path, type }: Pick<Row, 'path' | 'type'>): number {
  return HEAD_BYTES + utf8(path + type).length + 2 * SECRET_BYTES
}

export function encodeListing(rows: readonly Row[]): Pick<FolderIndex, 'blobs' | 'listing'> {
  const places = new Map<BlobKey, number>()
  const parts = rows.flatMap(({ key, slice, secret, size, ...row }) => {
    if (!places.has(key)) places.set(key, places.size)
    const [head, path, type] = [new Uint8Array(HEAD_BYTES), utf8(row.path), utf8(row.type)]
    const view = viewOf(head)
    view.setBigUint64(0, BigInt(size))
    view.setUint32(8, places.get(key) as number)
    view.setUint32(12, slice?.offset ?? WHOLE)
    view.setUint16(16, path.length)
    view.setUint8(18, type.length)
    return [head, path, type, secret?.reveal() ?? slice?.cipherKey ?? new Uint8Array()]
  })
  return { blobs: [...places.keys()], listing: concat(parts) }
}

/** `listing` has been decrypted. Throws `INVALID_KEY`. */
export function decodeListing(folder: FolderKey, { sealed, blobs, listing }: FolderIndex): Row[] {
  const rows: Row[] = []
  let at = 0
  const take = (length: number): Uint8Array => {
    at += length
    if (at > listing.length) throw malformed(folder, 'its listing is cut short')
    return listing.subarray(at - length, at)
  }
  while (at < listing.length) {
    const head = viewOf(take(HEAD_BYTES))
    const size = Number(head.getBigUint64(0))
    const key = blobs[head.getUint32(8)]
    const offset = head.getUint32(12)
    const path = decoder.decode(take(head.getUint16(16)))
    const type = decoder.decode(take(head.getUint8(18)))
    const isPacked = offset !== WHOLE
    const secret = sealed === 'all' ? new Secret(take(SECRET_BYTES)) : undefined
    const cipherKey = sealed === 'packed' && isPacked ? take(SECRET_BYTES) : undefined
    const length = sealed === 'nothing' ? size : size + TAG_BYTES
    const slice = isPacked ? { offset, length, cipherKey } : undefined
    if (!key || !isMediaType(type) || (slice && size > MAX_PACKED_BYTES) || rows.length === MAX_FILES) {
      throw malformed(folder, `row ${rows.length + 1} of its listing is not valid`)
    }
    rows.push({ path, type, size, key, slice, secret })
  }
  const fault = faultInPaths(rows)
  if (fault) throw malformed(folder, fault)
  return rows
}
