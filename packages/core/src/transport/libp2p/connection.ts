import type { Connection, Stream } from '@libp2p/interface'
import { LOOPBACK, sourceOf } from '../../addresses/source.ts'
import type { PeerId } from '../../base/keys.ts'
import type { ByteStream, OpenOptions, RawConnection, TransportName } from '../contract.ts'
import type { BufferBudget } from './buffer-budget.ts'
import { Libp2pByteStream } from './byte-stream.ts'
import { openStreamOptimistically } from './patches/negotiation.ts'
import { transportName } from './transport-name.ts'

/** For each protocol on one connection. libp2p's own limits are 32 inbound and 64 outbound. */
export const STREAM_OPTIONS = {
  runOnLimitedConnection: true,
  maxInboundStreams: 512,
  maxOutboundStreams: 512,
}

// A peer that reads nothing must not hold up a close.
const CLOSE_TIMEOUT_MS = 1000
// TCP resets a socket that is closed with bytes on their way to it, and the reset can overtake our last frames.
const LINGER_MS = 1000

/** A libp2p connection as a `RawConnection`. */
export class Libp2pConnection implements RawConnection {
  readonly peerId: PeerId
  readonly transport: TransportName
  readonly direction: 'inbound' | 'outbound'
  readonly remoteAddress: string
  readonly #connection: Connection
  readonly #budget: BufferBudget
  /** The account in the buffer budget that its streams are charged to: its IP prefix, or else its peer. */
  readonly #owner: string
  readonly #streams = new WeakMap<Stream, Libp2pByteStream>()
  readonly #closed: Promise<void>
  #outcome: { error: Error | undefined } | undefined
  #closing = false
  readonly #watchers: ((error?: Error) => void)[] = []

  constructor(connection: Connection, budget: BufferBudget) {
    this.#connection = connection
    this.peerId = connection.remotePeer.toString()
    this.transport = transportName(connection.remoteAddr) ?? 'tcp'
    this.direction = connection.direction
    this.remoteAddress = connection.remoteAddr.toString()
    this.#budget = budget
    const source = sourceOf(this.remoteAddress)
    this.#owner = source && source !== LOOPBACK ? source : this.peerId
    this.#closed = new Promise((resolve) => {
      const settle = (error: Error | undefined): void => {
        this.#outcome ??= { error }
        for (const fn of this.#watchers.splice(0)) fn(error)
        resolve()
      }
      connection.addEventListener('close', ({ error }) => settle(error))
      if (connection.status !== 'open' && connection.status !== 'closing') settle(undefined)
    })
  }

  async openStream(protocol: string, signal: AbortSignal, options?: OpenOptions): Promise<ByteStream> {
    if (options?.optimistic) return this.wrap(await openStreamOptimistically(this.#connection, protocol))
    return this.wrap(await this.#connection.newStream(protocol, { ...STREAM_OPTIONS, signal }))
  }

  wrap(stream: Stream): ByteStream {
    const bytes = new Libp2pByteStream(stream, this.#budget, this.#owner)
    this.#streams.set(stream, bytes)
    return bytes
  }

  onClose(fn: (error?: Error) => void): void {
    if (this.#outcome) fn(this.#outcome.error)
    else this.#watchers.push(fn)
  }

  close(awaitRemoteClose = false): Promise<void> {
    if (this.#closing || this.#outcome) return this.#closed
    this.#closing = true
    for (const stream of [...this.#connection.streams]) this.#streams.get(stream)?.flush()
    const closeNow = (): void => {
      this.#after(CLOSE_TIMEOUT_MS, () => this.abort(new Error('The connection did not close in time.')))
      this.#connection.close().catch((error) => this.abort(error))
    }
    if (awaitRemoteClose) void this.#linger().then(() => this.#outcome ?? closeNow())
    else closeNow()
    return this.#closed
  }

  abort(error: Error): void {
    try {
      this.#connection.abort(error)
    } catch {
      // yamux throws if it cannot send GoAway, and the socket then stays open. A second abort skips GoAway.
      this.#connection.abort(error)
    }
  }

  /** A browser shows that the other side has closed a WebRTC connection only by closing its data channels. */
  #linger(): Promise<unknown> {
    return new Promise((resolve) => {
      this.#after(LINGER_MS, () => resolve(undefined))
      if (this.transport !== 'webrtc') return
      const closes = this.#connection.streams.map(
        (stream) => new Promise((closed) => stream.addEventListener('close', closed)),
      )
      void Promise.all(closes).then(resolve)
    })
  }

  #after(delayMs: number, fn: () => void): void {
    const timer = setTimeout(fn, delayMs)
    this.onClose(() => clearTimeout(timer))
  }
}
