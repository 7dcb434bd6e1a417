// Checks what a token's claims or an `authorize` function grant, and combines the two.
import { invalidArgument } from '../../base/errors.ts'
import { checkOptions } from '../../base/option-names.ts'
import { parseSize } from '../../base/sizes.ts'
import type { AccessLevel, Entitlement } from '../contract.ts'
import { readUser } from '../user-name.ts'

/** Narrowest first. Each includes those before it. */
export const ACCESS_LEVELS: readonly AccessLevel[] = ['read', 'write', 'admin']

/** An expiry below this, in March 1973, was given in seconds. */
const MIN_EXPIRY_MS = 1e11

/** What `authorize` may resolve to, in place of a bare access level. */
export interface Authorization {
  access: AccessLevel | false
  /** Who owns this peer's remote pins. By default, its author. */
  user?: string | undefined
  /** The most that this user may pin: bytes, or text such as `'1GB'`. */
  quota?: number | string | undefined
  /** When the peer is judged again: a `Date`, or milliseconds since the Unix epoch. */
  expires?: number | Date | undefined
}

/** Undefined for a refusal. Throws `INVALID_ARGUMENT`, without quoting a value, which may be the token. */
export function readAuthorization(given: unknown): Entitlement | undefined {
  const fields = (typeof given === 'object' && given !== null ? given : { access: given }) as Authorization
  // A misspelt `expires` or `quota` would otherwise lift that limit.
  const { access, user, quota, expires } = checkOptions(
    fields,
    ['access', 'user', 'quota', 'expires'],
    'authorize',
  )
  if (access === false) return undefined
  if (!access || !ACCESS_LEVELS.includes(access))
    throw invalidArgument("access must be 'read', 'write' or 'admin'.")
  const entitlement: Entitlement = { access }
  if (user != null) entitlement.user = readUser(user)
  if (quota != null) entitlement.quota = readQuota(quota)
  if (expires != null) entitlement.expires = readExpiry(expires)
  return entitlement
}

/** What a peer gets that passed two checks: the narrower access, the earlier expiry, and the second's user and quota. */
export function combine(first: Entitlement, second: Entitlement): Entitlement {
  const both = { ...first, ...second }
  both.access = ACCESS_LEVELS.find((level) => level === first.access || level === second.access) ?? 'read'
  if (first.expires && second.expires) both.expires = Math.min(first.expires, second.expires)
  return both
}

function readQuota(quota: unknown): number {
  if (quota === Number.POSITIVE_INFINITY) return Number.MAX_SAFE_INTEGER
  try {
    return parseSize(quota, 'quota')
  } catch {
    throw invalidArgument('quota must be a number of bytes or a size such as "500MB" or "2GiB".')
  }
}

function readExpiry(expires: unknown): number | undefined {
  const ms = expires instanceof Date ? expires.getTime() : expires
  if (ms === Number.POSITIVE_INFINITY) return undefined
  if (typeof ms === 'number' && ms >= MIN_EXPIRY_MS) return ms
  throw invalidArgument('expires must be a Date, or milliseconds (not seconds) since the Unix epoch.')
}
