import { KIB, MIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { AboutSpace, Appeal, Listing, Ruling } from './spaces.pb.ts'

/** A page whose last entry is of the largest size. */
const PAGE_BYTES = 4 * MIB

// What a leaf asks its gateway about spaces, beside the sessions of their rosters and docs.
export const APPEAL = method(100, 'appeal', 'read', [Appeal, PAGE_BYTES], [Ruling, PAGE_BYTES])
export const LIST_SPACES = method(101, 'list-spaces', 'read', [AboutSpace, KIB], [Listing, 4 * MIB])
/** For members: what each of a space's docs, logs and files is charged. */
export const LIST_SIZES = method(102, 'list-sizes', 'read', [AboutSpace, KIB], [Listing, 14 * MIB])
/** Which of some keys are erased. It answers once the gateways have carried out the deletion of the space. */
export const LIST_ERASED = method(109, 'list-erased', 'read', [AboutSpace, 256 * KIB], [Listing, 512 * KIB])
/** The limit in spaces.proto. */
export const MAX_ASKED_KEYS = 4096
