import { sharedController } from '../base/async/abort.ts'
import type { Cancel } from '../base/clock.ts'
import type { Context } from '../base/context.ts'
import { busy, invalidArgument, SeedmeshError } from '../base/errors.ts'
import type { PooledConnection } from '../pool/contract.ts'
import type { Caller, Guard, MethodInfo, WireEvents } from './contract.ts'
import { type Body, type BodySink, encodeError, FrameType, type Header, lengthOf, MOVED } from './frames.ts'
import {
  carriesContent,
  IN_FLIGHT,
  MAX_QUEUED_REPLY_BYTES,
  MAX_UNDECIDED_BYTES,
  type Weight,
  weightOf,
} from './limits.ts'
import type { Frame, Pacer } from './pacer.ts'

const PROGRESS_INTERVAL_MS = 100
/** A request whose body takes longer than this to arrive is told that it is arriving. */
const SLOW_BODY_MS = 1000

export interface Service {
  method: MethodInfo
  answer(body: Uint8Array, caller: Caller): Promise<Body>
}

/** What the responders of all connections share. */
export interface ResponderContext {
  readonly context: Context
  readonly services: ReadonlyMap<number, Service>
  readonly guard: Guard
  /** Counts a request as being served, until the returned function is called. */
  begin(): (served: WireEvents['served']) => void
}

/** A request of the other peer, from its header until its answer has been sent. */
class IncomingRequest implements Caller {
  readonly peerId: string
  readonly connection: PooledConnection
  readonly progress: Caller['progress']
  /** Each releases one limit or counter that the request is charged to. */
  readonly releases: Cancel[] = []
  /** False while its body is still arriving. */
  started = false
  unhurried = false
  /** Its answer, once that is queued. */
  answer: Frame | undefined
  // Created lazily: most handlers answer at once, and never read the signal.
  #controller: AbortController | undefined

  constructor(connection: PooledConnection, progress: Caller['progress']) {
    this.peerId = connection.peerId
    this.connection = connection
    this.progress = progress
  }

  get signal(): AbortSignal {
    this.#controller ??= sharedController()
    return this.#controller.signal
  }

  cancel(): void {
    this.#controller ??= sharedController()
    this.#controller.abort(new SeedmeshError('OFFLINE', 'The peer that asked has given up.'))
  }

  whenOver(fn: Cancel): void {
    this.releases.push(fn)
  }

  release(): void {
    for (const release of this.releases.splice(0)) release()
  }
}

/** The other peer's requests on one connection. */
export class Responder {
  readonly #connection: PooledConnection
  readonly #shared: ResponderContext
  readonly #pacer: Pacer
  readonly #open = new Map<number, IncomingRequest>()
  readonly #inFlight: Record<Weight, number> = { ordinary: 0, bulk: 0 }
  #queuedReplyBytes = 0
  #undecidedBytes = 0

  constructor(connection: PooledConnection, shared: ResponderContext, pacer: Pacer) {
    this.#connection = connection
    this.#shared = shared
    this.#pacer = pacer
  }

  /** Takes a request frame. A refusal goes out at once, and the body is never kept. */
  receive(header: Header): BodySink | undefined {
    const { id, length } = header
    const service = this.#shared.services.get(header.method)
    const request = new IncomingRequest(this.#connection, this.#progressOf(id))
    request.unhurried = header.type === FrameType.unhurried
    try {
      if (!service)
        throw new SeedmeshError('UNSUPPORTED', `This peer does not serve method ${header.method}.`)
      const { method } = service
      this.#checkBounds(method, header)
      const allowed = this.#askGuard(method, length, request)
      const weight = weightOf(method)
      this.#inFlight[weight]++
      this.#open.set(id, request)
      request.releases.push(this.#connection.trackRequest(weight === 'bulk'), () => {
        this.#inFlight[weight]--
        this.#open.delete(id)
      })
      const sink = (body: Uint8Array): void => void this.#serve(service, id, body, request, allowed)
      const { clock } = this.#shared.context
      const slowAtMs = clock.elapsedMs() + SLOW_BODY_MS
      return Object.assign(sink, { progress: () => clock.elapsedMs() > slowAtMs && request.progress() })
    } catch (error) {
      const failure = this.#toRemoteError(error)
      this.#pacer.send({ id, ...encodeError(failure) })
      const method = service?.method.name ?? 'unknown'
      this.#shared.begin()({ peerId: request.peerId, method, durationMs: 0, code: failure.code })
      return undefined
    }
  }

  cancel(id: number): void {
    const request = this.#open.get(id)
    request?.cancel()
    // A reply that nobody waits for would take the link from those behind it.
    if (request?.answer && this.#pacer.withdraw(request.answer)) {
      this.#pacer.send({ ...request.answer, ...encodeError(request.signal.reason) })
    }
  }

  hurry(): void {
    for (const request of this.#open.values()) request.unhurried = false
    this.#pacer.sendHeld()
  }

  close(): void {
    for (const request of [...this.#open.values()]) {
      request.cancel()
      if (!request.started) request.release()
    }
  }

  #checkBounds(method: MethodInfo, { id, length }: Header): void {
    if (this.#open.has(id)) throw invalidArgument(`Request id ${id} is in use.`)
    if (length > method.maxRequestBytes) throw tooLarge(method)
    const weight = weightOf(method)
    if (this.#inFlight[weight] >= IN_FLIGHT[weight] || this.#undecidedBytes > MAX_UNDECIDED_BYTES) {
      throw busy('Too many requests are in flight on this connection.')
    }
  }

  #askGuard(method: MethodInfo, length: number, request: IncomingRequest): Promise<void> | undefined {
    const decision = this.#shared.guard(this.#connection, method, length)
    if (!(decision instanceof Promise)) {
      if (decision) request.releases.push(decision)
      return undefined
    }
    this.#undecidedBytes += length
    const allowed = decision
      .then((release) => {
        // An empty list means that the connection closed before the body came, so release at once.
        if (release && request.releases.length > 0) request.releases.push(release)
        else release?.()
      })
      .finally(() => {
        this.#undecidedBytes -= length
      })
    // Avoid an unhandled rejection: the promise is awaited only if the body arrives.
    allowed.catch(() => {})
    return allowed
  }

  async #serve(
    service: Service,
    id: number,
    body: Uint8Array,
    request: IncomingRequest,
    allowed: Promise<void> | undefined,
  ): Promise<void> {
    const { clock } = this.#shared.context
    const startMs = clock.elapsedMs()
    const end = this.#shared.begin()
    request.started = true
    let failure: SeedmeshError | undefined
    let answer: Pick<Frame, 'type' | 'method'> & { body: Body }
    try {
      if (allowed) await allowed
      answer = { type: FrameType.reply, body: await service.answer(body, request) }
      if (this.#queuedReplyBytes + lengthOf(answer.body) > MAX_QUEUED_REPLY_BYTES) {
        throw busy('Replies are asked for faster than they are read.')
      }
    } catch (error) {
      failure = this.#toRemoteError(error)
      answer = encodeError(failure)
    }
    const bytes = lengthOf(answer.body)
    const { method } = service
    this.#queuedReplyBytes += bytes
    request.answer = {
      ...answer,
      id,
      priority: carriesContent(method) ? 0 : undefined,
      onSent: () => {
        this.#queuedReplyBytes -= bytes
        request.release()
        const durationMs = clock.elapsedMs() - startMs
        end({ peerId: request.peerId, method: method.name, durationMs, code: failure?.code })
      },
    }
    if (request.unhurried && bytes === 0) this.#pacer.hold(request.answer)
    else this.#pacer.send(request.answer)
  }

  #progressOf(id: number): Caller['progress'] {
    let sentAtMs = Number.NEGATIVE_INFINITY
    return (how) => {
      const nowMs = this.#shared.context.clock.elapsedMs()
      if (nowMs - sentAtMs < PROGRESS_INTERVAL_MS) return
      sentAtMs = Number.POSITIVE_INFINITY
      const onSent = (): void => {
        sentAtMs = nowMs
      }
      this.#pacer.send({ type: FrameType.progress, id, method: how === 'moved' ? MOVED : 0, onSent })
    }
  }

  /** What the other peer is told. Our own faults, and the paths in a storage error, stay in our log. */
  #toRemoteError(error: unknown): SeedmeshError {
    if (error instanceof SeedmeshError && error.code !== 'STORAGE_FAILED') return error
    this.#shared.context.log.warn({ err: error, peerId: this.#connection.peerId }, 'a request failed')
    return error instanceof SeedmeshError
      ? new SeedmeshError(
          error.code,
          "The other peer's storage failed: its disk may be full, or its bucket away. Its log says more.",
        )
      : new SeedmeshError('OFFLINE', 'The other peer failed to answer. Its log says why.')
  }
}

export function tooLarge({ name, maxRequestBytes }: MethodInfo): SeedmeshError {
  return new SeedmeshError('TOO_LARGE', `A ${name} request may have at most ${maxRequestBytes} bytes.`)
}
