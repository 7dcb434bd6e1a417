import type { Cancel } from '../base/clock.ts'
import type { Listenable } from '../base/emitter.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { Guard, Permission, Wire } from '../wire/contract.ts'

/** `'write'` includes reading, and `'admin'` includes writing. */
export type AccessLevel = 'read' | 'write' | 'admin'

/** What a gateway has granted to a peer or to an HTTP request. */
export interface Entitlement {
  access: AccessLevel
  /** The user that the token or `authorize` named. */
  user?: string
  /** The bytes that this user may pin, in place of the gateway's default. */
  quota?: number
  /** When it ends unless it is renewed, in milliseconds since the Unix epoch. */
  expires?: number
}

/** An HTTP request that asks for access. */
export interface Bearer {
  token: string | undefined
  /** The Origin header. */
  origin: string | undefined
  /** The client's IP address. */
  address: string | undefined
}

/** How one of a leaf's gateways is doing. */
export interface GatewayStatus {
  address: string
  peerId: PeerId | undefined
  joined: boolean
  error: SeedmeshError | undefined
}

/** What a gateway needs to know of the others in its network. */
export interface GatewayCluster {
  /** Dials the gateway if need be, and gives up on one that is silent. */
  ask: Wire['request']
  /** Whether this peer has proved that it holds the network key. */
  isMember(peerId: PeerId): boolean
  /** Asks a peer for that proof now, since a gateway's first request can overtake its proof. */
  verify(peerId: PeerId, signal: AbortSignal): Promise<boolean>
  /** Some of the other gateways, with multiaddrs that a leaf can dial. */
  sample(count: number): { peerId: PeerId; addresses: string[] }[]
  /** The other gateways that a leaf has joined. */
  gatewaysOf(peerId: PeerId, signal: AbortSignal): Promise<PeerId[]>
}

export interface QuotaLimits {
  /** What is counted, for the error message: 'subscriptions'. */
  what: string
  perPeer: number
  /** For all the peers at one IP address, or in one IPv6 /64. Loopback and relayed peers have none. */
  perAddress?: number
  /** For all peers together. */
  total?: number
  /** Ends the error message: the option that raises the limit, if there is one. */
  advice?: string
}

/** Counts what each peer holds. Gateways that we trust are not counted. */
export interface Quota {
  /** Counts `amount` (1) until the result is called. Past a limit it counts nothing, and throws `RATE_LIMITED`. */
  take(peerId: PeerId, amount?: number): Cancel
}

export interface AskOptions {
  signal: AbortSignal
  /** Try each joined gateway once, and wait for nothing. */
  once?: boolean
  /** The gateway to try first. */
  prefer?: PeerId | undefined
}

/** What other peers may do at this one, and how much of it. */
export interface Access {
  /** Whether a connected peer is known, now, to have a permission. */
  allows(peerId: PeerId, permission: Permission): boolean
  /** As `allows`, but waits for a pending join, and a leaf asks its gateways about an unknown peer. */
  admits(peerId: PeerId, permission: Permission, signal: AbortSignal): Promise<boolean>
  /** A new counter for something that other peers can make this one hold. */
  quota(limits: QuotaLimits): Quota
  /** Checks each request on the wire. */
  readonly guard: Guard
}

/** `joined` is emitted when a gateway admits this leaf, also after a break, and `left` when that one is lost. */
export type GatewaysEvents = Record<'joined' | 'left', { peerId: PeerId }>

/** The gateways that a leaf has joined. */
export interface Gateways extends Listenable<GatewaysEvents> {
  /** Those that have admitted us and are connected: at most two, the preferred first. */
  joined(): PeerId[]
  /** Every gateway that was configured or is in use. */
  statuses(): GatewayStatus[]
  /**
   * Rejects with `FORBIDDEN` when every gateway has refused us, and with `OFFLINE` when none is configured.
   * Some seconds after a refusal it asks once more, so work in the background must not call it again after
   * `FORBIDDEN`: wait for `joined`.
   */
  whenJoined(signal: AbortSignal): Promise<void>
  /**
   * Puts a request to each gateway in turn until one answers, waiting out breaks and limits until the signal
   * aborts. A refusal is final once every gateway has refused, since two that were configured need not belong
   * to one network; one that is still joining gets a few seconds.
   */
  ask<T>(request: (peerId: PeerId) => Promise<T>, options: AskOptions): Promise<T>
  /** With gateways configured and none joined: `OFFLINE` with the cause, or `FORBIDDEN`. */
  offlineError(): SeedmeshError | undefined
}

/** A leaf has joined this gateway, or one that had is gone. */
export type AdmissionEvents = Record<'admitted' | 'departed', { peerId: PeerId }>

/** A gateway's access, with the leaves that it has admitted. */
export interface GatewayAccess extends Access, Listenable<AdmissionEvents> {
  hasLeaf(peerId: PeerId): boolean
  /** The author that a leaf proved as it joined. */
  authorOf(peerId: PeerId): string | undefined
  /**
   * What a connected leaf was granted. On an open gateway everyone has `{ access: 'write' }`. A renewed token
   * can change it, so ask at each request.
   */
  entitlementOf(peerId: PeerId): Readonly<Entitlement> | undefined
  /**
   * Judges an HTTP request as it would a peer that joins. Rejects with `FORBIDDEN`, with `RATE_LIMITED` after
   * many refusals at that address, and with `OFFLINE` if `authorize` threw.
   */
  checkBearer(bearer: Bearer): Promise<Entitlement>
  /** On a closed gateway: makes every gateway and leaf of the network hang up on a peer, which must join again. */
  revoke(peerId: PeerId): void
  stop(): void
}
