// A log is synced by windows, so that a reader of its newest entries pays for those alone. A doc's window
// is always the whole doc.

/** Later than every timestamp. */
export const END_OF_TIME = Number.MAX_SAFE_INTEGER

/** The updates from the timestamp `since` on, and the `last` visible entries before those. */
export interface SyncWindow {
  readonly since: number
  readonly last: number
}

/** The timestamps from `since` up to, but without, `until`. */
export interface TimeRange {
  readonly since: number
  readonly until: number
}

export const WHOLE: SyncWindow = { since: 0, last: 0 }
export const NOTHING: SyncWindow = { since: END_OF_TIME, last: 0 }
export const ALL_TIME: TimeRange = { since: 0, until: END_OF_TIME }

/** What a log is opened with. For no entry at all, the newest one says where to follow from. */
export function initialWindow(last: number | undefined): SyncWindow {
  return last === undefined ? WHOLE : { since: END_OF_TIME, last: Math.max(1, last) }
}

/** A window that has both. */
export function joinWindows(a: SyncWindow, b: SyncWindow): SyncWindow {
  return { since: Math.min(a.since, b.since), last: Math.max(a.last, b.last) }
}

export function containsWindow(outer: SyncWindow, inner: SyncWindow): boolean {
  return outer.since === 0 || (outer.since <= inner.since && outer.last >= inner.last)
}

/** A message leaves `until` at zero for no end. */
export function rangeOf({ since, until }: TimeRange): TimeRange {
  return { since, until: until || END_OF_TIME }
}
