import { onAbort, sharedController } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { concat } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { BlobKey, Slice } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import { CHUNK_BYTES } from '../../blobs/model/manifest.ts'
import { readWhole } from '../../blobs/read/read-whole.ts'
import type { PickRange } from '../../blobs/read/reader.ts'
import { IN_FLIGHT } from '../../wire/limits.ts'
import type { FilesDeps } from '../deps.ts'
import type { Row } from './listing.ts'

/** Chunks are kept in memory until no packed file has been read for this long. */
const IDLE_MS = 1000
/** A gigabyte of small files. Beyond it, reading works without read-ahead. */
const MAX_KNOWN_CHUNKS = 4096
/** Read-ahead grows by so many chunks for each that is read in order. */
const RAMP = 4

type ChunkId = `${BlobKey}/${number}`

/**
 * Reads small files out of their packs. Hundreds share a chunk, so it is fetched and verified once for
 * them all, and a folder that is read in order gets sequential read-ahead, as on a disk.
 */
export class PackReader {
  readonly #deps: FilesDeps
  readonly #chunks = new LruMap<ChunkId, Uint8Array>(2 * IN_FLIGHT.bulk)
  readonly #flights = new SingleFlight<Uint8Array>()
  /** The order of the chunks in the folders that were listed last. */
  readonly #next = new LruMap<ChunkId, ChunkId>(MAX_KNOWN_CHUNKS)
  /** The last chunk of a run of reads in order, and how many came before it. */
  #run: { last: ChunkId; length: number } | undefined
  #readAhead = sharedController()
  #reads = 0
  #cancelIdle: Cancel | undefined

  constructor(deps: FilesDeps) {
    this.#deps = deps
    onAbort(deps.context.stopping, () => this.clear())
    // What is forgotten must not live on here.
    deps.cache.on('drop', ({ evicted }) => evicted || this.#chunks.clear())
  }

  learnOrder(rows: readonly Row[]): void {
    const order = new Set(rows.flatMap(({ key, slice }) => (slice ? chunksOf(key, slice) : [])))
    let previous: ChunkId | undefined
    for (const id of [...order].slice(0, MAX_KNOWN_CHUNKS)) {
      if (previous) this.#next.set(previous, id)
      previous = id
    }
  }

  /** The bytes are shared with other readers: copy them for the app. */
  async read(pack: BlobKey, slice: Slice, call: Call): Promise<Uint8Array> {
    const { cache, context } = this.#deps
    context.blocked.refuse(pack)
    cache.touch(pack)
    this.#reads++
    try {
      const chunks = await Promise.all(chunksOf(pack, slice).map((id) => this.#chunk(id, call)))
      const start = slice.offset % CHUNK_BYTES
      const parts = chunks.map((it, i) => it.subarray(i ? 0 : start, start + slice.length - i * CHUNK_BYTES))
      const bytes = parts.length === 1 ? (parts[0] as Uint8Array) : concat(parts)
      if (bytes.length === slice.length) return bytes
      throw new SeedmeshError('INVALID_KEY', `The key names more bytes than ${pack} has.`)
    } finally {
      if (--this.#reads === 0 && !context.stopping.aborted) {
        this.#cancelIdle?.()
        this.#cancelIdle = context.clock.after(IDLE_MS, () => this.#reads > 0 || this.clear())
      }
    }
  }

  clear(): void {
    this.#cancelIdle?.()
    this.#chunks.clear()
    this.#run = undefined
    this.#readAhead.abort()
    this.#readAhead = sharedController()
  }

  #chunk(id: ChunkId, call: Call): Uint8Array | Promise<Uint8Array> {
    const chunk = this.#chunks.touch(id) ?? this.#fetch(id, call.signal, call.progress)
    const run = this.#run
    if (run?.last === id) return chunk
    this.#run = { last: id, length: run && this.#next.get(run.last) === id ? run.length + 1 : 0 }
    let ahead = this.#next.get(id)
    for (let left = Math.min(IN_FLIGHT.bulk, this.#run.length * RAMP); ahead && left > 0; left--) {
      if (!this.#chunks.has(ahead) && !this.#flights.has(ahead)) {
        // A failure is met again by the read that needs the chunk.
        this.#fetch(ahead, this.#readAhead.signal).catch(() => {})
      }
      ahead = this.#next.get(ahead)
    }
    return chunk
  }

  #fetch(id: ChunkId, signal: AbortSignal, onProgress?: () => void): Promise<Uint8Array> {
    const { context, blobs } = this.#deps
    const [pack, index] = id.split('/')
    const start = Number(index) * CHUNK_BYTES
    const pick: PickRange = (size) => ({
      start: Math.min(size, start),
      end: Math.min(size, start + CHUNK_BYTES),
    })
    // Each reader that waits has a timeout of its own.
    const fetch = (signal: AbortSignal, progress: () => void): Promise<Uint8Array> =>
      context.calls.run('get', { signal, timeoutMs: Number.POSITIVE_INFINITY }, async (call) => {
        const chunk = await readWhole(
          await blobs.open(pack as BlobKey, pick, { ...call, progress }, () => {}),
        )
        if (!signal.aborted) this.#chunks.set(id, chunk)
        return chunk
      })
    return this.#flights.join(id, signal, fetch, onProgress)
  }
}

/** An empty file has a chunk too, so that its key is not found unless its pack is. */
function chunksOf(pack: BlobKey, { offset, length }: Slice): ChunkId[] {
  const ids: ChunkId[] = []
  let index = Math.floor(offset / CHUNK_BYTES)
  do ids.push(`${pack}/${index++}`)
  while (index * CHUNK_BYTES < offset + length)
  return ids
}
