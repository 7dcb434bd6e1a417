import { firstIndex } from '../base/binary-search.ts'
import type { Deleted } from './format.ts'

type Range = [start: number, end: number]

/** With more ranges than this, one pass over all is quicker than inserting each. */
const MAX_INSERTS = 256

/**
 * The identities of deleted versions. They never lapse, so an object that turns up late brings nothing back. As
 * ranges they stay small: a writer has at most one more than it has versions that still count.
 */
export class Tombstones {
  readonly #byWriter = new Map<string, Range[]>()

  has(writer: string, seq: number): boolean {
    const ranges = this.#byWriter.get(writer) ?? []
    const range = ranges[firstIndex(ranges, ([, end]) => end > seq)]
    return range !== undefined && range[0] <= seq
  }

  add(writer: string, start: number, end: number): void {
    const ranges = this.#byWriter.get(writer) ?? []
    this.#byWriter.set(writer, ranges)
    const first = firstIndex(ranges, (it) => it[1] >= start)
    const touching = ranges.slice(
      first,
      firstIndex(ranges, (it) => it[0] > end),
    )
    ranges.splice(first, touching.length, [
      Math.min(start, touching[0]?.[0] ?? start),
      Math.max(end, touching.at(-1)?.[1] ?? end),
    ])
  }

  addAll(deleted: Deleted): void {
    for (const [writer, ranges] of deleted) {
      if (ranges.length > MAX_INSERTS)
        this.#byWriter.set(writer, union(this.#byWriter.get(writer) ?? [], ranges))
      else for (const [start, end] of ranges) this.add(writer, start, end)
    }
  }

  list(): Deleted {
    return [...this.#byWriter]
  }
}

function union(a: readonly Range[], b: readonly Range[]): Range[] {
  const ranges: Range[] = []
  for (const range of a.concat(b).sort((x, y) => x[0] - y[0])) {
    const last = ranges.at(-1)
    if (!last || last[1] < range[0]) ranges.push(range)
    else ranges[ranges.length - 1] = [last[0], Math.max(last[1], range[1])]
  }
  return ranges
}
