import { concat, equalBytes, GIB, KIB, viewOf } from '../../base/bytes.ts'
import type { Crypto } from '../../base/crypto.ts'
import { invalidArgument } from '../../base/errors.ts'
import { type BlobKey, encodeKey } from '../../base/keys.ts'

// A manifest is the format version (one byte) and the blob's size (u64, big-endian), followed by
// the blob itself if it is small, or else by the SHA-256 of each chunk. The size decides which, so
// the same bytes have exactly one manifest, and so one key.

const VERSION = 1
const HEAD_BYTES = 9
const HASH_BYTES = 32

export const INLINE_BYTES = 64 * KIB
export const CHUNK_BYTES = 256 * KIB
export const MAX_BLOB_BYTES = 16 * GIB
export const MAX_CHUNKS = MAX_BLOB_BYTES / CHUNK_BYTES
export const MAX_MANIFEST_BYTES = HEAD_BYTES + MAX_CHUNKS * HASH_BYTES

export interface Manifest {
  readonly key: BlobKey
  readonly encoded: Uint8Array
  readonly size: number
  /** Zero for a small blob, which is all in `body`. */
  readonly chunkCount: number
  /** The blob, or the hashes of its chunks. */
  readonly body: Uint8Array
}

export function chunkCountOf(size: number): number {
  return size <= INLINE_BYTES ? 0 : Math.ceil(size / CHUNK_BYTES)
}

/** The bytes of a manifest that are not the blob's own. */
export function manifestOverhead(size: number): number {
  return HEAD_BYTES + chunkCountOf(size) * HASH_BYTES
}

/** `body` is the blob if it is small, or else the hashes of its chunks. */
export function makeManifest(crypto: Crypto, size: number, body: readonly Uint8Array[]): Promise<Manifest> {
  const head = new Uint8Array(HEAD_BYTES)
  head[0] = VERSION
  viewOf(head).setBigUint64(1, BigInt(size))
  return readManifest(crypto, concat([head, ...body]))
}

/** Checks the shape and works out the key. Throws `INVALID_ARGUMENT`. */
export async function readManifest(crypto: Crypto, encoded: Uint8Array): Promise<Manifest> {
  return decodeManifest(encodeKey('blob', await crypto.sha256(encoded)), encoded)
}

/** For bytes that are known to match the key. Throws `INVALID_ARGUMENT`. */
export function decodeManifest(key: BlobKey, encoded: Uint8Array): Manifest {
  if (encoded.length < HEAD_BYTES || encoded[0] !== VERSION) throw invalidArgument('This is not a manifest.')
  const size = Number(viewOf(encoded).getBigUint64(1))
  const chunkCount = chunkCountOf(size)
  const body = encoded.subarray(HEAD_BYTES)
  if (size > MAX_BLOB_BYTES || body.length !== (chunkCount === 0 ? size : chunkCount * HASH_BYTES)) {
    throw invalidArgument("The manifest's length does not match the size that it states.")
  }
  return { key, encoded, size, chunkCount, body }
}

export function chunkLength(manifest: Manifest, index: number): number {
  return Math.min(CHUNK_BYTES, manifest.size - index * CHUNK_BYTES)
}

export function chunkMatches(manifest: Manifest, index: number, length: number, hash: Uint8Array): boolean {
  const listed = manifest.body.subarray(index * HASH_BYTES, (index + 1) * HASH_BYTES)
  return length === chunkLength(manifest, index) && equalBytes(hash, listed)
}

/** One verifiable piece of a blob: its manifest, or a chunk. */
export interface Piece<T> {
  readonly key: BlobKey
  /** Undefined for the manifest. */
  readonly chunk: number | undefined
  /** Resolves to undefined for wrong bytes. */
  verify(bytes: Uint8Array): Promise<T | undefined>
}

export function manifestPiece(crypto: Crypto, key: BlobKey): Piece<Manifest> {
  return {
    key,
    chunk: undefined,
    async verify(bytes) {
      const manifest = await readManifest(crypto, bytes).catch(() => undefined)
      return manifest?.key === key ? manifest : undefined
    },
  }
}

export function chunkPiece(crypto: Crypto, manifest: Manifest, chunk: number): Piece<Uint8Array> {
  return {
    key: manifest.key,
    chunk,
    verify: async (bytes) =>
      chunkMatches(manifest, chunk, bytes.length, await crypto.sha256(bytes)) ? bytes : undefined,
  }
}
