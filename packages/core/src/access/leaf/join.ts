import { abortable, onAbort, sharedController } from '../../base/async/abort.ts'
import { type Backoff, backoffMs } from '../../base/async/backoff.ts'
import { equalBytes } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Context } from '../../base/context.ts'
import type { Signer } from '../../base/crypto.ts'
import { hasCode, messageOf, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { RELOAD } from '../../base/on-demand.ts'
import type { PooledConnection } from '../../pool/contract.ts'
import type { Settings } from '../../settings.ts'
import type { Wire } from '../../wire/contract.ts'
import { checkVersion, PROTOCOL_VERSION } from '../../wire/version.ts'
import type { Joined } from '../access.pb.ts'
import { proveAuthor } from '../author-proof.ts'
import { JOIN, SESSION_BYTES } from '../protocol.ts'
import { readToken } from '../token.ts'

const RETRY_BACKOFF: Backoff = { initialDelayMs: 250, maxDelayMs: 30_000 }
// Joining again refreshes the list of other gateways. Often at first: a new gateway is still finding them.
const REFRESH_BACKOFF: Backoff = { initialDelayMs: 5000, maxDelayMs: 120_000 }
/** An admission is renewed this long before it expires, or half-way. A hidden tab's timers fire once a minute. */
const RENEW_AHEAD_MS = 150_000
const MIN_RENEW_MS = 250

export interface JoinDeps {
  context: Context
  wire: Wire
  peerId: PeerId
  author: Signer | undefined
  /** Undefined if there is none, or it may not be sent to this gateway. */
  token: Settings['token']
  /** Rejects unless this leaf may act for the user that the gateway found in the token. */
  checkUser(user: string, token: string): Promise<void>
  /** `fresh` says that the gateway did not know us before. */
  onJoined(reply: Joined, fresh: boolean): void
  /** The join failed, and will be retried. */
  onFailed(error: SeedmeshError): void
  /** The gateway refused us, or the token is too long to send. The join is not retried. */
  onRefused(error: SeedmeshError): void
}

export interface JoinLoop {
  /** Random, and the same in every join until `end`. */
  readonly session: Uint8Array
  /** Joins again over a new connection: if the gateway saw all the old ones close, it has forgotten us. */
  confirm(connection: PooledConnection): void
  end(): void
}

/** Joins one gateway, and renews the admission until `end` is called. */
export function keepJoined(deps: JoinDeps): JoinLoop {
  const { context, wire, peerId } = deps
  const { clock } = context
  const session = context.crypto.randomBytes(SESSION_BYTES)
  const ended = sharedController()
  const { signal } = ended
  const proof = deps.author && proveAuthor(deps.author, peerId, context.id)
  let token: Promise<string> | undefined
  let admission: Uint8Array | undefined
  let cancelTimer: Cancel = () => {}
  let failures = 0
  let refreshes = 0
  let started = 0
  let answered = 0
  let renewing = false

  function currentToken(): Promise<string> {
    token ??= askForToken(deps.token).catch((error) => {
      token = undefined
      if (signal.aborted) throw error
      if (hasCode(error, 'INVALID_ARGUMENT')) deps.onRefused(error)
      else if (failures === 0) context.report(error)
      throw error
    })
    return abortable(token, signal)
  }

  async function join(connection: PooledConnection | undefined): Promise<Joined> {
    const renew = renewing
    const send = async (text: string): Promise<Joined> => {
      const request = { version: PROTOCOL_VERSION, session, token: text, renew, author: await proof }
      const reply = await wire.request(peerId, JOIN, request, { signal, connection })
      checkVersion(reply.version, 'the gateway', 'this page or program')
      if (reply.user) await deps.checkUser(reply.user, text)
      return reply
    }
    const first = await currentToken()
    try {
      return await send(first)
    } catch (error) {
      if (!hasCode(error, 'FORBIDDEN')) throw error
      // The token may have just expired. A second refusal is final.
      token = undefined
      const second = await currentToken()
      if (second === first) throw error
      return send(second)
    }
  }

  function scheduleAttempt(delayMs: number, validForMs = 0): void {
    const jitteredMs = delayMs * (0.75 + clock.random() / 2)
    const renewInMs = Math.max(MIN_RENEW_MS, validForMs / 2, validForMs - RENEW_AHEAD_MS)
    const renew = validForMs > 0 && (renewInMs <= jitteredMs || validForMs <= RENEW_AHEAD_MS)
    cancelTimer()
    cancelTimer = clock.after(renew ? renewInMs : jitteredMs, () => {
      renewing ||= renew
      if (renewing) token = undefined
      attempt()
    })
  }

  function attempt(connection?: PooledConnection): void {
    const turn = ++started
    // Ignore the outcome of an attempt once a later attempt has been answered.
    const stale = (): boolean => signal.aborted || turn < answered
    join(connection).then(
      (reply) => {
        if (stale()) return
        answered = turn
        const fresh = !admission || !equalBytes(admission, reply.admission)
        admission = reply.admission.slice()
        failures = 0
        renewing = false
        scheduleAttempt(backoffMs(REFRESH_BACKOFF, ++refreshes), reply.validForMs)
        deps.onJoined(reply, fresh)
      },
      async (error: unknown) => {
        // The refusal may be of this script's version. A reload would then bring the same one from the cache.
        const isOutdated =
          !stale() && hasCode(error, 'FORBIDDEN') && context.refreshScript && (await context.refreshScript())
        if (stale()) return
        if (isOutdated) return deps.onRefused(new SeedmeshError('FORBIDDEN', `${error.message} ${RELOAD}`))
        if (hasCode(error, 'FORBIDDEN')) return deps.onRefused(error)
        scheduleAttempt(backoffMs(RETRY_BACKOFF, ++failures))
        deps.onFailed(
          error instanceof SeedmeshError
            ? error
            : new SeedmeshError('OFFLINE', messageOf(error), { cause: error }),
        )
      },
    )
  }

  onAbort(signal, () => cancelTimer())
  attempt()
  return { session, confirm: attempt, end: () => ended.abort() }
}

async function askForToken(source: Settings['token']): Promise<string> {
  let token: unknown
  try {
    token = typeof source === 'function' ? await source() : (source ?? '')
  } catch (cause) {
    throw new SeedmeshError('OFFLINE', `The token function failed: ${messageOf(cause)}`, { cause })
  }
  // Such a slip may pass, as when the user has not logged in yet, so the join is retried.
  if (typeof token !== 'string') throw new SeedmeshError('OFFLINE', 'The token function must give a string.')
  return readToken(token)
}
