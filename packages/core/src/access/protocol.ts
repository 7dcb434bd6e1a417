import { KIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { CurrentSession, Join, Joined, Revoke, Revoked, Vouch, Vouched, WhichSession } from './access.pb.ts'
import { MAX_TOKEN_BYTES } from './token.ts'

/** Room for a JSON Web Token with many claims. */
export const SESSION_BYTES = 16

export const JOIN = method(1, 'join', 'anyone', [Join, MAX_TOKEN_BYTES + KIB], [Joined, 32 * KIB])
export const VOUCH = method(2, 'vouch', 'read', [Vouch, 256], [Vouched, 256])
export const REVOKE = method(3, 'revoke', 'gateway', [Revoke, 32 * KIB], [Revoked, 256])
export const WHICH_SESSION = method(4, 'which-session', 'gateway', [WhichSession, 256], [CurrentSession, 256])
