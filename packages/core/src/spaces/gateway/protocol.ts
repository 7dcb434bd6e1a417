import { KIB, MIB } from '../../base/bytes.ts'
import { recordMethods } from '../../routing/gateway/protocol.ts'
import { type Codec, method } from '../../wire/contract.ts'
import { AboutSpace, Listing } from '../spaces.pb.ts'

const ABOUT: [Codec<AboutSpace>, number] = [AboutSpace, KIB]

/** Answers when every gateway that follows the roster through the receiver has all that the receiver has. */
export const SETTLE = method(103, 'settle-roster', 'gateway', ABOUT, ABOUT)

// To a space's home.
/** Answers when what the roster has erased is gone, and its members' records are current. */
export const TIDY = method(104, 'tidy-space', 'gateway', ABOUT, ABOUT)
export const READ_SIZES = method(105, 'read-sizes', 'gateway', ABOUT, [Listing, 14 * MIB])

// To an author's home.
export const READ_MEMBERSHIPS = method(106, 'read-memberships', 'gateway', ABOUT, [Listing, 4 * MIB])

export const MEMBERSHIP_METHODS = recordMethods(107, 'memberships')
