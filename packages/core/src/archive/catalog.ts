import { Entry } from './entry.ts'
import { type Deleted, type Index, isLater, type Listing, MARKER, TABLE, type Version } from './format.ts'
import { Tombstones } from './tombstones.ts'

/** A version that has not been deleted, and where it is. One that is still to be committed has no pack. */
export interface Copy extends Version {
  pack: Pack | undefined
  offset: number
}

/** The parts in one object: a data object, or the tail of an index object. */
export interface Pack {
  readonly name: string
  /** Where its parts begin in the object. */
  readonly start: number
  readonly bytes: number
  readonly copies: Set<Copy>
  liveBytes: number
  /** The latest index object that lists it. Each that does lists all its copies, so that one is enough. */
  listedIn: IndexObject
}

export interface IndexObject {
  readonly name: string
  readonly bytes: number
  /** How many versions it lists, whether or not they still count. */
  readonly versions: number
  readonly packs: Pack[]
  readonly deleted: Deleted
}

/**
 * What is where: the merge of the index objects, which gives the same result in any order and with any repeats. A
 * version counts unless some object deletes it, and it is in the latest pack that any object puts it in. So a copy
 * in another pack can never come to count again, and any gateway may delete it.
 *
 * `entries` also shows this gateway's changes that are still to be committed. The packs show only what is in the
 * bucket, so that compaction never drops a version whose replacement a crash could lose.
 */
export class Catalog {
  readonly entries = new Map<string, Entry<Copy>>()
  readonly packs = new Map<string, Pack>()
  readonly indexes = new Map<string, IndexObject>()
  /** The parts in `entries`, records included, and their bytes. */
  parts = 0
  bytes = 0
  readonly #tombstones = new Tombstones()
  readonly #byWriter = new Map<string, Map<number, Copy>>()
  readonly #onChange: (copy: Copy) => void

  /** `onChange` is told of each copy that comes into `entries` or leaves them. */
  constructor(onChange: (copy: Copy) => void = () => {}) {
    this.#onChange = onChange
  }

  /** Every writer that has ever committed anything. */
  writers(): Set<string> {
    return new Set([...this.#byWriter.keys(), ...this.#tombstones.list().map(([writer]) => writer)])
  }

  copiesOf(key: string, part: string): Copy[] {
    return this.entries.get(key)?.copiesOf(part) ?? []
  }

  /** The copy in the same entry that its writer wrote so many versions later. */
  neighbour({ key, writer, seq }: Copy, distance: number): Copy | undefined {
    const other = this.#byWriter.get(writer)?.get(seq + distance)
    return other?.key === key ? other : undefined
  }

  add({ key, part, writer, seq, length, value }: Version): Copy {
    const copy: Copy = { key, part, writer, seq, length, value, pack: undefined, offset: 0 }
    this.#byWriter.set(writer, (this.#byWriter.get(writer) ?? new Map()).set(seq, copy))
    const entry = this.entries.get(key) ?? new Entry()
    this.entries.set(key, entry)
    this.#count(entry, -1)
    entry.add(copy)
    this.#count(entry, 1)
    this.#onChange(copy)
    return copy
  }

  /** Takes a copy out of `entries`. It stays in its pack until its tombstone is in the bucket. */
  hide(copy: Copy): void {
    const entry = this.entries.get(copy.key)
    if (!entry) return
    this.#count(entry, -1)
    const wasHere = entry.delete(copy)
    this.#count(entry, 1)
    if (entry.size === 0) this.entries.delete(copy.key)
    if (wasHere) this.#onChange(copy)
  }

  /** Merges an index object that is in the bucket. `partsStart` is where its own parts begin. */
  merge(name: string, { listings, deleted }: Index, partsStart: number): void {
    if (this.indexes.has(name)) return
    const object: IndexObject = {
      name,
      bytes: partsStart + (listings.find((it) => !it.name)?.bytes ?? 0),
      versions: listings.reduce((sum, it) => sum + it.versions.length, 0),
      packs: [],
      deleted,
    }
    this.indexes.set(name, object)
    this.#tombstones.addAll(deleted)
    for (const [writer, ranges] of deleted) for (const range of ranges) this.#drop(writer, ...range)
    for (const listing of listings) this.#place(listing, object, listing.name ? MARKER.length : partsStart)
  }

  /** The object has left the bucket. */
  forget(name: string): void {
    this.indexes.delete(name)
    this.packs.delete(name)
  }

  #place({ name: given, bytes, versions }: Listing, listedIn: IndexObject, start: number): void {
    const name = given ?? listedIn.name
    const pack = this.packs.get(name) ?? { name, start, bytes, copies: new Set(), liveBytes: 0, listedIn }
    this.packs.set(name, pack)
    listedIn.packs.push(pack)
    if (isLater(listedIn.name, pack.listedIn.name)) pack.listedIn = listedIn
    for (const [version, offset] of versions) {
      if (this.#tombstones.has(version.writer, version.seq)) continue
      const copy = this.#byWriter.get(version.writer)?.get(version.seq) ?? this.add(version)
      if (copy.pack && isLater(copy.pack.name, name)) continue
      unpack(copy)
      copy.pack = pack
      copy.offset = offset
      pack.copies.add(copy)
      pack.liveBytes += copy.length
    }
  }

  #drop(writer: string, start: number, end: number): void {
    const copies = this.#byWriter.get(writer)
    if (!copies) return
    const seqs =
      end - start < copies.size ? Array.from({ length: end - start }, (_, i) => start + i) : copies.keys()
    for (const seq of seqs) {
      const copy = seq >= start && seq < end && copies.get(seq)
      if (!copy) continue
      copies.delete(seq)
      this.hide(copy)
      unpack(copy)
    }
  }

  #count({ size, bytes }: Entry<Copy>, sign: 1 | -1): void {
    this.parts += sign * size
    this.bytes += sign * bytes
  }
}

export function isRecord({ key }: Version): boolean {
  return key === TABLE
}

function unpack(copy: Copy): void {
  if (copy.pack?.copies.delete(copy)) copy.pack.liveBytes -= copy.length
  copy.pack = undefined
}
