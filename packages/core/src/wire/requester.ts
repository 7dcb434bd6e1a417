import { onAbort } from '../base/async/abort.ts'
import { DEFAULT_TIMEOUT_MS, timedOut } from '../base/async/calls.ts'
import { StallTimer } from '../base/async/stall-timer.ts'
import type { Clock } from '../base/clock.ts'
import { SeedmeshError } from '../base/errors.ts'
import { insertByPriority, remove } from '../base/sorted.ts'
import type { PooledConnection } from '../pool/contract.ts'
import type { MethodInfo, RequestOptions } from './contract.ts'
import {
  type Body,
  type BodySink,
  decodeError,
  FrameType,
  type Header,
  MAX_ERROR_BYTES,
  MOVED,
} from './frames.ts'
import { carriesContent, IN_FLIGHT, type Weight, weightOf } from './limits.ts'
import { type Frame, isPaced, type Pacer } from './pacer.ts'

/** How often the requests that wait are told that those ahead of them move. */
const QUEUE_PROGRESS_MS = 100
/** Content is answered about in order. A request that is overtaken by more than this waits behind nothing. */
const REORDER_MS = 1000

/** The connection closed with the request unanswered, so it may be sent again over another. */
export class ConnectionLost extends SeedmeshError {
  constructor(peerId: string) {
    super('OFFLINE', `There is no connection to ${peerId}.`)
  }
}

interface Waiter {
  settle(outcome: Uint8Array | { error: unknown }): void
  /** With whether bytes have moved, as opposed to the other peer saying that it is at work. */
  progress(moved: boolean): void
}

interface Pending {
  readonly method: MethodInfo
  readonly priority: number
  /** Dropped once sent. */
  frame: Frame | undefined
  id: number
  /** Infinite until all of it has been sent. */
  sentAtMs: number
  receivedBytes: number
  /** Undefined once the caller has its answer, or has given up. */
  waiter: Waiter | undefined
}

/** Our requests on one connection. */
export class Requester {
  readonly #connection: PooledConnection
  readonly #clock: Clock
  readonly #pacer: Pacer
  readonly #sent = new Map<number, Pending>()
  readonly #waiting: Record<Weight, Pending[]> = { ordinary: [], bulk: [] }
  readonly #inFlight: Record<Weight, number> = { ordinary: 0, bulk: 0 }
  #lastId = 0
  #queueToldAtMs = Number.NEGATIVE_INFINITY
  /** The requests sent after this time wait behind one that has moved since they were last told. */
  #behindFromMs = Number.POSITIVE_INFINITY

  constructor(connection: PooledConnection, clock: Clock, pacer: Pacer) {
    this.#connection = connection
    this.#clock = clock
    this.#pacer = pacer
  }

  request(method: MethodInfo, body: Body, options: RequestOptions): Promise<Uint8Array> {
    const { signal, onProgress, onTransfer, priority = 0, timeoutMs = DEFAULT_TIMEOUT_MS } = options
    if (signal?.aborted) return Promise.reject(signal.reason)
    return new Promise((resolve, reject) => {
      const weight = weightOf(method)
      const release = this.#connection.trackRequest(weight === 'bulk')
      // Replies that wait must leave room for the requests that cannot.
      const isUnhurried = options.unhurried && this.#inFlight[weight] < IN_FLIGHT[weight] / 2
      const giveUp = (error: unknown): void => {
        if (remove(this.#waiting[weight], pending)) pending.waiter?.settle({ error })
        else if (pending.frame && this.#pacer.withdraw(pending.frame)) this.#finish(pending, { error })
        else if (!options.finishIfBegun) {
          // A request that was sent keeps its slot until its answer comes, as it does on the other side.
          this.#pacer.send({ type: FrameType.cancel, id: pending.id })
          pending.waiter?.settle({ error })
        }
      }
      const timer = new StallTimer(this.#clock, timeoutMs, () =>
        giveUp(timedOut(`The ${method.name} request`, timeoutMs)),
      )
      const off = onAbort(signal, giveUp)
      const pending: Pending = {
        method,
        priority,
        id: 0,
        sentAtMs: Number.POSITIVE_INFINITY,
        receivedBytes: 0,
        frame: {
          type: isUnhurried ? FrameType.unhurried : FrameType.request,
          id: 0,
          method: method.id,
          body,
          priority: carriesContent(method) ? priority : undefined,
          onSlice: () => this.#moved(pending),
          onSent: () => {
            pending.frame = undefined
            pending.sentAtMs = this.#clock.elapsedMs()
          },
        },
        waiter: {
          settle(outcome) {
            pending.waiter = undefined
            timer.stop()
            off()
            release()
            if (outcome instanceof Uint8Array) resolve(outcome)
            else reject(outcome.error)
          },
          progress(moved) {
            timer.progress()
            onProgress?.()
            if (moved) onTransfer?.(pending.receivedBytes)
          },
        },
      }
      insertByPriority(this.#waiting[weight], pending)
      this.#sendWaiting(weight)
    })
  }

  /** Takes a reply, error or progress frame. */
  receive({ type, id, method, length }: Header): BodySink | undefined {
    const pending = this.#sent.get(id)
    if (!pending) return undefined
    if (type === FrameType.progress) {
      if (method === MOVED && pending.method.bulk) this.#moved(pending)
      else pending.waiter?.progress(false)
      return undefined
    }
    const failed = type === FrameType.error
    if (length > (failed ? MAX_ERROR_BYTES : pending.method.maxReplyBytes)) {
      const error = new SeedmeshError('TOO_LARGE', `The reply to ${pending.method.name} is too large.`)
      this.#finish(pending, { error })
      return undefined
    }
    // A reply that nobody waits for is read too, since the requests behind it wait for its bytes.
    const sink = (body: Uint8Array): void => {
      this.#finish(pending, failed ? { error: decodeError(method, body) } : body)
      if (isPaced(length, carriesContent(pending.method))) this.#moved(pending)
    }
    const progress = (receivedBytes: number): void => {
      pending.receivedBytes = receivedBytes
      this.#moved(pending)
    }
    return Object.assign(sink, { progress })
  }

  close(): void {
    const all = this.#all()
    this.#sent.clear()
    this.#waiting.ordinary = []
    this.#waiting.bulk = []
    for (const { waiter } of all) waiter?.settle({ error: new ConnectionLost(this.#connection.peerId) })
  }

  #all(): Pending[] {
    return [...this.#sent.values(), ...this.#waiting.ordinary, ...this.#waiting.bulk]
  }

  #finish(pending: Pending, outcome: Uint8Array | { error: unknown }): void {
    // A peer may answer twice, once on each stream.
    if (!this.#sent.delete(pending.id)) return
    const weight = weightOf(pending.method)
    this.#inFlight[weight]--
    pending.waiter?.settle(outcome)
    this.#sendWaiting(weight)
  }

  /** Some of a request or of its reply has moved. That is progress for it, and for those that wait behind it. */
  #moved(mover: Pending): void {
    const nowMs = this.#clock.elapsedMs()
    mover.waiter?.progress(true)
    const aheadOfMs = carriesContent(mover.method) ? mover.sentAtMs - REORDER_MS : Number.NEGATIVE_INFINITY
    this.#behindFromMs = Math.min(this.#behindFromMs, aheadOfMs)
    if (nowMs - this.#queueToldAtMs < QUEUE_PROGRESS_MS) return
    this.#queueToldAtMs = nowMs
    for (const { method, frame, sentAtMs, waiter } of this.#all()) {
      const mayWait = frame !== undefined || isPaced(method.maxReplyBytes, carriesContent(method))
      if (mayWait && sentAtMs >= this.#behindFromMs) waiter?.progress(true)
    }
    this.#behindFromMs = Number.POSITIVE_INFINITY
  }

  #sendWaiting(weight: Weight): void {
    while (this.#inFlight[weight] < IN_FLIGHT[weight]) {
      const pending = this.#waiting[weight].shift()
      if (!pending?.frame) return
      this.#inFlight[weight]++
      do this.#lastId = (this.#lastId + 1) >>> 0
      while (this.#sent.has(this.#lastId))
      pending.id = pending.frame.id = this.#lastId
      this.#sent.set(pending.id, pending)
      this.#pacer.send(pending.frame)
    }
  }
}
