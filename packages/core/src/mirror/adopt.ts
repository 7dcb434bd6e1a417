import type { Crypto } from '../base/crypto.ts'
import { between } from '../blobs/model/bitfield.ts'
import { CHUNK_BYTES, chunkCountOf, makeManifest } from '../blobs/model/manifest.ts'
import { type BlobStore, chunkPart, USE } from '../blobs/storage/blob-store.ts'

/** Caches bytes that came from outside the network, as a read would have, if they have this key. */
export async function adopt(
  crypto: Crypto,
  copies: BlobStore,
  key: string,
  bytes: Uint8Array,
): Promise<void> {
  const chunks = between(0, chunkCountOf(bytes.length)).map((it) =>
    bytes.slice(it * CHUNK_BYTES, (it + 1) * CHUNK_BYTES),
  )
  const body = chunks.length > 0 ? await Promise.all(chunks.map((it) => crypto.sha256(it))) : [bytes]
  const manifest = await makeManifest(crypto, bytes.length, body)
  if (manifest.key !== key || !copies.fits(manifest)) return
  await copies.write(manifest, { cause: USE, put: chunks.map((data, index) => [chunkPart(index), data]) })
}
