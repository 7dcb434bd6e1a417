import { SeedmeshError } from '../base/errors.ts'

/** Raised by every release that changes a message. Peers of two versions do not work together. */
export const PROTOCOL_VERSION = 3

/**
 * Throws `FORBIDDEN`, which no peer retries, unless `version` is ours. `theirs` and `ours` name the two peers as
 * the reader of the error knows them. A peer that sends no version has 0.
 */
export function checkVersion(version: number, theirs: string, ours: string): void {
  if (version === PROTOCOL_VERSION) return
  const [older, newer] = version < PROTOCOL_VERSION ? [theirs, ours] : [ours, theirs]
  throw new SeedmeshError(
    'FORBIDDEN',
    `Upgrade Seedmesh in ${older}: it is of an older release than ${newer}, and the two cannot work together.`,
  )
}
