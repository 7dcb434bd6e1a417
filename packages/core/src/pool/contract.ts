import type { Cancel } from '../base/clock.ts'
import type { Listenable } from '../base/emitter.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { ByteStream, HandleOptions, OpenOptions, TransportName } from '../transport/contract.ts'

/** Why a connection closed. */
export type CloseReason =
  'local' | 'remote' | 'idle' | 'ping-timeout' | 'limit' | 'identity-mismatch' | 'transport-error'

/** Bytes, counted above encryption. */
export interface Traffic {
  sent: number
  received: number
}

/** One connection to a peer. Its figures are live. */
export interface Connection {
  readonly id: string
  readonly peerId: string
  readonly transport: TransportName
  readonly direction: 'inbound' | 'outbound'
  readonly remoteAddress: string
  /** Undefined until the first ping is answered. */
  readonly rttMs: number | undefined
  /** Its load: requests in flight, and the app's open streams. */
  readonly streams: number
  readonly traffic: Traffic
  close(): Promise<void>
}

export interface StreamOptions extends OpenOptions {
  /**
   * The stream carries another (relayed) connection, which counts the bytes itself. Here they count for
   * keep-alive but not as traffic, and the connection is not idle while the stream is open.
   */
  carrier?: boolean
}

/** A connection, as the layers above the pool use it. */
export interface PooledConnection extends Connection {
  /** What the app is shown: the same object for the connection's whole life. */
  readonly view: Connection
  /** The other side is a libp2p node that is not Seedmesh: it has no pool, and serves no requests. */
  readonly foreign: boolean
  /** Opens a long-lived stream. Its bytes count as traffic and for keep-alive, but it adds no load. */
  openStream(protocol: string, signal: AbortSignal, options?: StreamOptions): Promise<ByteStream>
  /** Counts one request in flight, until released. `bulk` ones make the pool consider another connection. */
  trackRequest(bulk: boolean): Cancel
  /** Makes the other side send something, if it runs. Resolves when anything arrives, or the connection closes. */
  ping(): Promise<void>
  /** With `limit`, both sides report that as the reason. */
  close(reason?: 'limit'): Promise<void>
  /** Closes at once, as a transport error. */
  abort(error: Error): void
}

export interface PoolEvents {
  'peer:connect': { peerId: PeerId }
  'peer:disconnect': { peerId: PeerId; reason: CloseReason }
  'connection:open': { peerId: PeerId; connection: PooledConnection }
  'connection:close': { peerId: PeerId; connection: PooledConnection; reason: CloseReason }
  'dial:error': { peerId?: PeerId; error: SeedmeshError }
}

export interface DialOptions {
  signal?: AbortSignal
  /** How many connections to end up with, up to the limit. */
  connections?: number
  /** Make one attempt, with no back-off: the caller has somewhere else to turn. */
  once?: boolean
  /** A relayed connection does not count, and relay addresses are not tried. */
  direct?: boolean
  /** A failure emits no `dial:error`. The default is true when both `direct` and `once` are set. */
  quiet?: boolean
}

/** A gateway that the pool keeps connected. */
export interface PersistentPeer {
  /** The peer that last answered. If the address has no id, it changes when the gateway gets a new key. */
  readonly peerId: PeerId | undefined
  /** Why the last attempt failed, while there is no connection. */
  readonly error: SeedmeshError | undefined
  release(): void
}

export interface Pool extends Listenable<PoolEvents> {
  /** Resolves at once if enough connections are open. A dial in flight is joined. */
  connect(peerId: PeerId, options?: DialOptions): Promise<PooledConnection[]>
  /** Dials the multiaddrs of one peer, whose id they need not name. */
  dial(addresses: readonly string[], options?: DialOptions): Promise<PooledConnection[]>
  /**
   * Keeps a connection to whoever is at these multiaddrs, retrying for ever. `onChange` is called
   * after each attempt, good or bad. The peer counts as a gateway, and is never idle.
   */
  keepConnected(addresses: readonly string[], onChange: () => void): PersistentPeer
  /** Keeps a peer's last connection from closing as idle, until released. It does not dial. */
  protect(peerId: PeerId): Cancel
  /** Adds to the address book. The caller has checked their scope. */
  addAddresses(peerId: PeerId, addresses: readonly string[]): void
  /** The balancer's pick, or undefined if the peer is not connected. */
  pick(peerId: PeerId, bulk?: boolean): PooledConnection | undefined
  connections(peerId?: PeerId): PooledConnection[]
  disconnect(peerId: PeerId): Promise<void>
  /** Serves a protocol's long-lived streams. `fn` runs only after the connection's `connection:open`. */
  handle(
    protocol: string,
    fn: (stream: ByteStream, connection: PooledConnection) => void,
    options?: StreamOptions & HandleOptions,
  ): Cancel
  /** The network is back, or the machine woke: retry now, and check every connection. */
  wake(): void
  traffic(): { gateway: Traffic; direct: Traffic; relayed: Traffic }
  /** Starts the transport layer. Handlers and listeners are in place by then. */
  start(): Promise<void>
  stop(): Promise<void>
}
