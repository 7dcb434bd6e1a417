import { firstIndex } from '../../base/binary-search.ts'
import { MIB } from '../../base/bytes.ts'
import type { Write } from '../../cache/contract.ts'
import { yieldOnGateway } from '../context.ts'
import type { DocDescriptor } from '../model/descriptor.ts'
import { fingerprintOf, LogList } from '../model/log-list.ts'
import { firstIdAt } from '../model/log-record.ts'
import type { Fingerprint, Merged } from '../model/merge-rule.ts'
import { MAX_LEAD_MS, type Update } from '../model/update.ts'
import { NO_BYTES } from '../model/value-codec.ts'
import { END_OF_TIME, type SyncWindow, type TimeRange } from '../model/window.ts'
import {
  byFirst,
  cutExtents,
  describeExtent,
  type Extent,
  extentOf,
  loadedExtents,
  namesExtent,
  overlapping,
  planExtents,
  touches,
} from './extents.ts'
import type { Layout, LayoutHost, TimeIndex } from './layout.ts'
import { SegmentLog } from './segment-log.ts'

/** Past this, the segments that nothing needs now leave memory. */
const MEMORY_BYTES = 32 * MIB
const READ_AT_ONCE = 8
/** An empty part with this name and a timestamp says how far back unacknowledged writes may go. */
const UNSENT_PREFIX = 'w'

type Wanted = (extent: Extent) => boolean
const NONE: Wanted = () => false

/**
 * Pages a log's segments in and out, so that its cost follows what is asked of it, not the length of the log.
 * A segment is always read before anything in its stretch is merged.
 */
export class LogLayout implements Layout<LogList>, TimeIndex {
  readonly state: LogList
  readonly segments: SegmentLog
  readonly index = this
  /** The segments that are not in memory, oldest first. */
  unloaded: Extent[] = []
  writtenSince = END_OF_TIME
  readonly #host: LayoutHost
  #unsentParts: string[] = []
  /** Set when the parts have been listed, which may show what another tab has stored. */
  #listed = false
  /** What other tabs store from this timestamp on is read at once. */
  #followedSince = END_OF_TIME
  #reading = false

  constructor(host: LayoutHost) {
    this.#host = host
    this.state = new LogList(host.deps.hash, () => host.descriptor)
    this.segments = new SegmentLog(host.deps, host.key, {
      select: (unread) => this.#select(unread),
      describe: describeExtent,
      plan: (unsaved, whole) => planExtents(this, unsaved, whole),
    })
  }

  get unsentSince(): number {
    const { deps, key } = this.#host
    const stored = deps.cache.peek(key)?.unacknowledged ? this.#unsentParts : []
    return Math.min(this.writtenSince, ...stored.map((it) => Number.parseInt(it.slice(1), 36)))
  }

  get oldestTimestamp(): number {
    const loaded = this.state.records[0]?.update.timestamp
    return Math.min(loaded ?? END_OF_TIME, this.unloaded[0]?.first ?? END_OF_TIME)
  }

  async read(): Promise<Merged> {
    return this.#readWhere(NONE, await this.#merge())
  }

  async save(descriptor: DocDescriptor, write: Write): Promise<boolean> {
    const unsent = write.flags?.unacknowledged
    const put =
      unsent && this.writtenSince < END_OF_TIME ? [UNSENT_PREFIX + this.writtenSince.toString(36)] : []
    const remove = unsent === false ? this.#unsentParts : []
    const parts = { put: put.map((it) => [it, NO_BYTES] as const), delete: remove }
    const held = await this.segments.save(this.state, descriptor, { ...write, ...parts })
    if (!held) return false
    this.#unsentParts = unsent === false ? [] : [...new Set([...this.#unsentParts, ...put])]
    this.#pageOut(NONE)
    return true
  }

  updates(range: TimeRange): Promise<Update[]> {
    if (range.until === END_OF_TIME) this.#follow(range.since)
    return this.#withLoaded(
      (it) => touches(it, range),
      () => this.state.between(range.since, range.until),
    )
  }

  summarize(range: TimeRange): Promise<Fingerprint> {
    const { state } = this
    const inside: Wanted = (it) => it.first >= range.since && it.last < range.until
    return this.#withLoaded(
      (it) => touches(it, range) && !inside(it),
      () => {
        const all = range.since === 0 && range.until === END_OF_TIME
        const sum = all ? { ...state.fingerprint } : fingerprintOf(state.between(range.since, range.until))
        for (const { high, low, size } of this.unloaded.filter(inside)) {
          sum.high ^= high
          sum.low ^= low
          sum.size += size
        }
        return sum
      },
    )
  }

  async locate({ since, last }: SyncWindow): Promise<number> {
    let floor = since
    // A step for each segment that is not in memory, so that those already counted may leave it again.
    for (let left = last; left > 0 && floor > 0; ) {
      await this.#withLoaded(
        (it) => it.first < floor && it.last >= floor - 1,
        () => {
          const loadedSince = (this.unloaded.findLast((it) => it.first < floor)?.last ?? -1) + 1
          const found = this.state.visibleBefore(firstIdAt(floor), left, loadedSince)
          left -= found.length
          floor = left > 0 ? loadedSince : (found.at(-1)?.update.timestamp ?? 0)
        },
      )
    }
    // Entries from a clock that is ahead must not push the window past those that are written now.
    const now = this.#host.deps.time.nowTimestamp()
    if (floor < END_OF_TIME && floor > now + MAX_LEAD_MS * 1000) floor = now - MAX_LEAD_MS * 1000
    return this.oldestTimestamp < floor ? floor : 0
  }

  cut(range: TimeRange, slices: number): number {
    return cutExtents([...this.unloaded, ...loadedExtents(this.segments)], range, slices)
  }

  prepare(updates: readonly Update[]): Promise<void> {
    const times = updates.map((it) => it.timestamp).sort((a, b) => a - b)
    const hasPlace: Wanted = (it) =>
      (times[firstIndex(times, (at) => at >= it.first)] ?? END_OF_TIME) <= it.last
    if (!this.#host.descriptor?.compactable) return this.#withLoaded(hasPlace, () => {})
    // A snapshot may cover any entry, and any newer snapshot may cover an entry.
    const coversAny = updates.some(isSnapshot)
    const mayCover: Wanted = (it) => !it.lacksSnapshot && it.last >= (times[0] ?? END_OF_TIME)
    return this.#withLoaded(
      (it) => coversAny || hasPlace(it) || mayCover(it),
      () => {},
    )
  }

  dropUnloaded(): void {
    this.unloaded = []
  }

  #select(unread: string[]): string[] {
    this.#listed = true
    this.#unsentParts = unread.filter((it) => it.startsWith(UNSENT_PREFIX))
    this.unloaded = unread.filter(namesExtent).map(extentOf).sort(byFirst)
    // Reading a part of another shape refuses it, as from a newer version.
    return unread.filter((it) => !namesExtent(it) && !it.startsWith(UNSENT_PREFIX))
  }

  #follow(since: number): void {
    this.#followedSince = Math.min(this.#followedSince, since)
  }

  /** Calls `use` at a moment when every wanted segment is in memory, and none is half read. */
  async #withLoaded<T>(wanted: Wanted, use: () => T): Promise<T> {
    if (!this.#reading && !this.state.overLimit && !this.unloaded.some(wanted)) return use()
    return this.#host.queue.run(async () => {
      const news = await this.#readWhere(wanted, { updates: [], fields: new Set(), limitExceeded: false })
      this.#host.owner.merged(news, undefined)
      return use()
    })
  }

  /** Reads until no unloaded segment is wanted. Only what another tab has stored is added to `news`. */
  async #readWhere(wanted: Wanted, news: Merged): Promise<Merged> {
    const { state } = this
    let isDue = wanted
    this.#reading = true
    try {
      for (let round = 0; ; round++) {
        if (this.#listed) isDue = this.#dueAfterListing(wanted)
        this.#listed = false
        let due = this.unloaded.filter(isDue).slice(0, READ_AT_ONCE)
        if (due.length === 0) {
          this.#countUnloaded()
          if (!state.overLimit) return news
          due = this.unloaded.slice(0, 1)
        } else this.#pageOut(isDue)
        if (round > 0) await yieldOnGateway(this.#host.deps.context)
        // A segment must not count both as loaded and as unloaded, or `maxEntries` would drop too much.
        state.setUnloaded(0, 0)
        const merged = await this.#merge(due.map((it) => it.name))
        this.unloaded = this.unloaded.filter((it) => !due.includes(it))
        if (isDue === wanted) continue
        for (const update of merged.updates) news.updates.push(update)
        for (const id of merged.fields) news.fields.add(id)
      }
    } finally {
      this.#reading = false
    }
  }

  async #merge(only?: string[]): Promise<Merged> {
    const { updates, accept } = await this.segments.read(only)
    accept()
    return this.state.merge(updates)
  }

  /** The newest segment, those that are followed or unsent, and those whose names alone would mislead. */
  #dueAfterListing(wanted: Wanted): Wanted {
    const { unloaded, state } = this
    this.#follow(Math.min(this.unsentSince, Math.max(state.timestamp, unloaded.at(-1)?.first ?? 0)))
    const overlaps = new Set(overlapping(unloaded))
    return (it) =>
      wanted(it) ||
      it.last >= this.#followedSince ||
      overlaps.has(it) ||
      state.between(it.first, it.last + 1).length > 0
  }

  /** The newest segment stays, since appends go there, and so does a snapshot, which decides on older entries. */
  #pageOut(wanted: Wanted): void {
    const { state, segments } = this
    if (state.memoryBytes <= MEMORY_BYTES) return
    const heldSince = this.#host.owner.heldSince()
    if (heldSince === 0) return
    for (const segment of loadedExtents(segments).slice(0, -1)) {
      const extent = { ...extentOf(segment.name), lacksSnapshot: true }
      if (extent.last >= heldSince || wanted(extent)) continue
      const updates = state.between(extent.first, extent.last + 1)
      const isStored = updates.length === extent.count && updates.every((it, at) => it.id === segment.ids[at])
      if (!isStored || updates.some(isSnapshot)) continue
      state.unload(extent.first, extent.last + 1)
      segments.forget(segment)
      this.unloaded.push(extent)
      this.#followedSince = Math.max(this.#followedSince, extent.last + 1)
    }
    this.unloaded.sort(byFirst)
    this.#countUnloaded()
  }

  #countUnloaded(): void {
    const count = this.unloaded.reduce((sum, it) => sum + it.count, 0)
    this.state.setUnloaded(count, this.unloaded[0]?.first ?? 0)
  }
}

function isSnapshot({ entries }: Update): boolean {
  return entries.length > 1
}
