import { firstIndex } from '../../base/binary-search.ts'
import { KIB, MIB } from '../../base/bytes.ts'
import { fingerprintOf, type LogList } from '../model/log-list.ts'
import type { Fingerprint } from '../model/merge-rule.ts'
import { newestFirst, type Update } from '../model/update.ts'
import { END_OF_TIME, type TimeRange } from '../model/window.ts'
import { groupBySize, type Plan, type Segment, type SegmentLog } from './segment-log.ts'

// A log's segments are the pages of an index by time: each has the updates of one stretch, and its name
// says which, how many, and their fingerprint. So the list of names answers for the whole log, and only the
// segments that a request or a merge touches are read. Tabs that write at once can leave segments that
// overlap. Those are read at once, and the next save joins them.

/** Small enough to read for a few entries, and to write again for one that is removed or comes late. */
const SEGMENT_BYTES = 128 * KIB
const NAME = /^u[a-z2-7]+(-[0-9a-z]+){6}$/
/** The most of a log that two peers compare in one go, and so must have in memory. */
const SLICE = { count: 8192, size: 4 * MIB }
/** Two copies of a log nearly always differ within so many of the newest entries, and most readers want no more. */
export const RECENT_ENTRIES = 256

/** What a segment's name says. Both timestamps are included. */
export interface Extent extends Fingerprint {
  name: string
  first: number
  last: number
  count: number
  /** It has been read once, and had no snapshot. */
  lacksSnapshot?: boolean
}

export function namesExtent(name: string): boolean {
  return NAME.test(name)
}

export function extentOf(name: string): Extent {
  const numbers = name.split('-').map((it) => Number.parseInt(it, 36))
  const [, first = 0, last = 0, count = 0, size = 0, high = 0, low = 0] = numbers
  return { name, first, last, count, size, high, low, fieldDigest: 0 }
}

/** What `extentOf` reads, for a segment of these updates. */
export function describeExtent(updates: readonly Update[]): string {
  const { high, low, size } = fingerprintOf(updates)
  const numbers = [
    updates[0]?.timestamp,
    updates.at(-1)?.timestamp,
    updates.length,
    size,
    high >>> 0,
    low >>> 0,
  ]
  return numbers.map((it) => `-${it?.toString(36)}`).join('')
}

/** The segments that are in memory, oldest first. */
export function loadedExtents(segments: SegmentLog): (Segment & Extent)[] {
  return [...segments.loaded.values()].map((it) => ({ ...it, ...extentOf(it.name) })).sort(byFirst)
}

/** Which segments a save replaces, and by which. */
export function planExtents(
  { state, segments, unloaded }: { state: LogList; segments: SegmentLog; unloaded: readonly Extent[] },
  unsaved: readonly Update[],
  whole: boolean,
): Plan {
  const loaded = loadedExtents(segments)
  const touched = [...unsaved.map((it) => it.timestamp), ...state.displaced.splice(0)].sort((a, b) => a - b)
  const oldest = state.records[0]?.update.timestamp ?? END_OF_TIME
  const replaced = new Set(overlapping(loaded))
  for (const it of loaded) {
    const changed = (touched[firstIndex(touched, (at) => at >= it.first)] ?? END_OF_TIME) <= it.last
    // What `maxEntries` drops is erased once it is half of a segment, not at every append.
    const halfDropped = it.first < oldest && 2 * state.between(it.first, it.last + 1).length <= it.count
    if (whole || changed || halfDropped) replaced.add(it)
  }
  // Size-tiered compaction of the newest segments, so that an append does not write a full one.
  let bytes = sizeOf(unsaved)
  for (const it of [...loaded].reverse()) {
    if (it.bytes >= SEGMENT_BYTES / 2 || it.bytes > 2 * bytes) break
    bytes += it.bytes
    replaced.add(it)
  }
  const updates = segments.updatesFor(state, [...replaced], unsaved, whole).sort((a, b) => newestFirst(b, a))
  const kept = [...loaded.filter((it) => !replaced.has(it)), ...unloaded].sort(byFirst)
  // A new segment never reaches across one that is kept.
  const runs = new Map<number, Update[]>()
  for (const update of updates) {
    const gap = firstIndex(kept, (it) => it.first > update.timestamp)
    if (!runs.get(gap)?.push(update)) runs.set(gap, [update])
  }
  const groups = [...runs.values()].flatMap((run) => {
    // Cut evenly, as a B-tree splits a page: a full segment and a tiny one would split again at once.
    const total = sizeOf(run)
    return groupBySize(state, run, total / Math.ceil(total / SEGMENT_BYTES))
  })
  return { replaced: [...replaced], groups }
}

/** Where to divide a range that has more than so many slices, or else zero. */
export function cutExtents(extents: readonly Extent[], range: TimeRange, slices: number): number {
  const inside = extents.filter((it) => touches(it, range)).sort(byFirst)
  const fits = (unit: 'count' | 'size'): boolean =>
    inside.reduce((sum, it) => sum + it[unit], 0) <= slices * SLICE[unit]
  if (fits('count') && fits('size')) return 0
  let at = inside.length >> 1
  if (range.until === END_OF_TIME) {
    // Readers wait for the newest entries, so those are a small slice of their own.
    let count = 0
    const recent = inside.findLastIndex((it) => {
      count += it.count
      return count > RECENT_ENTRIES
    })
    at = Math.max(at, recent)
  }
  const cut = inside[at]?.first ?? 0
  return at > 0 && cut > range.since ? cut : 0
}

/** Those of `sorted`, which is oldest first, that share a timestamp with another. */
export function overlapping<T extends Extent>(sorted: readonly T[]): T[] {
  let reach = -1
  return sorted.filter((it, at) => {
    const overlaps = it.first <= reach || it.last >= (sorted[at + 1]?.first ?? END_OF_TIME)
    reach = Math.max(reach, it.last)
    return overlaps
  })
}

export function touches({ first, last }: Extent, { since, until }: TimeRange): boolean {
  return last >= since && first < until
}

export function byFirst(a: Extent, b: Extent): number {
  return a.first - b.first
}

function sizeOf(updates: readonly Update[]): number {
  return updates.reduce((sum, it) => sum + it.bytes.length, 0)
}
