// What blobs, files and docs need of remote pins. pins/ implements it, and the composition passes it in.

import type { Call } from './async/calls.ts'
import { invalidArgument, SeedmeshError } from './errors.ts'
import type { Key, PeerId, StorageKey } from './keys.ts'

/** Taken by the calls that make or open data. */
export interface PinOption {
  /**
   * By default a write pins what it writes at the gateways, unless that is pinned already. `false` leaves a cached
   * copy, which lasts while it is in demand. `'remote'` also pins what is only read, and renews a pin that exists.
   */
  pin?: 'remote' | false
  /** How long a new pin lasts. By default, until it is unpinned. */
  expiresInMs?: number
}

/** The pin that a write asks for. */
export interface PinIntent {
  /** Zero for never. */
  expiresInMs: number
  /** The app asked in so many words: it replaces the user's pin, and is refused where nothing can be kept. */
  explicit: boolean
  /**
   * For a blob of a folder: a random folder key, under which the folder's blobs are pinned for a while, until
   * its own key is known. Empty for any other blob.
   */
  draft: string
  /** The blob is that folder's index, so the folder's pin takes the place of the draft. */
  isIndex: boolean
  /** The key of the space that the pin belongs to, or empty. Only that space ends it. */
  space: string
}

/** Checks the options. Undefined for a write that is only to be cached. */
export function pinIntentOf({ pin, expiresInMs }: PinOption): PinIntent | undefined {
  if (pin !== undefined && pin !== false && pin !== 'remote')
    throw invalidArgument("pin must be 'remote' or false.")
  if (expiresInMs !== undefined && (pin === false || typeof expiresInMs !== 'number' || !(expiresInMs > 0))) {
    throw invalidArgument('expiresInMs must be a positive number of milliseconds, and needs a remote pin.')
  }
  if (pin === false) return undefined
  // A time too long to count is never.
  const lifeMs = expiresInMs && expiresInMs < 2 ** 48 ? Math.ceil(expiresInMs) : 0
  return { expiresInMs: lifeMs, explicit: pin === 'remote', draft: '', isIndex: false, space: '' }
}

export function notAnywhere(key: StorageKey): SeedmeshError {
  return new SeedmeshError('NOT_FOUND', `Neither this peer nor any that can be reached has all of ${key}.`)
}

/** This peer's user's pins at the gateways. */
export interface UserPins {
  /** Pins a key that the gateways have, or a blob or a folder that this peer can send them. */
  pin(key: StorageKey, intent: PinIntent, call: Call): Promise<void>
  /** Runs `work` with the intent for a folder's blobs. If that fails, what it has pinned is given up. */
  drafting<T>(intent: PinIntent, work: (intent: PinIntent) => Promise<T>): Promise<T>
}

/** How a gateway pins what is put. `writer` is a leaf that has joined it, or the gateway itself. */
export interface PutPins {
  /**
   * Asked before any of an upload is stored, with what it would be charged. Resolves to whether it will be kept,
   * and rejects with `QUOTA_EXCEEDED`. `isNew` says that it cannot be pinned already, as `key` can tell once known.
   */
  admit(
    writer: PeerId,
    intent: PinIntent,
    blob: { bytes: number; key?: Key; isNew?: boolean },
    signal: AbortSignal,
  ): Promise<boolean>
  /**
   * Pins a blob that was admitted and is whole here, and has its homes keep it. For a folder's index it resolves to
   * the folder's blobs that nobody has. While there are any, the folder is not pinned.
   */
  pin(
    writer: PeerId,
    intent: PinIntent,
    blob: { bytes: number; key: Key },
    signal: AbortSignal,
  ): Promise<Key[]>
}

/** How a gateway pins docs and logs, and charges their writers. `writer` is as in `PutPins`. */
export interface DocPins {
  userOf(writer: PeerId): string | undefined
  /** Whether it has any pin. A gateway that is not a home may give an answer that is half a minute old. */
  isKept(key: Key): boolean | Promise<boolean>
  /**
   * Pins a doc that is stored here for the writer's user, unless it has a pin. Resolves to false if it is only to
   * be cached, as that user's quota is 0. Rejects with `QUOTA_EXCEEDED`. For a `space`, only a pin of that space counts.
   */
  pin(key: Key, writer: PeerId, options?: { expiresInMs?: number; space?: string }): Promise<boolean>
  /**
   * How many bytes the writer's user may add. The answer may be some seconds old where it is at least
   * `wantedBytes`, so that only a write near the limit waits for it.
   */
  room(writer: PeerId, wantedBytes: number): number | Promise<number>
  /** How many restored bytes a kept doc's pinner may be given to pay for: what is left of half its quota. */
  roomForRestored(key: Key): Promise<number>
  /** Sets what each user pays for a kept doc, in all. Its earliest pin pays for `unownedBytes`. Only a home's word counts. */
  charge(key: Key, bytesByUser: ReadonlyMap<string, number>, unownedBytes: number): void
  /** Resolves when the charges are stored, so that a crash cannot leave a write uncharged. */
  flush(key: Key): Promise<void>
  /** Says that a write which this gateway took is kept. */
  written(key: Key, writer: PeerId): void
}
