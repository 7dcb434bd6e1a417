// The acme-client library, adapted. Every use of its inner files and members is here.
import type * as Acme from 'acme-client'
// Its own index would also bundle node-forge, for functions that are deprecated.
// @ts-expect-error The inner files have no types.
import innerAxios from 'acme-client/src/axios.js'
// @ts-expect-error As above.
import InnerClient from 'acme-client/src/client.js'
// @ts-expect-error As above.
import innerCrypto from 'acme-client/src/crypto/index.js'
// @ts-expect-error As above.
import innerUtil from 'acme-client/src/util.js'
import { MIB } from '#core/base/bytes.ts'
import { proxyRule, tunnelAgent } from '../../transport/proxy.ts'

const REQUEST_TIMEOUT_MS = 20_000

export const acmeCrypto: typeof Acme.crypto = innerCrypto

// These retry with timers that cannot be cancelled, and turn a network error into a TypeError.
innerAxios.interceptors.request.clear()
innerAxios.interceptors.response.clear()

/** An error document of RFC 8555, section 6.7. */
export interface Problem {
  type?: string
  detail?: string
}

/** The authority said no. `status` is 0 where the problem came inside an order or a challenge. */
export class AuthorityError extends Error {
  /** The last part of the problem's type, such as `rateLimited`. */
  readonly kind: string
  readonly status: number
  readonly retryAfterMs: number

  constructor(problem: Problem | undefined, status = 0, retryAfterMs = 0) {
    const detail = problem?.detail ?? (status ? `HTTP status ${status}` : 'no reason given')
    super(
      String(detail)
        .replace(/[\p{Cc}\p{Cf}]+/gu, ' ')
        .slice(0, 500),
    )
    this.kind = String(problem?.type).split(':').at(-1) ?? ''
    this.status = status
    this.retryAfterMs = retryAfterMs
  }
}

export interface Directory {
  newOrder?: string
  renewalInfo?: string
  meta?: { termsOfService?: string; profiles?: Record<string, string> }
}

interface InnerHttp {
  request(url: string, method: string, options?: object): Promise<InnerResponse>
  getDirectory(): Promise<Directory>
}

interface InnerResponse {
  status: number
  headers: Record<string, string | undefined>
  data?: Problem
}

/** 0 if there is none. */
function retryAfterOf({ headers }: InnerResponse): number {
  return innerUtil.parseRetryAfterHeader(headers['retry-after']) * 1000
}

/** A client whose requests end with `signal`, and whose refusals are `AuthorityError`s. */
export function createClient(
  { directoryUrl, accountKey }: { directoryUrl: string; accountKey: string },
  signal: AbortSignal,
): {
  client: Acme.Client
  directory(): Promise<Directory>
  /** A request that is not signed. */
  get(url: string): Promise<{ data: unknown; retryAfterMs: number }>
  /** Makes the key's account, or finds it. This accepts the terms of service. */
  register(email: string | undefined): Promise<void>
} {
  const client: Acme.Client & {
    http: InnerHttp
    api: { createAccount(data: object): Promise<InnerResponse> }
  } = new InnerClient({ directoryUrl, accountKey })
  const send = client.http.request.bind(client.http)
  client.http.request = async (url, method, more) => {
    const limits = { signal, timeout: REQUEST_TIMEOUT_MS, maxContentLength: MIB, proxy: false }
    const proxy = proxyRule(true)(new URL(url))
    const httpsAgent = proxy && tunnelAgent(proxy, signal)
    const response = await send(url, method, { ...more, ...limits, httpsAgent })
    // The library answers a bad nonce by trying again, which is routine.
    if (response.status < 400 || String(response.data?.type).endsWith(':badNonce')) return response
    throw new AuthorityError(response.data, response.status, retryAfterOf(response))
  }
  return {
    client,
    directory: () => client.http.getDirectory(),
    async get(url) {
      const response = await client.http.request(url, 'get')
      return { data: response.data, retryAfterMs: retryAfterOf(response) }
    },
    async register(email) {
      const contact = email ? [`mailto:${email}`] : undefined
      // `client.createAccount` follows up on an existing account with an update, which is refused if it is empty.
      const { status } = await client.api.createAccount({ termsOfServiceAgreed: true, contact })
      if (status === 200 && contact) await client.updateAccount({ contact })
    },
  }
}
