import type { Call } from '../../base/async/calls.ts'
import { inOrder } from '../../base/async/pipeline.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { BlobKey } from '../../base/keys.ts'
import { formatSize } from '../../base/sizes.ts'
import type { Stat } from '../api.ts'
import type { BlobsContext, BlobsRole, ChunkSource, Found, Supply } from '../deps.ts'
import { between } from '../model/bitfield.ts'
import { CHUNK_BYTES, type Manifest } from '../model/manifest.ts'
import type { Report } from '../progress.ts'
import { USE } from '../storage/blob-store.ts'

/** Chooses what to read, once the size is known. `end` is exclusive, and `0 <= start <= end <= size`. */
export type PickRange = (size: number) => { start: number; end: number }

export interface Reading {
  length: number
  /** Each is valid until the next is asked for, and the cache may hold it too: copy it for the app. */
  pieces: AsyncGenerator<Uint8Array, void>
}

type ReadRole = Pick<BlobsRole, 'manifest' | 'chunks'>

type Keep = (chunk?: { index: number; data: Uint8Array; fromReader?: boolean }) => Promise<void>

/** Reads blobs for the app: from the cache where it can, and from the network where it must. */
export class Reader {
  readonly #parts: BlobsContext
  readonly #role: ReadRole
  readonly #manifests = new SingleFlight<Found<Manifest>>()
  readonly #chunks = new SingleFlight<Found<Uint8Array>>()

  constructor(parts: BlobsContext, role: ReadRole) {
    this.#parts = parts
    this.#role = role
  }

  /** Fetches the manifest. Chunks are fetched only as `pieces` is read. */
  async open(key: BlobKey, pick: PickRange, call: Call, report: Report, supply?: Supply): Promise<Reading> {
    const { cache, copies } = this.#parts
    const { manifest, held, fromReader } = await this.#manifest(key, call, supply)
    const { start, end } = pick(manifest.size)
    const chunks = chunksFor(manifest, start, end)
    const caching = copies.fits(manifest, Math.min(manifest.size, chunks.length * CHUNK_BYTES), chunks.length)
    cache.touch(key)
    const keep: Keep = async (chunk) => {
      const isWorthKeeping = chunk ? !chunk.fromReader : !held && !fromReader
      if (caching && isWorthKeeping) await copies.offer(manifest, chunk)
    }
    return { length: end - start, pieces: this.#pieces(manifest, start, end, keep, call, report, supply) }
  }

  async manifest(key: BlobKey, call: Call): Promise<Manifest> {
    return (await this.#manifest(key, call)).manifest
  }

  async stat(key: BlobKey, call: Call): Promise<Stat> {
    const { manifest, held } = await this.#manifest(key, call)
    return {
      kind: 'blob',
      size: manifest.size,
      heldBytes: held ? await this.#parts.copies.heldBytes(manifest) : 0,
    }
  }

  /** Brings a whole copy into the cache. The caller protects the key meanwhile. */
  async fetch(key: BlobKey, call: Call, report: Report): Promise<void> {
    const { cache, copies } = this.#parts
    const { manifest } = await this.#manifest(key, call)
    const { capacityBytes } = cache
    const need = (fits: boolean): void => {
      if (fits) return
      throw new SeedmeshError(
        'BUDGET_EXCEEDED',
        `${key} has ${formatSize(manifest.size)}, and the cache has ${formatSize(capacityBytes)} beside what is ` +
          'pinned, open or not yet sent. Raise the budget, or unpin something.',
      )
    }
    // What is here already is protected, and so not counted as room.
    const missingBytes = manifest.size - (await copies.heldBytes(manifest))
    need(missingBytes === 0 || copies.fits(manifest, missingBytes))
    const keep: Keep = async (chunk) =>
      need(await copies.write(manifest, { cause: USE, mustFit: true }, chunk))
    for await (const _ of this.#pieces(manifest, 0, manifest.size, keep, call, report));
  }

  async #manifest(
    key: BlobKey,
    call: Call,
    supply?: Supply,
  ): Promise<{ manifest: Manifest; held: boolean; fromReader?: boolean }> {
    const local = await this.#parts.copies.manifest(key)
    if (local) return { manifest: local, held: true }
    if (supply?.manifest) return { manifest: supply.manifest, held: false }
    const { value, fromReader } = await this.#manifests.join(
      key,
      call.signal,
      (signal, progress) => this.#role.manifest(key, signal, progress, supply),
      call.progress,
    )
    call.progress()
    return { manifest: value, held: false, fromReader }
  }

  async *#pieces(
    manifest: Manifest,
    start: number,
    end: number,
    keep: Keep,
    call: Call,
    report: Report,
    supply?: Supply,
  ): AsyncGenerator<Uint8Array, void> {
    const chunks = chunksFor(manifest, start, end)
    await keep()
    if (chunks.length === 0) {
      report(end - start, end - start)
      if (end > start) yield manifest.body.subarray(start, end)
      return
    }
    const { context, cache, copies } = this.#parts
    let source: ChunkSource | undefined
    const isStream = call.name === 'stream'
    let obtainedBytes = 0
    let doneBytes = 0
    const position = (): number => Math.floor((start + doneBytes) / CHUNK_BYTES)
    const obtain = async (index: number): Promise<Uint8Array> => {
      let data = await copies.chunk(manifest, index)
      if (!data) {
        const name = `${manifest.key}/${index}`
        const isBorrowed = cache.durable && this.#chunks.has(name)
        const fetch = (signal: AbortSignal, progress: () => void): Promise<Found<Uint8Array>> => {
          const count = Math.ceil(end / CHUNK_BYTES) - index
          source ??= this.#role.chunks(manifest, { count, isStream, position, supply })
          return source.fetch(index, signal, progress)
        }
        const { value, fromReader } = await this.#chunks.join(name, call.signal, fetch, call.progress)
        // The reader that started the fetch will discard these bytes.
        data = isBorrowed ? new Uint8Array(value) : value
        await keep({ index, data, fromReader })
        source?.stored?.()
      }
      call.progress()
      const offset = index * CHUNK_BYTES
      const piece = data.subarray(Math.max(0, start - offset), end - offset)
      obtainedBytes += piece.length
      // Chunks come in any order. A stream reports what the app has read, and any other call what has come.
      if (!isStream && !call.signal.aborted) report(obtainedBytes, end - start)
      return piece
    }
    try {
      for await (const piece of inOrder(chunks, obtain)) {
        call.signal.throwIfAborted()
        doneBytes += piece.length
        if (isStream) report(doneBytes, end - start)
        yield piece
        if (cache.durable) context.buffers?.discardSoon(piece)
      }
    } finally {
      source?.close()
    }
  }
}

function chunksFor(manifest: Manifest, start: number, end: number): number[] {
  if (manifest.chunkCount === 0 || start === end) return []
  return between(Math.floor(start / CHUNK_BYTES), Math.ceil(end / CHUNK_BYTES))
}
