// What the pool adds to a raw connection: a control stream on which the two pools agree to open and close
// it, keep-alive pings, and counts of its load and traffic. With a foreign libp2p node there is no control
// stream, and this side decides alone.

import type { Cancel, Clock } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import {
  type ByteStream,
  isUnsupportedProtocol,
  type RawConnection,
  type TransportName,
} from '../../transport/contract.ts'
import type { CloseReason, Connection, PooledConnection, StreamOptions, Traffic } from '../contract.ts'
import { CONTROL_PROTOCOL, type ControlMessage, GOODBYES, hasPool, openControl } from './control-stream.ts'
import { KeepAlive } from './keepalive.ts'
import { metered } from './metered-stream.ts'
import { publicView } from './public-view.ts'

/** How long a connection may take, after its handshake, to be offered, and then to be accepted. */
export const OFFER_TIMEOUT_MS = 10_000
// How long a refused dialler gets to close first. If we closed at once, it might never read the reason.
const REFUSAL_LINGER_MS = 2000
const MAX_EARLY_STREAMS = 16
// However short the idle timeout, a busy connection is not looked at more often.
const MIN_TICK_MS = 50

/** What a connection tells the driver of its peer. */
export interface ConnectionOwner {
  accepted(connection: ManagedConnection): void
  /** It has answered a probe. */
  alive(connection: ManagedConnection): void
  /** It has broken, or wants to be closed. The owner answers with `finish`. */
  ended(connection: ManagedConnection, reason: CloseReason): void
  /** Called at least every `QUIET_MS`, and when its idle time is up. */
  tick(connection: ManagedConnection): void
  proposedIdle(connection: ManagedConnection): void
  bulkChanged(change: 1 | -1): void
  readonly idleTimeoutMs: number
}

/** One connection in the pool: its control stream, keep-alive, load and traffic, all on a single timer. */
export class ManagedConnection implements PooledConnection {
  readonly id: string
  readonly serial: number
  readonly peerId: PeerId
  readonly transport: TransportName
  readonly direction: 'inbound' | 'outbound'
  readonly remoteAddress: string
  readonly relayed: boolean
  readonly view: Connection
  readonly #traffic: Traffic = { sent: 0, received: 0 }
  foreign = false
  streams = 0
  bulk = 0
  /** `ending` from the moment that it is unfit for use, which may be before its events are out. */
  phase: 'new' | 'open' | 'ending' | 'closed' = 'new'
  /** Resolves to undefined when the connection opens, or to the reason if it closes without opening. */
  readonly refusal: Promise<CloseReason | undefined>
  #settleRefusal: (reason?: CloseReason) => void = () => {}
  readonly #rawClosed: Promise<void>
  readonly #raw: RawConnection
  readonly #clock: Clock
  readonly #owner: ConnectionOwner
  readonly #keepAlive: KeepAlive
  #send: ((message: ControlMessage) => void) | undefined
  #cancelTimer: Cancel = () => {}
  #offering: AbortController | undefined
  #earlyStreams: (() => void)[] = []
  #heard: PromiseWithResolvers<void> | undefined
  #carriers = 0
  #usedAtMs: number
  #closedByRemote = false
  #fault: Error | undefined

  constructor(serial: number, raw: RawConnection, clock: Clock, owner: ConnectionOwner) {
    this.serial = serial
    this.id = `c${serial}`
    this.peerId = raw.peerId
    this.transport = raw.transport
    this.direction = raw.direction
    this.remoteAddress = raw.remoteAddress
    this.relayed = raw.transport === 'relay'
    this.view = publicView(this)
    this.#raw = raw
    this.#clock = clock
    this.#owner = owner
    this.#usedAtMs = clock.elapsedMs()
    this.#keepAlive = new KeepAlive(this.#usedAtMs)
    this.refusal = new Promise((resolve) => {
      this.#settleRefusal = resolve
    })
    this.#rawClosed = new Promise((resolve) => raw.onClose(() => resolve()))
  }

  get rttMs(): number | undefined {
    return this.#keepAlive.rttMs
  }

  get leastRttMs(): number | undefined {
    return this.#keepAlive.leastRttMs
  }

  get traffic(): Traffic {
    return { ...this.#traffic }
  }

  get busy(): boolean {
    return this.streams > 0 || this.#carriers > 0
  }

  get idleForMs(): number {
    return this.busy ? 0 : this.#clock.elapsedMs() - this.#usedAtMs
  }

  /** Starts watching the raw connection, once the owner knows of this connection. */
  watch(): void {
    this.#raw.onClose((error) => {
      this.#closedByRemote = true
      this.#cancelTimer()
      this.#end(error ? 'transport-error' : 'remote')
    })
  }

  offer(timeoutMs: number): void {
    this.#offering = new AbortController()
    this.#arm(timeoutMs, () => this.#end('ping-timeout'))
    this.#raw.openStream(CONTROL_PROTOCOL, this.#offering.signal).then(
      (stream) => this.control(stream),
      (error) => {
        if (!isUnsupportedProtocol(error)) return this.abort(error)
        this.foreign = true
        this.#owner.accepted(this)
      },
    )
  }

  control(stream: ByteStream): void {
    this.#offering = undefined
    this.#send = openControl(stream, {
      message: (message) => this.#onControl(message),
      // Deferred: a connection's streams close just before it does, and its own close has the better
      // reason.
      lost: (error) => queueMicrotask(() => (error ? this.abort(error) : this.#end('remote'))),
    })
  }

  open(): void {
    if (this.phase === 'new') this.phase = 'open'
    if (this.direction === 'inbound') this.sendControl('accept')
    this.#usedAtMs = this.#clock.elapsedMs()
    this.#settleRefusal()
    this.#check()
  }

  /** Runs `serve` once the connection's opening has been announced. */
  serve(stream: ByteStream, serve: () => void): void {
    if (this.phase === 'open') serve()
    else if (this.phase === 'new' && this.#earlyStreams.length < MAX_EARLY_STREAMS)
      this.#earlyStreams.push(serve)
    else stream.abort(new Error('The connection is not open.'))
  }

  serveEarlyStreams(): void {
    for (const serve of this.#earlyStreams.splice(0)) if (this.phase === 'open') serve()
  }

  probe(): void {
    this.#keepAlive.probe(this.#clock.elapsedMs())
    this.#check()
  }

  ping(): Promise<void> {
    this.sendControl('ping')
    this.#heard ??= Promise.withResolvers()
    return this.#heard.promise
  }

  sendControl(message: ControlMessage): void {
    this.#keepAlive.sent(this.#clock.elapsedMs())
    if (!this.foreign) this.#send?.(message)
    else if (message === 'ping') {
      hasPool(this.#raw).then(
        () => this.#onControl('pong'),
        (error) => this.abort(error),
      )
    } else if (message === 'propose-idle' && this.direction === 'outbound') {
      // A foreign node that dialled us has its own reasons to stay, such as a slot at our relay.
      this.#owner.proposedIdle(this)
    }
  }

  async openStream(protocol: string, signal: AbortSignal, options?: StreamOptions): Promise<ByteStream> {
    const release = options?.carrier ? this.#carry() : undefined
    try {
      return this.meter(await this.#raw.openStream(protocol, signal, options), options)
    } finally {
      release?.()
    }
  }

  /** Counts a stream's bytes as traffic and for keep-alive. */
  meter(stream: ByteStream, { carrier = false }: StreamOptions = {}): ByteStream {
    return metered(stream, {
      received: (bytes) => {
        if (!carrier) this.#traffic.received += bytes
        this.#onReceive()
      },
      sent: (bytes) => {
        if (!carrier) this.#traffic.sent += bytes
        this.#keepAlive.sent(this.#clock.elapsedMs())
      },
      closed: carrier ? this.#carry() : () => {},
    })
  }

  trackRequest(bulk: boolean): Cancel {
    const count = (change: 1 | -1): void => {
      this.streams += change
      if (!bulk) return
      this.bulk += change
      this.#owner.bulkChanged(change)
      this.#noteLoad()
    }
    count(1)
    return this.#releaseOnce(() => count(-1))
  }

  close(reason: CloseReason = 'local'): Promise<void> {
    this.#end(reason)
    return this.#rawClosed
  }

  abort(error: Error): void {
    this.#fault ??= error
    this.#end('transport-error')
  }

  /** Closes the raw connection, and sends the reason unless it is a fault. Only the owner calls this. */
  finish(reason: CloseReason): void {
    this.phase = 'closed'
    this.#earlyStreams = []
    this.#cancelTimer()
    this.#offering?.abort()
    this.#settleRefusal(reason)
    this.#heard?.resolve()
    const goodbye = this.#closedByRemote ? undefined : GOODBYES[reason]
    if (goodbye) this.sendControl(goodbye)
    if (goodbye && reason === 'limit' && this.direction === 'inbound') {
      this.#arm(REFUSAL_LINGER_MS, () => this.closeRaw())
    } else if (reason === 'ping-timeout' || reason === 'transport-error') {
      this.#raw.abort(this.#fault ?? new Error(`The connection ended with ${reason}.`))
    } else this.closeRaw(goodbye !== undefined && this.#send !== undefined)
  }

  closeRaw(awaitRemoteClose = false): void {
    this.#cancelTimer()
    this.#raw.close(awaitRemoteClose).catch((error) => this.#raw.abort(error))
  }

  #carry(): Cancel {
    this.#carriers++
    return this.#releaseOnce(() => this.#carriers--)
  }

  #releaseOnce(release: () => void): Cancel {
    let active = true
    return () => {
      if (!active) return
      active = false
      this.#usedAtMs = this.#clock.elapsedMs()
      release()
    }
  }

  #end(reason: CloseReason): void {
    if (this.phase === 'ending' || this.phase === 'closed') return
    this.phase = 'ending'
    this.#owner.ended(this, reason)
  }

  #onReceive(): void {
    this.#heard?.resolve()
    this.#heard = undefined
    if (this.#keepAlive.onReceive(this.#clock.elapsedMs())) this.#owner.alive(this)
  }

  #onControl(message: ControlMessage): void {
    if (this.phase === 'closed') return
    if (message === 'accept') this.#owner.accepted(this)
    else if (message === 'ping') this.sendControl('pong')
    else if (message === 'pong') {
      this.#keepAlive.pong(this.#clock.elapsedMs())
      this.#noteLoad()
    } else if (message === 'propose-idle') this.#owner.proposedIdle(this)
    else {
      this.#closedByRemote = true
      this.#end(message === 'bye' ? 'remote' : message === 'bye-idle' ? 'idle' : 'limit')
    }
    this.#onReceive()
  }

  #check(): void {
    if (this.phase !== 'open') return
    const nowMs = this.#clock.elapsedMs()
    const next = this.#keepAlive.check(nowMs)
    if (next.kind === 'dead') {
      this.#end('ping-timeout')
      return
    }
    const idleInMs = this.#owner.idleTimeoutMs - this.idleForMs
    // Once the idle time is up, a proposal that is turned down is repeated no faster than this.
    const againMs = idleInMs > 0 ? Math.max(MIN_TICK_MS, idleInMs) : Math.max(1000, this.#owner.idleTimeoutMs)
    this.#arm(Math.ceil(Math.min(next.untilMs - nowMs, againMs)), () => {
      this.#check()
      if (this.phase === 'open') this.#owner.tick(this)
    })
    if (next.kind !== 'ping') return
    this.#noteLoad()
    this.sendControl('ping')
  }

  #noteLoad(): void {
    if (this.#keepAlive.noteLoad(this.bulk > 0)) this.#check()
  }

  #arm(delayMs: number, fn: () => void): void {
    this.#cancelTimer()
    this.#cancelTimer = this.#clock.after(delayMs, fn)
  }
}
