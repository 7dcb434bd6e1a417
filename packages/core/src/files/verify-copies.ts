import type { Call } from '../base/async/calls.ts'
import { forEach } from '../base/async/pipeline.ts'
import { equalBytes } from '../base/bytes.ts'
import { type BlobKey, parseAppKey } from '../base/keys.ts'
import { CHUNK_BYTES, chunkMatches, INLINE_BYTES, makeManifest } from '../blobs/model/manifest.ts'
import type { FilesDeps } from './deps.ts'
import { sealedInput } from './encryption/sealed-input.ts'
import { withoutTags } from './write.ts'

type Deps = Pick<FilesDeps, 'context' | 'blobs'>

/** What an earlier download left of a file. `size` is the whole file's, and `read` gives less past the copy's end. */
export interface Copy {
  key: string
  size: number
  read(start: number, end: number): Promise<Uint8Array>
}

/** A copy as its blob stores it: from `start` to `end`, and sealed if the file is. */
interface Extent {
  start: number
  end: number
  read: Copy['read']
  /** Up to where in the blob it has been found right. */
  verified: number
}

/**
 * How many leading bytes of each copy are right. It rebuilds each blob's chunks from the copies, and checks them
 * against the blob's key, so no chunk is fetched. What is sealed again for that never leaves this function.
 */
export async function verifyCopies(deps: Deps, copies: readonly Copy[], call: Call): Promise<number[]> {
  const blobs = new Map<BlobKey, { extents: Extent[]; isPack: boolean }>()
  const results = copies.map(({ key: text, size, read }) => {
    const { key, slice, secret } = parseAppKey(text, 'blob')
    const sealedBy = secret ?? slice?.cipherKey
    const plain = { size, slice: read, next: async () => undefined }
    const stored = sealedBy ? (sealedInput(deps.context, plain, sealedBy, call) as typeof plain) : plain
    const start = slice?.offset ?? 0
    const extent = { start, end: start + stored.size, read: stored.slice, verified: start }
    if (!blobs.has(key)) blobs.set(key, { extents: [], isPack: slice !== undefined })
    blobs.get(key)?.extents.push(extent)
    return () => {
      if (extent.verified === extent.end) return size
      if (slice) return 0
      return sealedBy ? withoutTags(extent.verified) : extent.verified
    }
  })
  for (const [key, { extents, isPack }] of blobs) await verifyBlob(deps, key, extents, isPack, call)
  return results.map((result) => result())
}

async function verifyBlob(
  { blobs, context: { crypto } }: Deps,
  key: BlobKey,
  extents: Extent[],
  isPack: boolean,
  call: Call,
): Promise<void> {
  // A small blob is inside its manifest, so to fetch that would be to fetch it all again.
  const fileBytes = extents[0]?.end ?? 0
  const manifest = isPack || fileBytes > INLINE_BYTES ? await blobs.manifest(key, call) : undefined
  const size = manifest?.size ?? fileBytes
  for (let start = 0; start < size; start += CHUNK_BYTES) {
    const end = Math.min(size, start + CHUNK_BYTES)
    const inside = extents.filter((it) => it.start < end && it.end > start)
    // A copy counts only up to its first wrong chunk, so a large one is read no further.
    if (inside.every((it) => it.verified < start)) continue
    const chunk = new Uint8Array(end - start)
    const parts: { extent: Extent; from: number; bytes: Uint8Array }[] = []
    await forEach(inside, async (extent) => {
      call.signal.throwIfAborted()
      call.progress()
      const [from, to] = [Math.max(start, extent.start), Math.min(end, extent.end)]
      const bytes = await extent.read(from - extent.start, to - extent.start)
      if (bytes.length === to - from) parts.push({ extent, from, bytes })
    })
    for (const { from, bytes } of parts) chunk.set(bytes, from - start)
    const isRight = manifest?.chunkCount
      ? chunkMatches(manifest, start / CHUNK_BYTES, chunk.length, await crypto.sha256(chunk))
      : (await makeManifest(crypto, size, [chunk])).key === key
    if (!isRight) continue
    // Equal files share their place in the chunk, and only one of them has been hashed.
    for (const { extent, from, bytes } of parts) {
      const hashed = chunk.subarray(from - start, from - start + bytes.length)
      if (extent.verified === from && equalBytes(bytes, hashed)) extent.verified += bytes.length
    }
  }
}
