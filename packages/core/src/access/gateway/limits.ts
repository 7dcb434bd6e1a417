import { GIB, MIB } from '../../base/bytes.ts'
import { readLimitsOf } from '../../base/sizes.ts'
import type { Bounds, RequestLimits } from '../guard.ts'

/**
 * What one peer, or all the peers at one IP address (for IPv6, in one /64), may ask of a gateway.
 * Past a limit the answer is `RATE_LIMITED`. The defaults per address spare loopback; a value that
 * you set does not. `Infinity` lifts a limit.
 */
export interface GatewayLimits {
  /** @default 1024 */
  connectionsPerAddress?: number
  /**
   * Requests in flight.
   * @default 1024
   */
  requestsPerPeer?: number
  /** @default 16384 */
  requestsPerAddress?: number
  /**
   * The size of the requests in flight, and of the chunks that they ask for.
   * @default '64MiB'
   */
  bytesInFlightPerPeer?: number | string
  /** @default '256MiB' */
  bytesInFlightPerAddress?: number | string
  /** @default '256MiB' */
  uploadBytesPerSecondPerPeer?: number | string
  /** @default '512MiB' */
  uploadBytesPerSecondPerAddress?: number | string
  /**
   * The docs and logs that a peer has open.
   * @default 16384
   */
  subscriptionsPerPeer?: number
  /** @default 65536 */
  subscriptionsPerAddress?: number
  /**
   * Past it, no join from that address is considered for a while, which slows the guessing of tokens.
   * @default 600
   */
  refusalsPerMinutePerAddress?: number
}

const DEFAULT_LIMITS: Record<keyof GatewayLimits, number> = {
  connectionsPerAddress: 1024,
  requestsPerPeer: 1024,
  requestsPerAddress: 16_384,
  bytesInFlightPerPeer: 64 * MIB,
  bytesInFlightPerAddress: 256 * MIB,
  uploadBytesPerSecondPerPeer: 256 * MIB,
  uploadBytesPerSecondPerAddress: 512 * MIB,
  subscriptionsPerPeer: 16_384,
  subscriptionsPerAddress: 65_536,
  refusalsPerMinutePerAddress: 600,
}

export type AddressBounds = Required<Pick<Bounds, 'perAddress' | 'onLoopback'>>

export interface Limits extends RequestLimits {
  connections: AddressBounds
  subscriptions: Bounds
  refusalsPerMinute: AddressBounds
}

export function readLimits(options: GatewayLimits | undefined): Limits {
  const limits = readLimitsOf('limits', options, DEFAULT_LIMITS)
  const byAddress = (name: keyof GatewayLimits): AddressBounds => ({
    perAddress: limits[name],
    onLoopback: options?.[name] === undefined ? Number.POSITIVE_INFINITY : limits[name],
  })
  const bytesInFlight = { perPeer: limits.bytesInFlightPerPeer, ...byAddress('bytesInFlightPerAddress') }
  return {
    connections: byAddress('connectionsPerAddress'),
    refusalsPerMinute: byAddress('refusalsPerMinutePerAddress'),
    subscriptions: { perPeer: limits.subscriptionsPerPeer, ...byAddress('subscriptionsPerAddress') },
    requests: { perPeer: limits.requestsPerPeer, ...byAddress('requestsPerAddress') },
    bytesInFlight: { ...bytesInFlight, total: Math.max(GIB / 2, 2 * bytesInFlight.perAddress) },
    uploadBytesPerSecond: {
      perPeer: limits.uploadBytesPerSecondPerPeer,
      ...byAddress('uploadBytesPerSecondPerAddress'),
    },
  }
}
