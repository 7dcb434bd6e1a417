import { firstIndex } from '../../base/binary-search.ts'

/**
 * The log entries that a snapshot replaces, as a version vector with gaps. For each stream it has sorted,
 * separate ranges of sequence numbers, so its size depends on how many streams wrote, not on how much.
 */
export type Coverage = ReadonlyMap<string, readonly SequenceRange[]>

/** Both ends are included. */
type SequenceRange = readonly [from: number, to: number]

/** One range of one stream. A snapshot stores its coverage as a list of these. */
export type Span = readonly [stream: string, from: number, to: number]

/** The union of the spans. */
export function coverageOf(spans: readonly Span[]): Coverage {
  const coverage = new Map<string, [number, number][]>()
  for (const [stream, from, to] of [...spans].sort((a, b) => a[1] - b[1])) {
    const ranges = coverage.get(stream) ?? []
    coverage.set(stream, ranges)
    const last = ranges.at(-1)
    if (last && from <= last[1] + 1) last[1] = Math.max(last[1], to)
    else ranges.push([from, to])
  }
  return coverage
}

export function spansOf(coverage: Coverage | undefined): Span[] {
  return [...(coverage ?? [])].flatMap(([stream, ranges]) => ranges.map((it): Span => [stream, ...it]))
}

export function coversSpan(coverage: Coverage, [stream, from, to]: Span): boolean {
  const ranges = coverage.get(stream) ?? []
  const range = ranges[firstIndex(ranges, ([, end]) => end >= to)]
  return range !== undefined && range[0] <= from
}

export function isSpan(value: unknown): value is Span {
  if (!Array.isArray(value) || value.length !== 3) return false
  const [stream, from, to] = value
  return typeof stream === 'string' && Number.isSafeInteger(from) && Number.isSafeInteger(to) && from <= to
}
