// What NAT traversal needs of libp2p, beyond the pool's contract. A simulation has none of it.
import type { CircuitAddress } from '../addresses/circuit-address.ts'
import type { PeerId } from '../base/keys.ts'
import type { ByteStream, IceServer, RawConnection } from './contract.ts'
import type { Internals } from './libp2p/patches/components.ts'

/** Circuit Relay v2: a peer asks a relay for a circuit by HOP, and the relay offers it to the target by STOP. */
export const HOP_PROTOCOL = '/libp2p/circuit/relay/0.2.0/hop'
export const STOP_PROTOCOL = '/libp2p/circuit/relay/0.2.0/stop'
/** A circuit between two gateways. */
export const CIRCUIT_PROTOCOL = '/seedmesh/circuit/1'
export const SIGNALLING_PROTOCOL = '/webrtc-signaling/0.0.1'
export const IDENTIFY_PROTOCOL = '/ipfs/id/1.0.0'
export const PING_PROTOCOL = '/ipfs/ping/1.0.0'

/** The other end of the connection that a stream is on. */
export type Remote = Pick<RawConnection, 'peerId' | 'remoteAddress'>

/** Dials a relay or WebRTC address. */
export type DialCircuit = (address: CircuitAddress, signal: AbortSignal) => Promise<RawConnection>

export interface StunServer {
  host: string
  port: number
}

/** What STUN servers saw of one UDP socket. */
export interface StunResult {
  /** How many of them answered. */
  answers: number
  /** They saw an address other than the socket's own. */
  translated: boolean
  /** They did not all see the same. */
  varies: boolean
}

export interface WebRtcRuntime {
  readonly hasWebRtc: boolean
  /** Whether it can resolve the `.local` names behind which browsers hide their own addresses. */
  readonly resolvesMdns: boolean
  /** The servers to give one RTCPeerConnection, if the runtime cannot take them as they are. */
  adaptIceServers?(servers: IceServer[], signal: AbortSignal): Promise<IceServer[]>
  /** For `diagnose`. The servers are adapted already. */
  createPeerConnection(iceServers: IceServer[]): Promise<RTCPeerConnection>
  /** Resolves with what has been seen when all have answered, or when `signal` aborts. */
  probeUdp(servers: StunServer[], signal: AbortSignal): Promise<StunResult | undefined>
}

/**
 * libp2p's relay client, WebRTC, identify and ping, each run on a stream that the caller supplies. Left to
 * themselves they would dial, pick connections and answer anyone, all of which the layers above decide.
 */
export interface Libp2pServices extends WebRtcRuntime {
  /** Asks the relay at the end of `hop` for a circuit, and makes a connection of it. */
  connectRelayed(hop: ByteStream, address: string, signal: AbortSignal): Promise<RawConnection>
  /** Takes the circuit that a relay offers, unless `onCaller` throws. The connection arrives as inbound. */
  acceptRelayed(stop: ByteStream, relay: Remote, onCaller: (peerId: PeerId) => void): Promise<void>
  offerWebRtc(signalling: ByteStream, address: string, signal: AbortSignal): Promise<RawConnection>
  /** The connection arrives as inbound, from `address`. */
  answerWebRtc(signalling: ByteStream, address: string, signal: AbortSignal): Promise<void>
  answerIdentify(stream: ByteStream, remote: Remote, ownAddresses: string[]): Promise<void>
  answerPing(stream: ByteStream): Promise<void>
  /** For the relay's server, which only a gateway loads. */
  readonly components: Internals
}

export function stunUrl({ host, port }: StunServer): string {
  return `stun:${host.includes(':') ? `[${host}]` : host}:${port}`
}
