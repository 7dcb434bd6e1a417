import type { SeedmeshError } from '../../base/errors.ts'
import type { HybridClock } from './hybrid-clock.ts'
import type { UnsignedUpdate, Update } from './update.ts'
import type { Change } from './value-codec.ts'

/** One call's write, before it is dated. */
export interface Draft {
  changes: readonly Change[]
  /** In a doc, a write to a path must be later than the entries of its parents, which have these names. */
  parents?: readonly string[]
  /** In a log, a tombstone takes the timestamp of what it removes. */
  timestamp?: number
  /** In a log, a snapshot must be later than all that it replaces. */
  after?: number
}

/** The peer whose drafts are dated. */
export interface Writer {
  time: HybridClock
  author: Uint8Array
  /** Of the log that it writes to. */
  maxEntries: number | undefined
  /** Its latest update, if that still counts. */
  last: Update | undefined
}

/** The update that carries a draft, and may carry others too, or why the draft is refused. */
export type Outcome = UnsignedUpdate | SeedmeshError

export function sizeOf(changes: readonly Change[]): number {
  return changes.reduce((sum, { name, value }) => sum + name.length + value.length, 0)
}
