import type { Listenable } from '../base/emitter.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { Permission } from '../wire/contract.ts'

export interface AccessEvents {
  /** On a leaf: a gateway has admitted us, for the first time or after a break. */
  joined: { peerId: PeerId }
  /** On a leaf: we have lost that gateway. */
  left: { peerId: PeerId }
  /** On a gateway: a leaf has joined. */
  admitted: { peerId: PeerId }
  /** On a gateway: a leaf that had joined is gone. */
  departed: { peerId: PeerId }
}

/** How one of a leaf's gateways is doing. */
export interface GatewayStatus {
  address: string
  peerId: PeerId | undefined
  joined: boolean
  error: SeedmeshError | undefined
}

/** Who is joined to whom, and what each may do. */
export interface Access extends Listenable<AccessEvents> {
  /** On a leaf: the gateways that have admitted us and are connected, at most two, the preferred first. */
  gateways(): PeerId[]
  /** On a leaf: every gateway that was configured or is in use. Empty if it has none. */
  statuses(): GatewayStatus[]
  /**
   * Resolves when a leaf has a gateway; on a gateway, at once. Rejects with `FORBIDDEN` when every
   * gateway has refused us, and with `OFFLINE` when none is configured.
   */
  whenJoined(signal: AbortSignal): Promise<void>
  /** On a leaf with gateways configured and none joined: `OFFLINE` with the cause, or `FORBIDDEN`. */
  offlineError(): SeedmeshError | undefined
  /** On a gateway: whether this leaf is joined now. */
  hasLeaf(peerId: PeerId): boolean
  /** Whether a connected peer is known, now, to have a permission. */
  allows(peerId: PeerId, permission: Permission): boolean
  /** As `allows`, but a leaf asks its gateway about a stranger. */
  admits(peerId: PeerId, permission: Permission, signal: AbortSignal): Promise<boolean>
  /** On a gateway: sets how to recognise the other gateways of its network, and list their multiaddrs. */
  trustGateways(network: {
    isMember(peerId: PeerId): boolean
    sample(count: number): { peerId: PeerId; addresses: string[] }[]
  }): void
  start(): void
  stop(): void
}
