// One attempt to get a certificate: the account, an order for each challenge until one passes, and the download.
// It uses the library's lower calls, as its `auto()` cannot order for an IP address (RFC 8738).
import { isIP } from 'node:net'
import type { Authorization, Client, Order } from 'acme-client'
import { sleep } from '#core/base/async/abort.ts'
import { type Backoff, backoffMs } from '#core/base/async/backoff.ts'
import type { Cancel, Clock } from '#core/base/clock.ts'
import { messageOf } from '#core/base/errors.ts'
import type { AutoTls } from '../config/auto-tls.ts'
import { type Answer, type ChallengeType, challengesFor } from './challenges.ts'
import { AuthorityError, acmeCrypto, createClient, type Problem } from './library.ts'
import { certificateId } from './renewal-info.ts'
import type { Failure } from './schedule.ts'
import { type KeyPair, loadPair, newPrivateKey, type OpenOrder } from './state.ts'

const POLL_BACKOFF: Backoff = { initialDelayMs: 250, maxDelayMs: 5000 }
/** About three minutes. */
const MAX_POLLS = 40
/** Let's Encrypt issues for an IP address only under this profile. */
const IP_PROFILE = 'shortlived'
/** An order that has given no certificate in this time is given up. That stays within five certificates a week. */
const MAX_ORDER_AGE_MS = 2 * 24 * 3_600_000

export interface OrderDeps {
  settings: AutoTls
  accountKey: string
  /** The certificate in force, if there is one. */
  replaces: string | undefined
  /** What an earlier attempt left unfinished. */
  order: OpenOrder | undefined
  clock: Clock
  signal: AbortSignal
  /** Stores an order before its certificate is asked for, or with undefined forgets it. */
  keep(order: OpenOrder | undefined): Promise<void>
  /** Called before the terms are accepted. */
  onTerms(url: string | undefined): void
  /** Serves an answer until the result is called. */
  present(answer: Answer): Promise<Cancel>
}

export type Outcome = { issued: KeyPair } | { failure: Failure; reason: string; advice: string }

type OrderRequest = Parameters<Client['createOrder']>[0]

class ChallengeFailed extends AuthorityError {}

/** Never rejects. */
export async function requestCertificate(deps: OrderDeps): Promise<Outcome> {
  const { settings, accountKey, clock, signal } = deps
  const { host, email, directoryUrl } = settings
  const errors: unknown[] = []
  let failedOrders = 0
  try {
    const { client, directory, register } = createClient({ directoryUrl, accountKey }, signal)
    const { meta, newOrder, renewalInfo } = await directory()
    if (!newOrder) throw new AuthorityError({ detail: `${directoryUrl} is not an ACME directory` }, 404)
    deps.onTerms(meta?.termsOfService)
    await register(email)
    if (deps.order && (await canResume(client, deps.order, clock.now()))) {
      return { issued: await finalize(client, deps.order, deps) }
    }
    await deps.keep(undefined)
    const replaces = renewalInfo && deps.replaces && (await certificateId(deps.replaces))
    const request = {
      identifiers: [{ type: isIP(host) ? 'ip' : 'dns', value: host }],
      ...(isIP(host) && meta?.profiles?.[IP_PROFILE] !== undefined && { profile: IP_PROFILE }),
    }
    for (const type of challengesFor(settings.publicPort)) {
      const order = await placeOrder(client, request, replaces)
      try {
        await authorize(client, order, type, deps)
      } catch (error) {
        failedOrders++
        if (!(error instanceof ChallengeFailed)) throw error
        errors.push(error)
        continue
      }
      const open = { url: order.url, key: newPrivateKey(), placedAtMs: clock.now() }
      await deps.keep(open)
      return { issued: await finalize(client, open, deps) }
    }
  } catch (error) {
    errors.push(error)
  }
  const last = errors.at(-1)
  const answered = last instanceof AuthorityError ? last : undefined
  const failure = {
    unreachable: !answered || answered.status >= 500,
    failedOrders,
    retryAfterMs: answered?.retryAfterMs ?? 0,
  }
  // A refused connection to a name with several addresses has a code and no message.
  const reasons = errors.map((error) => messageOf(error) || (error as NodeJS.ErrnoException).code)
  return { failure, reason: [...new Set(reasons)].join('; '), advice: adviceFor(last, settings) }
}

/** Rejects if the authority cannot say just now. */
async function canResume(client: Client, { url, placedAtMs }: OpenOrder, nowMs: number): Promise<boolean> {
  if (nowMs - placedAtMs > MAX_ORDER_AGE_MS) return false
  try {
    return ['ready', 'processing', 'valid'].includes((await client.getOrder({ url } as Order)).status)
  } catch (error) {
    if (isRefusal(error)) return false
    throw error
  }
}

/** Naming the certificate that an order replaces (RFC 9773, section 5) exempts it from rate limits. */
async function placeOrder(
  client: Client,
  request: OrderRequest,
  replaces: string | undefined,
): Promise<Order> {
  if (!replaces) return client.createOrder(request)
  // Refused if it has been replaced already, or is another account's.
  return client.createOrder({ ...request, replaces } as OrderRequest).catch((error: unknown) => {
    if (isRefusal(error)) return client.createOrder(request)
    throw error
  })
}

/** Whether the same request would be refused later too. */
function isRefusal(error: unknown): boolean {
  return error instanceof AuthorityError && error.status >= 400 && error.status < 500 && error.status !== 429
}

async function authorize(
  client: Client,
  order: Order,
  wanted: ChallengeType,
  deps: OrderDeps,
): Promise<void> {
  const read = async (): Promise<Authorization> => (await client.getAuthorizations(order))[0] as Authorization
  const authorization = await read()
  // The authority remembers a recent proof.
  if (!authorization || authorization.status === 'valid') return
  const offered = (type: ChallengeType) => authorization.challenges.find((it) => it.type === type)
  const challenge = offered(wanted) ?? offered('http-01') ?? offered('tls-alpn-01')
  if (!challenge) throw new AuthorityError({ detail: 'it offers neither tls-alpn-01 nor http-01' })
  const text = await client.getChallengeKeyAuthorization(challenge)
  let answer: Answer = { type: 'http-01', token: challenge.token, text }
  if (challenge.type !== 'http-01') {
    const [key, cert] = await acmeCrypto.createAlpnCertificate(authorization, text, newPrivateKey())
    answer = { type: 'tls-alpn-01', pair: { key: String(key), cert: String(cert) } }
  }
  const withdraw = await deps.present(answer)
  try {
    await client.completeChallenge(challenge)
    const { status, challenges } = await settled(read, deps)
    if (status !== 'valid') throw new ChallengeFailed(challenges.find((it) => it.error)?.error as Problem)
  } finally {
    withdraw()
  }
}

async function finalize(client: Client, { url, key }: OpenOrder, deps: OrderDeps): Promise<KeyPair> {
  const order = { url } as Order
  // No common name: it cannot hold an IP address, or a name of over 64 characters.
  const [, request] = await acmeCrypto.createCsr({ altNames: [deps.settings.host] }, key)
  let state = await settled(() => client.getOrder(order), deps)
  if (state.status === 'ready') {
    await client.finalizeOrder(state, request)
    state = await settled(() => client.getOrder(order), deps)
  }
  if (state.status !== 'valid') throw new AuthorityError(state.error as Problem)
  const pair = { key, cert: await client.getCertificate(state) }
  try {
    loadPair(pair)
  } catch (error) {
    throw new AuthorityError({ detail: `its certificate cannot be used: ${messageOf(error)}` })
  }
  return pair
}

/** Polls until the authority has decided. The library's own wait cannot be aborted, and hides the problem's type. */
async function settled<T extends { status: string }>(
  read: () => Promise<T>,
  { clock, signal }: OrderDeps,
): Promise<T> {
  for (let polls = 1; polls <= MAX_POLLS; polls++) {
    const state = await read()
    if (state.status !== 'pending' && state.status !== 'processing') return state
    await sleep(clock, backoffMs(POLL_BACKOFF, polls), signal)
  }
  throw new AuthorityError({ detail: 'it did not decide in time' })
}

function adviceFor(error: unknown, { host, publicPort, directoryUrl }: AutoTls): string {
  if (!(error instanceof AuthorityError)) {
    return /CERT|SIGNATURE/.test(String((error as NodeJS.ErrnoException).code))
      ? "Check this machine's clock. For a private authority, name its root certificate in NODE_EXTRA_CA_CERTS."
      : `Check that this machine can reach ${directoryUrl}.`
  }
  if (error.kind === 'rateLimited' || error.status === 429) {
    return "The authority's rate limit is reached. Keep the data directory between starts, so that the certificate is reused."
  }
  if (error.kind === 'caa') return `Check that the CAA records of ${host} allow this authority.`
  if (error.kind === 'dns') return `Check that ${host} has an A or AAAA record in public DNS.`
  if (error instanceof ChallengeFailed) {
    const port = publicPort === 443 || publicPort === 80 ? `port ${publicPort}` : 'port 80 or 443'
    const dns = isIP(host) ? '' : `every A and AAAA record of ${host} leads to this machine, and that `
    return `Check that ${dns}TCP ${port} of ${host} reaches this gateway from the internet, with no firewall or proxy in the way.`
  }
  if (/Contact$/.test(error.kind)) return 'Check the email address of --acme-email.'
  if (error.kind === 'rejectedIdentifier')
    return `The authority does not issue for ${host}. Check --public-address.`
  if (error.kind === 'externalAccountRequired')
    return 'That authority needs an account of its own. Choose another with --acme-directory.'
  if (error.status >= 500) return 'The authority is out of order. Check its status page.'
  return `Check that ${directoryUrl} is the authority's ACME directory, and that it issues for ${host}.`
}
