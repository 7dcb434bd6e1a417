// What blobs, files and docs need of remote pins. pins/ implements it, and the composition passes it in.

import type { Call } from './async/calls.ts'
import type { Key, PeerId, StorageKey } from './keys.ts'
import { checkName } from './option-names.ts'

/** Asked before a write sends anything, so that what would pass the quota is refused before its upload. */
export interface PutGuard {
  /**
   * Asks for room for a write whose size is known. It resolves to false if there is none, but the data may be
   * pinned already, which only its key can tell: then send no chunk before `keep` has agreed.
   */
  allow(bytes: number, call: Call): Promise<boolean>
  /** Asks for room for all that a stream has given so far. It rejects to refuse. */
  extend(bytes: number, call: Call): Promise<void>
  /** Called once a key is known, before any gateway is asked to store it. It rejects to refuse. */
  keep(key: Key, bytes: number, call: Call): Promise<void>
}

export interface Written {
  key: StorageKey
  /** The write was over its quota, so only a pin that the user has already may be renewed. */
  renewOnly?: boolean
}

/** Runs `write` at once, and then pins its key at the gateways, with no moment at which it can be evicted. */
export type PinRemotely = <T extends Written>(
  call: Call,
  write: (guard: PutGuard) => Promise<T>,
  options?: { expiresInMs?: number; report?(bytes: number, totalBytes: number | undefined): void },
) => Promise<T>

/** Taken by the calls that make or open data. */
export interface PinOption {
  /** `'remote'` pins it at the gateways too, with no moment at which it can be evicted. */
  pin?: 'remote'
}

/** Checks the option. */
export function wantsPin({ pin }: PinOption): boolean {
  if (pin !== undefined && pin !== null) checkName(pin, ['remote'], 'value of pin')
  return pin === 'remote'
}

/** How a gateway holds pinned docs and logs to their users' quotas. */
export interface DocQuota {
  /** False if this gateway is a home of the key, and so knows that it has no pin. */
  mayBePinned(key: Key): boolean
  /**
   * How large a doc or a log of `size` bytes may grow: `Infinity` unless it is pinned. The answer may be
   * some seconds old where it is at least `wanted`, so that only a write near the limit waits for it.
   */
  maxSize(key: Key, size: number, wanted: number, writer: PeerId): number | Promise<number>
  /** Reports a change to a doc or a log, so that its pins are charged. `size` is called only if it has any. */
  changed(key: Key, size: () => Promise<number>): void
  /** Resolves when what its pins are charged is on disk, so that a crash cannot leave a write uncharged. */
  flush(key: Key): Promise<void>
}
