import { firstIndex } from '../base/binary-search.ts'
import type { Deleted } from './format.ts'

/**
 * The identities of deleted versions. They never lapse, so an object that turns up late brings nothing back. As
 * ranges they stay small: a writer has at most one more than it has versions that still count.
 */
export class Tombstones {
  readonly #byWriter = new Map<string, [number, number][]>()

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
    for (const [writer, ranges] of deleted) for (const [start, end] of ranges) this.add(writer, start, end)
  }

  list(): Deleted {
    return [...this.#byWriter]
  }
}
