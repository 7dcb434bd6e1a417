import type { TransportName } from '../../transport/contract.ts'

/** A transfer shorter than this would be over before another connection had opened. */
export const SUSTAINED_MS = 500
/** The pause after a failure to add one, so that a peer with a lower limit is not dialled again and again. */
export const COOL_OFF_MS = 60_000
// Below this round trip the CPU is the bottleneck, so more connections add no throughput.
const MIN_RTT_MS = 10
// Transfers with more peers than this are parallel enough, and a handshake would only take from them.
const MAX_TRANSFERRING_PEERS = 2

export interface Load {
  readonly transport: TransportName
  readonly direction: 'inbound' | 'outbound'
  readonly bulk: number
  readonly leastRttMs: number | undefined
}

export interface Demand {
  readonly maxConnections: number
  readonly needsInteractiveConnection: boolean
  /** In the whole pool, this one included. */
  readonly transferringPeers: number
}

/** Whether a peer's load calls for one more connection. The figures behind it are in docs/reference/performance.md. */
export function shouldAddConnection(
  all: readonly Load[],
  { maxConnections, needsInteractiveConnection, transferringPeers }: Demand,
): boolean {
  // Relayed connections add nothing: they all share one connection to the relay.
  const direct = all.filter((it) => it.transport !== 'relay')
  const [first] = direct
  // Only the side that dialled first adds connections, since it has an address that works.
  if (first?.direction !== 'outbound' || direct.length >= maxConnections) return false
  if (needsInteractiveConnection && direct.length === 1) return true
  // TCP fills a long path alone. Each WebRTC connection has a small congestion window of its own.
  return (
    first.transport.startsWith('webrtc') &&
    transferringPeers <= MAX_TRANSFERRING_PEERS &&
    (first.leastRttMs ?? 0) >= MIN_RTT_MS &&
    direct.every((it) => it.bulk > 0)
  )
}
