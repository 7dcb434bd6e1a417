import { ipOf } from '../../addresses/scope.ts'
import { utf8 } from '../../base/bytes.ts'
import type { Context } from '../../base/context.ts'
import { invalidArgument, messageOf, SeedmeshError } from '../../base/errors.ts'
import type { Connection } from '../../pool/contract.ts'
import type { AccessLevel, Bearer, Entitlement } from '../contract.ts'
import { MAX_TOKEN_BYTES } from '../token.ts'
import { type Authorization, combine, readAuthorization } from './entitlement.ts'

/** A peer that asks to join a gateway. */
export interface Applicant {
  /** Undefined if it sent none. */
  token: string | undefined
  /** Proved by the connection's handshake. Empty for a plain HTTP request. */
  peerId: string
  /** The page's origin, known only for a browser on WebSocket. A program can claim any. */
  origin: string | undefined
  /** The IP address that it came from. */
  address: string | undefined
  /** With `tokenSecret`: what the signed token grants. Return it to admit the peer on those terms. */
  claims?: Entitlement
}

type Verdict = AccessLevel | Authorization | false

/**
 * Decides what a peer may do, each time that it joins or renews its access. `'write'` includes reading, and
 * `'admin'` writing. If it throws, the peer is not admitted, and tries again later.
 */
export type Authorize = (applicant: Applicant) => Verdict | Promise<Verdict>

export interface PolicyOptions {
  token?: string | undefined
  /** Grants admin access, whatever the other options say. It does not close an open gateway. */
  operatorToken?: string | undefined
  /** Checks a signed token. Rejects with `FORBIDDEN`, and the reason. */
  verifyToken?: ((token: string, nowMs: number) => Promise<Entitlement>) | undefined
  authorize?: Authorize | undefined
  /** Whether a page of this origin is served. Without it, any page is. */
  allowsOrigin?: ((origin: string) => boolean) | undefined
  /** The Origin header that came with an inbound WebSocket connection. */
  originOf?: ((remoteAddress: string) => string | undefined) | undefined
}

export interface Policy {
  /** Only some peers are admitted, so leaves must not serve the others either. */
  readonly closed: boolean
  /** Whether the rule on origins refuses whoever is at the other end. */
  refusesPage(connection: Connection): boolean
  /** Rejects with `FORBIDDEN` to refuse for good, and with `OFFLINE` if it could not decide. */
  decide(context: Context, connection: Connection, token: string): Promise<Entitlement>
  /** The same for an HTTP request. */
  decideBearer(context: Context, bearer: Bearer): Promise<Entitlement>
}

export function createPolicy(options: PolicyOptions): Policy {
  const { operatorToken, verifyToken, authorize, allowsOrigin, originOf } = options
  const token = typeof options.token === 'string' ? options.token.trim() : options.token
  // An unset variable often arrives as '', and must not quietly open a gateway that was meant to be closed.
  if (
    token !== undefined &&
    (typeof token !== 'string' || token === '' || utf8(token).length > MAX_TOKEN_BYTES)
  ) {
    throw invalidArgument(
      `token must be a string of 1 to ${MAX_TOKEN_BYTES} bytes. Leave it out for an open gateway.`,
    )
  }
  if (authorize !== undefined && typeof authorize !== 'function') {
    throw invalidArgument("authorize must be a function that gives 'write', 'read' or false.")
  }
  const closed = token !== undefined || verifyToken !== undefined || authorize !== undefined

  const pageOf = ({ transport, direction, remoteAddress }: Connection): string | undefined =>
    transport === 'websocket' && direction !== 'outbound' ? originOf?.(remoteAddress) : undefined

  /** Why the rule on origins refuses a page, if it does. Over any other transport a page need not name itself. */
  function refusalOf(origin: string | undefined, transport = 'tcp'): string | undefined {
    if (!allowsOrigin) return undefined
    if (transport !== 'websocket' && transport !== 'tcp') {
      return `It admits only certain pages, and cannot tell a page's origin over ${transport}. Use its WebSocket address.`
    }
    return origin === undefined || allowsOrigin(origin) ? undefined : originRefusal(origin)
  }

  async function judge(context: Context, applicant: Applicant, transport?: string): Promise<Entitlement> {
    const { token: offered, origin } = applicant
    if (operatorToken && offered && sameSecret(context, operatorToken, offered)) return { access: 'admin' }
    const refusal = refusalOf(origin, transport)
    if (refusal) throw forbidden(refusal)
    if (token === undefined && !verifyToken) {
      return authorize ? consult(context, authorize, applicant) : { access: 'write' }
    }
    if (!offered) throw forbidden('It needs a token: set the token option, or SEEDMESH_TOKEN.')
    if (token !== undefined && !sameSecret(context, token, offered)) throw forbidden('The token is wrong.')
    const claims = await verifyToken?.(offered, context.clock.now())
    if (!authorize) return claims ?? { access: 'write' }
    if (!claims) return consult(context, authorize, applicant)
    return combine(claims, await consult(context, authorize, { ...applicant, claims: { ...claims } }))
  }

  return {
    closed,
    refusesPage: (connection) => refusalOf(pageOf(connection), connection.transport) !== undefined,
    decide(context, connection, offered) {
      const { peerId, transport, remoteAddress } = connection
      const [origin, address] = [pageOf(connection), ipOf(remoteAddress)]
      return judge(context, { token: offered.trim() || undefined, peerId, origin, address }, transport)
    },
    decideBearer: (context, { token: offered, origin, address }) =>
      judge(context, { token: offered?.trim() || undefined, peerId: '', origin, address }),
  }
}

export function originRefusal(origin: string): string {
  const shown = origin.slice(0, 200)
  if (origin !== 'null')
    return `It does not admit pages from ${shown}. Start it with --allow-origin ${shown}.`
  return (
    'It does not admit pages that are opened from the disk, as a frame of any site can pass for one. ' +
    'Serve the page from localhost, as "npx vite" does, or start the gateway with --allow-origin null.'
  )
}

async function consult(context: Context, authorize: Authorize, applicant: Applicant): Promise<Entitlement> {
  const { peerId, token } = applicant
  let verdict: unknown
  try {
    verdict = await authorize(applicant)
  } catch (error) {
    // Log only the error's name: its message may quote the token.
    context.log.warn(
      { peerId, thrown: error instanceof Error ? error.name : typeof error },
      'authorize threw',
    )
    throw new SeedmeshError('OFFLINE', 'The gateway could not check this peer just now.')
  }
  let entitlement: Entitlement | undefined
  try {
    entitlement = readAuthorization(verdict)
  } catch (error) {
    context.log.warn(
      { peerId, gave: typeof verdict, reason: messageOf(error) },
      "authorize must give 'read', 'write', 'admin', false or { access, user, quota, expires }",
    )
  }
  if (!entitlement) {
    throw forbidden(token ? 'The token was not accepted.' : 'It was sent no token: set the token option.')
  }
  if (entitlement.expires !== undefined && entitlement.expires <= context.clock.now()) {
    throw forbidden('Its access has expired.')
  }
  return entitlement
}

function forbidden(why: string): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', why)
}

/** Constant-time comparison. Hashing first hides the secret's length too. */
function sameSecret({ crypto }: Context, secret: string, offered: string): boolean {
  const [a, b] = [crypto.sha256Sync(utf8(secret)), crypto.sha256Sync(utf8(offered))]
  return a.reduce((difference, byte, i) => difference | (byte ^ (b[i] as number)), 0) === 0
}
