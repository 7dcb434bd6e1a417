import type { Buffers } from './base/buffers.ts'
import type { Clock } from './base/clock.ts'
import type { Context, Log } from './base/context.ts'
import type { Crypto } from './base/crypto.ts'
import type { PeerId } from './base/keys.ts'
import type { Records } from './cache/contract.ts'
import type { Store } from './cache/store.ts'
import type { ReadPath } from './files/folder/sources.ts'
import type { OpenUrls } from './files/url.ts'
import type { Settings } from './settings.ts'
import type { DialCircuit } from './transport/circuit-contract.ts'
import type { IceServer, TransportLayer } from './transport/contract.ts'

/** Opening a transport layer touches no socket: that waits for its `start`. */
export interface TransportInit {
  settings: Settings
  log: Log
  /** Where a runtime keeps the connection identity, if it keeps one. */
  records: Records
  /** The STUN and TURN servers for the next WebRTC connection. */
  iceServers(): IceServer[]
  /** Only a leaf dials through a relay. */
  dialCircuit?: DialCircuit | undefined
}

/** A page's transport layer, whose code is loaded after the peer has started. Until it connects, reads go by HTTP. */
export interface LateTransport {
  readonly peerId: PeerId
  load(context: Context): Promise<TransportLayer>
  readonly fetch: typeof fetch
}

export async function loadTransport(
  transport: TransportLayer | LateTransport,
  context: Context,
): Promise<TransportLayer> {
  return 'load' in transport ? transport.load(context) : transport
}

/** What a runtime, or a simulation, gives core. */
export interface Platform {
  readonly clock: Clock
  readonly crypto: Crypto
  readonly buffers?: Buffers
  readonly log: Log
  /** The storage of a peer whose options name none. Without it, memory. */
  readonly defaultStorage?: string
  /** With `onDeleted`, a store that another tab deletes calls that and fails, rather than start afresh. */
  openStore(storage: string | false | undefined, onDeleted?: () => void): Promise<Store>
  /** Deletes a user's storage, which this peer has closed. */
  deleteStore?(storage: string): Promise<void>
  openTransport(init: TransportInit): Promise<TransportLayer | LateTransport>
  /** Calls `fn` when the network may have come back. Returns a function that stops watching. */
  watchNetwork?(fn: () => void): () => void
  /** Where there is a file system. */
  readonly readPath?: ReadPath
  /** In a browser. */
  readonly openUrls?: OpenUrls
  readonly refreshScript?: Context['refreshScript']
}
