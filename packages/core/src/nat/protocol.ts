import { KIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { DialBack, DialledBack, PeerInfo, RegisterReply, Seek } from './nat.pb.ts'

export const REGISTER = method(60, 'register', 'read', [PeerInfo, 16 * KIB], [RegisterReply, KIB])
export const DIAL_BACK = method(61, 'dial-back', 'read', [DialBack, KIB], [DialledBack, KIB])

/** Fails with `NOT_FOUND` if the leaf is joined to no gateway of the network. */
export const FIND_PEER = method(62, 'introduce', 'read', [Seek, KIB], [PeerInfo, 16 * KIB])
