import { KIB, MIB } from '../../base/bytes.ts'
import { recordMethods } from '../../routing/gateway/protocol.ts'
import { type Codec, method } from '../../wire/contract.ts'
import {
  AccountRequest,
  BlockReply,
  BlockRequest,
  Ended,
  Json,
  Keep,
  OtherPins,
  OtherPinsRequest,
  Prepare,
  Prepared,
  Records,
  Usage,
  UserList,
} from './gateway-pins.pb.ts'

/** These repeat the limits in the two schemas. */
export const BATCH = 256
export const MAX_MISSING = 16_384

const USER: [Codec<AccountRequest>, number] = [AccountRequest, 32 * KIB]
const NOTHING: [Codec<Json>, number] = [Json, KIB]

// An operator's.
export const LIST_ALL_PINS = method(85, 'list-all-pins', 'admin', USER, [Records, MIB])
export const BLOCK = method(86, 'block', 'admin', [BlockRequest, KIB], [BlockReply, 32 * MIB])
export const STATUS = method(87, 'status', 'admin', NOTHING, [Json, 4 * MIB])
export const LIST_USERS = method(81, 'list-users', 'admin', NOTHING, [UserList, 32 * MIB])
/** Ends the pin of `root` of the user with that name, or with no name, everyone's. */
export const END_PINS = method(89, 'end-pins', 'admin', USER, [Ended, KIB])
export const ERASE_USER = method(80, 'erase-user', 'admin', USER, [Ended, 32 * MIB])

// To a user's home.
/** Reads a user's account, after acting on it. */
export const ACCOUNT = method(90, 'account', 'gateway', USER, [Usage, MIB])
/** A page of one user's pins, or with no user, of all that the receiver has. */
export const READ_RECORDS = method(92, 'read-pins', 'gateway', USER, [Records, MIB])
export const READ_USERS = method(91, 'read-users', 'gateway', NOTHING, [UserList, 32 * MIB])
export const ERASE_ACCOUNT = method(98, 'erase-account', 'gateway', USER, [Ended, 32 * MIB])

// To a key's home.
/** Some of the pins of `root`. */
export const PINS_OF = method(99, 'pins-of', 'gateway', USER, [Records, MIB])
export const PREPARE = method(93, 'prepare-pin', 'gateway', [Prepare, 32 * KIB], [Prepared, 32 * KIB])
/** Whether any user pins `root`. */
export const IS_PINNED = method(94, 'is-pinned', 'gateway', USER, [Usage, KIB])
export const OTHER_PINS = method(88, 'other-pins', 'gateway', [OtherPinsRequest, 32 * KIB], [OtherPins, MIB])
/** Has the receiver keep the keys of these pins. */
export const KEEP = method(97, 'keep-pinned', 'gateway', [Keep, 256 * KIB], NOTHING)

// To a space's home.
/** Gives the pins of `user` in `space` to another of its users. The reply says whether there is one. */
export const BEQUEATH = method(30, 'bequeath', 'gateway', USER, [Usage, KIB])

// To either, and between neighbours.
export const { write: WRITE_RECORDS, compare: COMPARE_RECORDS } = recordMethods(95, 'pins')
