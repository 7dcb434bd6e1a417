import { abortable, sharedController, sleep } from '../../../base/async/abort.ts'
import { withDeadline } from '../../../base/async/deadline.ts'
import { hasCode, SeedmeshError } from '../../../base/errors.ts'
import type { PeerId } from '../../../base/keys.ts'
import type { Method, RequestOptions } from '../../../wire/contract.ts'
import { withHeartbeat } from '../../../wire/heartbeat.ts'
import { Refusal } from '../../../wire/index.ts'
import { ConnectionLost } from '../../../wire/requester.ts'
import type { ClusterHandler } from '../../contract.ts'
import type { ClusterDeps } from '../../deps.ts'
import { watchSilence } from '../../silence.ts'
import type { PeerTable } from '../dht/peer-table.ts'
import type { Membership } from './membership.ts'

/** How long a gateway may leave a ping unanswered before requests go round it. A probe then settles its health. */
const PATIENCE_MS = 3000
/** How long a request waits for a connection. The dial itself goes on, as a probe. */
const CONNECT_MS = 5000

/**
 * Requests between gateways, with the failure detector behind them. Silence is timed for a gateway and not for
 * each request, so one that is busy or on a slow link is waited for, and one that is frozen is not.
 */
export class ClusterRequests {
  readonly #deps: ClusterDeps
  readonly #membership: Membership
  readonly #handlers = new Map<number, ClusterHandler<never, unknown>>()
  /** For each connected gateway that has been asked: aborts when it falls silent. */
  readonly #silences = new Map<PeerId, AbortController>()

  constructor(deps: ClusterDeps, peers: PeerTable, membership: Membership) {
    this.#deps = deps
    this.#membership = membership
    const { context, pool } = deps
    watchSilence(deps, {
      isWatched: (peerId) => peers.get(peerId) !== undefined,
      patience: () => sleep(context.clock, PATIENCE_MS, context.stopping),
      onSilent: (peerId) => {
        membership.suspect(peerId)
        this.#silences.get(peerId)?.abort(new SeedmeshError('TIMEOUT', `${peerId} has fallen silent.`))
        this.#silences.delete(peerId)
      },
    })
    pool.on('peer:disconnect', ({ peerId }) => this.#silences.delete(peerId))
  }

  serve<Request, Reply>(method: Method<Request, Reply>, handler: ClusterHandler<Request, Reply>): void {
    const { wire, context } = this.#deps
    this.#handlers.set(method.id, handler)
    wire.serve(method, (request, caller) => withHeartbeat(context.clock, caller, handler(request, caller)))
  }

  async ask<Request, Reply>(
    peerId: PeerId,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    options: RequestOptions = {},
  ): Promise<Reply> {
    const { context } = this.#deps
    const { signal = context.stopping } = options
    if (peerId === context.id) {
      // Through the codecs, which fill in the fields that were left out.
      const handler = this.#handlers.get(method.id) as ClusterHandler<Request, Reply>
      const reply = await handler(method.request.decode(method.request.encode(request)), { peerId, signal })
      return method.reply.decode(method.reply.encode(reply))
    }
    try {
      const send = (): Promise<Reply> => this.#send(peerId, method, request, { ...options, signal })
      // Once more if the connection closes, as one may do for being idle just as it is picked.
      return await send().catch((error) => (error instanceof ConnectionLost ? send() : Promise.reject(error)))
    } catch (cause) {
      signal.throwIfAborted()
      context.stopping.throwIfAborted()
      if (!isUnanswered(cause)) throw cause
      this.#membership.suspect(peerId)
      throw new SeedmeshError('OFFLINE', 'Another gateway did not answer. Try again.', { cause })
    }
  }

  async #send<Request, Reply>(
    peerId: PeerId,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    options: RequestOptions,
  ): Promise<Reply> {
    const { context, wire } = this.#deps
    if (!this.#membership.isAuthenticated(peerId)) {
      await withDeadline(context, 'Reaching another gateway', CONNECT_MS, (deadline) =>
        abortable(abortable(this.#membership.ensureAuthenticated(peerId), deadline), options.signal),
      )
    }
    const silence = this.#silences.get(peerId) ?? sharedController()
    this.#silences.set(peerId, silence)
    return abortable(wire.request(peerId, method, request, options), silence.signal)
  }
}

function isUnanswered(error: unknown): boolean {
  // A gateway forbids another nothing, unless it lacks our proof of membership. The probe sends that again.
  if (error instanceof Refusal) return error.code === 'FORBIDDEN'
  // These are faults of the message, and say nothing about the gateway.
  return !hasCode(error, 'TOO_LARGE', 'INVALID_ARGUMENT')
}
