import { KIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { Announce, Announced, FindHolders, Holders } from './routing.pb.ts'

/** The most keys in one list of a message, as the schemas say. */
export const BATCH_KEYS = 256
/** A gateway lists this many keys for one leaf: those that it announced last. */
export const MAX_KEYS_PER_LEAF = 20_000

export const ANNOUNCE = method(40, 'announce', 'read', [Announce, 32 * KIB], [Announced, KIB])
export const FIND_HOLDERS = method(43, 'find-holders', 'read', [FindHolders, KIB], [Holders, 8 * KIB])
