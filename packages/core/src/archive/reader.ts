import type { Buffers } from '../base/buffers.ts'
import { KIB, MIB } from '../base/bytes.ts'
import type { Catalog, Copy, Pack } from './catalog.ts'
import type { ByteRange } from './contract.ts'
import { damaged } from './format.ts'
import type { Objects } from './objects.ts'

/** The most that is fetched along with one part, and how much of that is kept. The kernel caches a directory. */
const READ_AHEAD = {
  far: { blockBytes: 4 * MIB, cacheBytes: 48 * MIB },
  near: { blockBytes: 256 * KIB, cacheBytes: 4 * MIB },
}
/** A disk reads a part of this size as fast alone as with others. */
const LARGE_PART_BYTES = 64 * KIB
/** How far ahead of a reader who has gone from one block on to the next. */
const BLOCKS_AHEAD = 4

interface ReaderDeps {
  objects: Objects
  catalog: Catalog
  buffers: Buffers | undefined
  shared: boolean
}

/** Offsets count from the pack's first part. */
interface Span extends ByteRange {
  name: string
  /** Undefined if the object is gone. */
  bytes: Promise<Uint8Array | undefined>
}

/** Reads parts out of packs. An entry's neighbouring parts come in one request, and are kept for a while. */
export class PackReader {
  readonly #deps: ReaderDeps
  readonly #readAhead: { blockBytes: number; cacheBytes: number }
  readonly #byPack = new Map<string, Set<Span>>()
  /** The least recently used first. */
  readonly #spans = new Set<Span>()
  #cachedBytes = 0

  constructor(deps: ReaderDeps) {
    this.#deps = deps
    this.#readAhead = READ_AHEAD[deps.shared ? 'far' : 'near']
  }

  /** Undefined if the pack is gone. */
  async read(pack: Pack, copy: Copy): Promise<Uint8Array | undefined> {
    const range = rangeOf([copy])
    if (!this.#deps.shared && copy.length >= LARGE_PART_BYTES) return this.fetch(pack, range)
    const span = this.#cached(pack, range) ?? this.#fetchBlock(pack, copy)
    if (copy.length >= LARGE_PART_BYTES && copy.offset === span.start) this.#fetchAhead(copy)
    const bytes = await span.bytes
    return bytes && new Uint8Array(bytes.subarray(range.start - span.start, range.end - span.start))
  }

  /** For compaction, which must not push out what readers use. The bytes may be shared: copy them at once. */
  async readRange(pack: Pack, range: ByteRange): Promise<Uint8Array | undefined> {
    const span = this.#cached(pack, range)
    if (!span) return this.fetch(pack, range)
    return (await span.bytes)?.subarray(range.start - span.start, range.end - span.start)
  }

  async fetch(
    { name, start: first }: Pick<Pack, 'name' | 'start'>,
    { start, end }: ByteRange,
  ): Promise<Uint8Array | undefined> {
    if (start === end) return new Uint8Array()
    const bytes = await this.#deps.objects.get(name, { start: first + start, end: first + end })
    if (bytes && bytes.length !== end - start) throw damaged(name)
    return bytes
  }

  /** All the parts of a pack that has just been written or fetched, which the next compaction will need. */
  offer(name: string, parts: () => Uint8Array): void {
    if (!this.#deps.shared) return
    const bytes = parts()
    if (bytes.length > 0) this.#keep({ name, start: 0, end: bytes.length, bytes: Promise.resolve(bytes) })
  }

  forget(name: string): void {
    for (const span of this.#byPack.get(name) ?? []) this.#drop(span)
  }

  #cached({ name }: Pack, { start, end }: ByteRange): Span | undefined {
    for (const span of this.#byPack.get(name) ?? []) {
      if (span.start > start || span.end < end) continue
      this.#spans.delete(span)
      this.#spans.add(span)
      return span
    }
    return undefined
  }

  /** A blob's chunks were written one after another, across packs. A read of one range fetches no more than it needs. */
  #fetchAhead(copy: Copy): void {
    const before = this.#deps.catalog.neighbour(copy, -1)
    if (!before?.pack || !this.#cached(before.pack, rangeOf([before]))) return
    const partsInBlock = Math.ceil(this.#readAhead.blockBytes / copy.length)
    for (let block = 1; block <= BLOCKS_AHEAD; block++) {
      const next = this.#deps.catalog.neighbour(copy, block * partsInBlock)
      if (next?.pack && !this.#cached(next.pack, rangeOf([next]))) this.#fetchBlock(next.pack, next)
    }
  }

  #fetchBlock(pack: Pack, copy: Copy): Span {
    const { key, offset } = copy
    const entry = this.#deps.catalog.entries.get(key)
    // A pack may have thousands of small entries, and an entry thousands of packs.
    const near = entry && entry.size < pack.copies.size ? entry.copies() : [...pack.copies]
    const run = [copy, ...near].filter((it) => it.key === key && it.pack === pack)
    const first = rangeOf(run).start
    const blockOf = (at: number): number => Math.floor((at - first) / this.#readAhead.blockBytes)
    const range = rangeOf(run.filter((it) => blockOf(it.offset) === blockOf(offset)))
    const span = { name: pack.name, ...range, bytes: this.fetch(pack, range) }
    this.#keep(span)
    span.bytes.then(
      (bytes) => bytes ?? this.#drop(span),
      () => this.#drop(span),
    )
    return span
  }

  #keep(span: Span): void {
    this.#byPack.set(span.name, (this.#byPack.get(span.name) ?? new Set<Span>()).add(span))
    this.#spans.add(span)
    this.#cachedBytes += weightOf(span)
    for (const oldest of this.#spans) {
      if (this.#cachedBytes <= this.#readAhead.cacheBytes) break
      this.#drop(oldest)
    }
  }

  #drop(span: Span): void {
    if (!this.#spans.delete(span)) return
    this.#cachedBytes -= weightOf(span)
    const others = this.#byPack.get(span.name)
    if (others?.delete(span) && others.size === 0) this.#byPack.delete(span.name)
    // Those who wait for it take their copies in the turn in which it arrives.
    if (this.#deps.shared)
      span.bytes.then(
        (bytes) => bytes && this.#deps.buffers?.discardSoon(bytes),
        () => {},
      )
  }
}

/** From the first to the last of some copies in one pack. */
export function rangeOf(copies: readonly Pick<Copy, 'offset' | 'length'>[]): ByteRange {
  return {
    start: copies.reduce((least, it) => Math.min(least, it.offset), Number.POSITIVE_INFINITY),
    end: copies.reduce((most, it) => Math.max(most, it.offset + it.length), 0),
  }
}

/** A small span costs more than its bytes. */
function weightOf({ start, end }: Span): number {
  return end - start + 4 * KIB
}
