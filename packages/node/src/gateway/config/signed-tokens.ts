// Signed tokens: JSON Web Tokens (RFC 7519) with HS256 and the claims `sub`, `access`, `quota`, `exp` and `aud`.
import * as errors from 'jose/errors'
import { SignJWT } from 'jose/jwt/sign'
import { jwtVerify } from 'jose/jwt/verify'
import type { AccessLevel, Entitlement } from '#core/access/contract.ts'
import { readAuthorization } from '#core/access/gateway/entitlement.ts'
import { utf8 } from '#core/base/bytes.ts'
import { invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'
import { checkOptions, checkProtections } from '#core/base/option-names.ts'

/** RFC 7518, section 3.2. Whoever holds one token can test guesses of the secret against it, offline. */
const MIN_SECRET_BYTES = 32
/** The `aud` that every gateway answers to, beside its own URL. */
const AUDIENCE = 'seedmesh'
/** How far the signer's clock may be ahead. Some libraries add `nbf`, set to the moment of signing. */
const NOT_BEFORE_LEEWAY_SECONDS = 60
/** An `exp` above this, in the year 5138, was given in milliseconds, and would never expire. */
const MAX_EXP_SECONDS = 1e11

/** What a signed token grants. */
export interface TokenOptions {
  /** Who owns the remote pins that are made with it. */
  user: string
  /**
   * `'write'` includes reading, and `'admin'` includes writing.
   * @default 'write'
   */
  access?: AccessLevel
  /** The most that this user may pin: bytes, or text such as `'1GB'`. By default, the gateway's `quota`. */
  quota?: number | string
  /** By default it never expires. It is rounded up to a whole second. */
  expiresInMs?: number
}

/**
 * Makes a token for the gateways that have this `tokenSecret`. Call it on your server, never in a page.
 *
 * @example
 * const token = await signToken(secret, { user: 'ann', quota: '1GB', expiresInMs: 3_600_000 })
 */
export async function signToken(secret: string, options: TokenOptions): Promise<string> {
  const key = readTokenSecret(secret, 'The secret')
  const names = ['user', 'access', 'quota', 'expiresInMs']
  const { access = 'write', expiresInMs = Infinity, ...rest } = checkOptions(options, names, 'signToken')
  checkProtections(options, ['access', 'quota', 'expiresInMs'], 'signToken')
  const granted = readAuthorization({ ...rest, access: access || undefined })
  if (granted?.user === undefined) throw invalidArgument("A token needs a user, such as { user: 'ann' }.")
  const nowMs = Date.now()
  const exp = expiresInMs === Infinity ? undefined : Math.ceil((nowMs + expiresInMs) / 1000)
  if (typeof expiresInMs !== 'number' || !(expiresInMs > 0) || (exp ?? 0) > MAX_EXP_SECONDS) {
    throw invalidArgument(
      `expiresInMs must be a number of milliseconds above zero, not ${String(expiresInMs)}.`,
    )
  }
  return new SignJWT({ sub: granted.user, access, quota: granted.quota, exp })
    .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
    .sign(key)
}

/** The HMAC key: the secret's UTF-8, trimmed as it is when it comes from a file. */
export function readTokenSecret(secret: unknown, name: string): Uint8Array {
  const key = utf8(typeof secret === 'string' ? secret.trim() : '')
  if (key.length >= MIN_SECRET_BYTES) return key
  throw invalidArgument(
    `${name} must be random text of at least ${MIN_SECRET_BYTES} bytes. Make one with "openssl rand -hex 32", and sign new tokens with it.`,
  )
}

export function looksSigned(token: string): boolean {
  return /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/.test(token)
}

/** `url` is the gateway's own. Rejects with `FORBIDDEN`, and a reason that quotes nothing of the token. */
export async function verifyToken(
  key: Uint8Array,
  token: string,
  nowMs: number,
  url: string,
): Promise<Entitlement> {
  const { payload } = await jwtVerify(token, key, {
    algorithms: ['HS256'],
    currentDate: new Date(nowMs),
    clockTolerance: NOT_BEFORE_LEEWAY_SECONDS,
  }).catch((error: unknown) => {
    throw refusal(explain(error))
  })
  const { sub, access, quota, exp, aud = AUDIENCE } = payload
  // RFC 7519, section 4.1.3. The library's own check would also refuse a token with no `aud`.
  if (![aud].flat().some((name) => [AUDIENCE, url, `${url}/`].includes(name))) {
    throw refusal(`is for another service. Leave out its "aud", or add "${AUDIENCE}" to it`)
  }
  // The library's tolerance covers `exp` too, which must have none.
  if (exp !== undefined && exp * 1000 <= nowMs) throw refusal('has expired')
  if (exp !== undefined && exp > MAX_EXP_SECONDS)
    throw refusal('must give "exp" in seconds, not milliseconds')
  try {
    // `access` has no default, so that a login token that was signed with the same secret grants nothing.
    return readAuthorization({
      access: access || undefined,
      user: sub,
      quota,
      expires: exp && exp * 1000,
    }) as Entitlement
  } catch (error) {
    throw refusal(`has a bad claim ("sub" is the user): ${messageOf(error).replace(/\.$/, '')}`)
  }
}

function explain(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'has expired'
  if (error instanceof errors.JWSSignatureVerificationFailed)
    return "was not signed with this gateway's secret"
  if (error instanceof errors.JOSEAlgNotAllowed) return 'must be signed with HS256'
  if (error instanceof errors.JWTClaimValidationFailed) {
    return error.reason === 'check_failed'
      ? 'is not valid yet'
      : `has a bad claim: ${error.claim} must be a number`
  }
  return 'is not a signed one. Make one with "seedmesh token" or signToken()'
}

function refusal(why: string): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', `The token ${why}.`)
}
