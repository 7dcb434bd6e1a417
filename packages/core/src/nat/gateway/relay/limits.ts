import { MIB } from '../../../base/bytes.ts'

/**
 * Limits on a gateway's relay. A circuit counts against the peer that opened it, and bytes against the
 * peer that sent them. No circuit is cut for its age or its total: past a rate it is only slowed.
 */
export interface RelayLimits {
  /** @default 128 */
  circuitsPerPeer?: number
  /**
   * For all the peers at one IP address, or in one IPv6 /64.
   * @default 4096
   */
  circuitsPerIp?: number
  /** @default 16384 */
  circuits?: number
  /** @default '64MiB' */
  bytesPerSecondPerPeer?: number | string
  /** @default '256MiB' */
  bytesPerSecondPerIp?: number | string
}

export type RelaySettings = Record<keyof RelayLimits, number>

export const DEFAULT_RELAY_LIMITS: RelaySettings = {
  circuitsPerPeer: 128,
  circuitsPerIp: 4096,
  circuits: 16_384,
  bytesPerSecondPerPeer: 64 * MIB,
  bytesPerSecondPerIp: 256 * MIB,
}
