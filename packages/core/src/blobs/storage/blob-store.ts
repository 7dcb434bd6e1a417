import { MIB } from '../../base/bytes.ts'
import type { Context } from '../../base/context.ts'
import { hasCode } from '../../base/errors.ts'
import type { BlobKey } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { Cache, Write } from '../../cache/contract.ts'
import { isPinned } from '../../cache/row.ts'
import { between } from '../model/bitfield.ts'
import {
  chunkLength,
  chunkPiece,
  decodeManifest,
  type Manifest,
  manifestPiece,
  type Piece,
} from '../model/manifest.ts'

const MAX_REMEMBERED_BYTES = 8 * MIB
const MAX_REMEMBERED = 1024

export const USE = { kind: 'use' } as const
export const MANIFEST_PART = 'm'

export function chunkPart(chunk: number): string {
  return `c${chunk}`
}

/** Blobs as the cache holds them: an entry with the manifest and some or all of the chunks. */
export class BlobStore {
  readonly #context: Context
  readonly #cache: Cache
  /** The manifests of transfers under way, which would otherwise be read and hashed for each chunk. */
  readonly #remembered = new LruMap<BlobKey, Manifest>(MAX_REMEMBERED, ({ encoded }) => {
    this.#rememberedBytes -= encoded.length
  })
  #rememberedBytes = 0
  /** So that readers who share a fetch share the write too. */
  readonly #offers = new Map<string, Promise<void>>()
  #storeFailing = false

  constructor(context: Context, cache: Cache) {
    this.#context = context
    this.#cache = cache
    cache.on('drop', ({ key }) => this.#forget(key as BlobKey))
  }

  /** A manifest that was in use lately, whether or not the blob is held. */
  recall(key: BlobKey): Manifest | undefined {
    return this.#remembered.touch(key)
  }

  remember(manifest: Manifest): void {
    if (manifest.chunkCount === 0 || this.#remembered.has(manifest.key)) return
    this.#remembered.set(manifest.key, manifest)
    this.#rememberedBytes += manifest.encoded.length
    for (const key of this.#remembered.keys()) {
      if (this.#rememberedBytes <= MAX_REMEMBERED_BYTES) break
      this.#forget(key)
    }
  }

  async manifest(key: BlobKey): Promise<Manifest | undefined> {
    const piece = manifestPiece(this.#context.crypto, key)
    const manifest = await this.#read(MANIFEST_PART, piece, (bytes) => decodeManifest(key, bytes))
    if (manifest) this.remember(manifest)
    return manifest
  }

  chunk(manifest: Manifest, chunk: number): Promise<Uint8Array | undefined> {
    return this.#read(chunkPart(chunk), chunkPiece(this.#context.crypto, manifest, chunk), (bytes) => bytes)
  }

  /** The manifest or a chunk. */
  piece<T>(piece: Piece<T>): Promise<T | undefined> {
    return this.#read(piece.chunk === undefined ? MANIFEST_PART : chunkPart(piece.chunk), piece, piece.verify)
  }

  /** As `chunk`, for bytes that go into one reply and nowhere else. */
  async chunkToSend(manifest: Manifest, chunk: number): Promise<Uint8Array | undefined> {
    const data = await this.chunk(manifest, chunk)
    if (data && this.#cache.durable) this.#context.buffers?.discardOnceSent(data)
    return data
  }

  /** By the cache's index: the chunks are not read. */
  async heldChunks(manifest: Manifest): Promise<number[]> {
    if (manifest.chunkCount === 0) return []
    const parts = await this.#cache.parts(manifest.key)
    return between(0, manifest.chunkCount).filter((chunk) => parts.has(chunkPart(chunk)))
  }

  /** Whether every chunk is held, by the index. */
  async isWhole(manifest: Manifest): Promise<boolean> {
    return (await this.heldChunks(manifest)).length === manifest.chunkCount
  }

  async heldBytes(manifest: Manifest): Promise<number> {
    if (manifest.chunkCount === 0) return this.#cache.peek(manifest.key) ? manifest.size : 0
    return (await this.heldChunks(manifest)).reduce((sum, chunk) => sum + chunkLength(manifest, chunk), 0)
  }

  /** Whether the manifest with that much of the blob could be cached beside what is protected. */
  fits(manifest: Manifest, bytes: number = manifest.size, chunks: number = manifest.chunkCount): boolean {
    const entry = this.#cache.peek(manifest.key)
    if (isPinned(entry) || entry?.unacknowledged) return true
    const charge = this.#cache.charge(manifest.encoded.length + (chunks > 0 ? bytes : 0), chunks + 1)
    return charge <= this.#cache.capacityBytes
  }

  /** Stores the manifest, or a chunk. Resolves to whether the blob's entry is held afterwards. */
  write(manifest: Manifest, how: Write, chunk?: { index: number; data: Uint8Array }): Promise<boolean> {
    const put = [...(how.put ?? [])]
    if (chunk) put.push([chunkPart(chunk.index), chunk.data])
    // The entry may have been evicted since the transfer began.
    if (!chunk || !this.#cache.peek(manifest.key)) put.push([MANIFEST_PART, manifest.encoded])
    return this.#cache.write(manifest.key, { ...how, put })
  }

  /** Caches what a read has fetched. A store that fails does not fail the read. */
  offer(manifest: Manifest, chunk?: { index: number; data: Uint8Array }): Promise<void> {
    const name = `${manifest.key}/${chunk?.index}`
    let offer = this.#offers.get(name)
    if (!offer) {
      offer = this.#writeUnlessKept(manifest, chunk)
        .then(
          () => {
            this.#storeFailing = false
          },
          (error) => {
            if (!this.#storeFailing && hasCode(error, 'STORAGE_FAILED'))
              this.#context.report(error, manifest.key)
            this.#storeFailing = true
          },
        )
        .finally(() => this.#offers.delete(name))
      this.#offers.set(name, offer)
    }
    return offer
  }

  /** A write to a kept blob costs a request, so it is made only to mend the part. */
  async #writeUnlessKept(manifest: Manifest, chunk?: { index: number; data: Uint8Array }): Promise<void> {
    const isKept = this.#cache.peek(manifest.key)?.remote
    if (isKept && (await (chunk ? this.chunk(manifest, chunk.index) : this.manifest(manifest.key)))) return
    await this.write(manifest, { cause: USE }, chunk)
  }

  #forget(key: BlobKey): void {
    this.#rememberedBytes -= this.#remembered.get(key)?.encoded.length ?? 0
    this.#remembered.delete(key)
  }

  /** A part that is damaged is dropped, so that it is fetched again. */
  async #read<T>(
    part: string,
    piece: Piece<T>,
    decode: (bytes: Uint8Array) => T | Promise<T | undefined>,
  ): Promise<T | undefined> {
    const { key } = piece
    const bytes = await this.#cache.read(key, part)
    if (!bytes) return undefined
    // What is in memory was verified as it came in. Only a disk can change it.
    if (!this.#cache.durable) return decode(bytes)
    const verified = await piece.verify(bytes)
    if (verified !== undefined) return verified
    if (this.#cache.peek(key)?.remote) {
      this.#context.log.warn({ key, part }, 'read a damaged part of a kept blob')
      // The fault may be the cached copy's, or on the way. So nothing is deleted: a good copy is written over it.
      const again = await this.#cache.reread?.(key, part)
      return again && piece.verify(again)
    }
    this.#context.log.warn({ key, part }, 'dropped a damaged part of a stored blob')
    // If the store cannot delete it now, the next read finds it damaged again.
    await this.#cache.write(key, { cause: { kind: 'update' }, delete: [part] }).catch(() => {})
    return undefined
  }
}
