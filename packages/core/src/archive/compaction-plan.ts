import { MIB } from '../base/bytes.ts'
import { type Catalog, type Copy, type IndexObject, isRecord, type Pack } from './catalog.ts'
import { DATA } from './format.ts'
import { byKey, MAX_VERSIONS } from './publisher.ts'

/** So many small index objects are let gather before they are merged. */
const MERGE_AT = 20
/** An entry is gathered once it is in more than so many short runs. A run is its parts in one pack. */
const MAX_SHORT_RUNS = 4
const LONG_RUN_BYTES = 4 * MIB

export interface Plan {
  /** The index objects to replace. */
  inputs: IndexObject[]
  /** The copies to write anew, in the order of their keys. */
  moves: Copy[]
}

/** The small index objects that are due to be merged, of those that `mayMerge`. */
export function dueToMerge(catalog: Catalog, mayMerge: (object: IndexObject) => boolean): IndexObject[] {
  const small = [...catalog.indexes.values()].filter((it) => it.versions < MAX_VERSIONS / 2 && mayMerge(it))
  return small.length < MERGE_AT ? [] : smallestTiers(small, (it) => it.bytes)
}

/** Replaces `due`, and every object of which less than the share `minLive` still counts. */
export function planCompaction(catalog: Catalog, due: readonly IndexObject[], minLive: number): Plan {
  const inputs = new Set(due)
  for (const object of catalog.indexes.values()) {
    const live = object.packs.reduce((sum, it) => sum + (it.listedIn === object ? it.copies.size : 0), 0)
    // Small ones soon have their turn, and may be another gateway's to merge.
    const isWorthIt = minLive === 1 || object.versions >= MAX_VERSIONS / 2
    if (isWorthIt && live < object.versions * minLive) inputs.add(object)
  }
  const moves = new Set<Copy>()
  for (const pack of catalog.packs.values()) {
    const isMoved = pack.name.startsWith(DATA)
      ? pack.liveBytes < pack.bytes * minLive
      : inputs.has(pack.listedIn)
    if (isMoved) for (const copy of pack.copies) moves.add(copy)
  }
  const keys = new Set([...moves].filter((it) => !isRecord(it)).map((it) => it.key))
  for (const key of keys) for (const copy of scattered(catalog, key, moves)) moves.add(copy)
  return { inputs: [...inputs], moves: [...moves].sort(byKey) }
}

/** The copies to move along with `moves`, so that an entry that is written bit by bit is read in few requests. */
function scattered(catalog: Catalog, key: string, moves: ReadonlySet<Copy>): Copy[] {
  const runs = new Map<Pack | 'moved', { bytes: number; copies: Copy[] }>()
  for (const copy of catalog.entries.get(key)?.copies() ?? []) {
    const where = moves.has(copy) ? 'moved' : copy.pack
    if (!where) continue
    const run = runs.get(where) ?? { bytes: 0, copies: [] }
    runs.set(where, run)
    run.bytes += copy.length
    run.copies.push(copy)
  }
  const short = [...runs.values()].filter((it) => it.bytes < LONG_RUN_BYTES)
  return short.length <= MAX_SHORT_RUNS
    ? []
    : smallestTiers(short, (it) => it.bytes).flatMap((it) => it.copies)
}

/**
 * Size-tiered merging: the smallest, up to the last that is at most twice all those below it. What is left grows
 * geometrically, so there are few, and each byte is rewritten only a logarithmic number of times.
 */
function smallestTiers<T>(items: T[], bytesOf: (item: T) => number): T[] {
  items.sort((a, b) => bytesOf(a) - bytesOf(b))
  let [count, below] = [0, 0]
  for (const [i, item] of items.entries()) {
    if (bytesOf(item) <= 2 * below) count = i + 1
    below += bytesOf(item)
  }
  return items.slice(0, count)
}
