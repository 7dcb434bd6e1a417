// The records of pins and blocks, which are one replicated set. This file has their rules and their rows on disk,
// and pin-index.ts indexes them in memory.

import { base32 } from 'multiformats/bases/base32'
import { utf8 } from '../../../base/bytes.ts'
import type { Crypto } from '../../../base/crypto.ts'
import { invalidArgument } from '../../../base/errors.ts'
import {
  indexKeyOf,
  isFolder,
  type Key,
  parseKey,
  parseStorageKey,
  type StorageKey,
} from '../../../base/keys.ts'
import { type RecordRules, TOMBSTONE_MS } from '../../../routing/gateway/records/contract.ts'
import type { RowLayout } from '../../../routing/gateway/records/store.ts'
import { PinRecord } from '../gateway-pins.pb.ts'

export type { PinRecord }

export { TOMBSTONE_MS }

export function newRecord(fields: Partial<PinRecord>): PinRecord {
  return {
    user: '',
    root: '',
    member: '',
    stamp: 0,
    ended: false,
    expires: 0,
    bytes: 0,
    sizedAt: 0,
    space: '',
    limit: 0,
    ...fields,
  }
}

/** Names the register. Keys have one length and hold no space, so any user's name can come last. */
export function idOf({ user, root, member }: Pick<PinRecord, 'user' | 'root' | 'member'>): string {
  // Joined, since a template would keep its pieces too.
  return [root, member, ' ', user].join('')
}

export function isBlock(record: PinRecord): boolean {
  return record.user === ''
}

/** What a user pays for its writes in a doc. It is no pin, and keeps nothing. */
export function isShare({ root, member }: PinRecord): boolean {
  return member === root
}

/** The cache entry that stands for a storage key. A folder is its index. */
export function entryOf(key: StorageKey): Key {
  return isFolder(key) ? indexKeyOf(key) : key
}

/** The cache entry that a pin keeps. A folder's own record keeps none: each of its blobs has a record. */
export function keptBy(record: PinRecord): Key | undefined {
  return isShare(record) ? undefined : entryNamedBy(record)
}

function entryNamedBy({ root, member }: PinRecord): Key | undefined {
  return (member || (isFolder(root as StorageKey) ? undefined : root)) as Key | undefined
}

/** Where a user's records are kept, as a key's are at its homes. */
export function accountKey(user: string): string {
  return `user ${user}`
}

/** A total order on the versions of one register. Of two that are made at once, the end wins. */
export function isNewer(a: PinRecord, b: PinRecord): boolean {
  const order =
    a.stamp - b.stamp ||
    Number(a.ended) - Number(b.ended) ||
    a.expires - b.expires ||
    a.sizedAt - b.sizedAt ||
    a.bytes - b.bytes
  return order > 0
}

export function isLive({ ended, expires }: PinRecord, nowMs: number): boolean {
  return !ended && (expires === 0 || expires > nowMs)
}

/** For a record from the network or the disk. */
export function checkRecord(record: PinRecord): PinRecord {
  const { root, member } = record
  const parse = isBlock(record) ? parseKey : parseStorageKey
  if (parse(root) !== root || (member && parseKey(member, isShare(record) ? 'doc' : 'blob') !== member)) {
    throw invalidArgument('The record of a pin is malformed.')
  }
  return record
}

export const PIN_RULES: RecordRules<PinRecord> = {
  codec: PinRecord,
  check: checkRecord,
  idOf,
  isNewer,
  // Without `sizedAt`, which each home of a doc sets by its own clock.
  versionOf: ({ stamp, ended, expires, bytes }) => `${stamp} ${ended} ${expires} ${bytes}`,
  forgetAtMs: ({ ended, stamp, expires }) =>
    (ended ? stamp : expires || Number.POSITIVE_INFINITY) + TOMBSTONE_MS,
  routingKeysOf: (record) =>
    isBlock(record) ? [] : [accountKey(record.user), entryNamedBy(record) ?? [], record.space || []].flat(),
}

/** Blocks come first, so that no pin is loaded which a block has deleted. */
const PREFIXES = { block: 'pins/block/', pin: 'pins/pin/', member: 'pins/member/' } as const

/** How the rows of one user's pins start, or with no user, those of all. They are sorted by key. */
export function rowsOfPins(crypto: Crypto, user: string, kind: 'pin' | 'member' = 'pin'): string {
  if (!user) return PREFIXES[kind]
  // A hash, since a row's name is ASCII and a user's is any text.
  return `${PREFIXES[kind]}${base32.baseEncode(crypto.sha256Sync(utf8(user)).subarray(0, 20))}/`
}

export function pinRows(crypto: Crypto): RowLayout<PinRecord> {
  return {
    prefixes: Object.values(PREFIXES),
    rowOf: ({ user, root, member }) =>
      (user ? rowsOfPins(crypto, user, member ? 'member' : 'pin') : PREFIXES.block) + root + member,
  }
}
