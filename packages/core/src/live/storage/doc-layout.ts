import { KIB, MIB } from '../../base/bytes.ts'
import type { Write } from '../../cache/contract.ts'
import { yieldOnGateway } from '../context.ts'
import { docTooLarge } from '../errors.ts'
import type { DocDescriptor } from '../model/descriptor.ts'
import { LwwMap } from '../model/lww-map.ts'
import type { Merged, MergeRule } from '../model/merge-rule.ts'
import { newestFirst, type Update } from '../model/update.ts'
import type { Layout, LayoutHost } from './layout.ts'
import { groupBySize, type Plan, type Segment, SegmentLog } from './segment-log.ts'

const SEGMENT_BYTES = MIB
/** Smaller segments are merged into the next that is written, if it is about as large (size-tiered compaction). */
const SMALL_BYTES = 64 * KIB
const MERGED_AT_ONCE = 4096

/** A doc's segments are in no order, since any write may replace any other. All of them are read. */
export class DocLayout implements Layout<LwwMap> {
  readonly state = new LwwMap()
  readonly segments: SegmentLog
  readonly #host: LayoutHost

  constructor(host: LayoutHost) {
    this.#host = host
    this.segments = new SegmentLog(host.deps, host.key, {
      plan: (unsaved, whole) => planUnordered(this.state, this.segments, unsaved, whole),
    })
  }

  async read(): Promise<Merged> {
    const { updates, accept } = await this.segments.read()
    const all: Merged = { updates: [], fields: new Set(), limitExceeded: false }
    updates.sort(newestFirst)
    for (let at = 0; at < updates.length; at += MERGED_AT_ONCE) {
      if (at > 0) await yieldOnGateway(this.#host.deps.context)
      const merged = this.state.merge(updates.slice(at, at + MERGED_AT_ONCE))
      all.updates.push(...merged.updates)
      for (const field of merged.fields) all.fields.add(field)
      all.limitExceeded ||= merged.limitExceeded
    }
    if (all.limitExceeded) this.#host.owner.report(docTooLarge('The writes of another tab'))
    else accept()
    return all
  }

  save(descriptor: DocDescriptor, write: Write): Promise<boolean> {
    return this.segments.save(this.state, descriptor, write)
  }
}

/** Writes what is unsaved, with the `outdated` segments and the small ones. */
export function planUnordered(
  state: MergeRule,
  segments: SegmentLog,
  unsaved: readonly Update[],
  whole: boolean,
  outdated: readonly Segment[] = [],
): Plan {
  const loaded = [...segments.loaded.values()]
  const replaced = whole ? loaded : [...new Set([...outdated, ...segmentsToCompact(loaded, unsaved)])]
  const updates = segments.updatesFor(state, replaced, unsaved, whole)
  return { replaced, groups: groupBySize(state, updates, SEGMENT_BYTES) }
}

function segmentsToCompact(loaded: readonly Segment[], unsaved: readonly Update[]): Segment[] {
  let bytes = unsaved.reduce((sum, it) => sum + it.bytes.length, 0)
  return loaded
    .filter((it) => it.bytes < SMALL_BYTES)
    .sort((a, b) => a.bytes - b.bytes)
    .filter((it) => {
      if (it.bytes > 2 * bytes) return false
      bytes += it.bytes
      return true
    })
}
