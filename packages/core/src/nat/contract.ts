// NAT traversal: how a peer learns its public address, and how one leaf connects to another.
// A leaf (leaf/) registers with its gateways (gateway/), which report the address that they see, test it
// with a dial-back, and introduce leaves to each other. Two leaves start on a relayed connection and
// upgrade to a direct one where they can. diagnostics/ explains the outcome to the user.

import type { Listenable } from '../base/emitter.ts'
import type { PeerId } from '../base/keys.ts'
import type { DialCircuit } from '../transport/circuit-contract.ts'
import type { Addresses, Diagnosis } from './api.ts'

export interface NatEvents {
  /** An address is newly observed, has a new verdict, or was added by hand. */
  address: { address: string }
}

/** This peer's public addresses. */
export interface NatTraversal extends Listenable<NatEvents> {
  readonly addresses: Addresses
  diagnose(signal: AbortSignal): Promise<Diagnosis>
}

/** A leaf's addresses, and its connections to other leaves. */
export interface LeafNat extends NatTraversal {
  /** Whether this peer makes direct connections with other leaves at all. */
  readonly canGoDirect: boolean
  /** Resolves once a connection to another leaf is open that is not relayed; rejects if none can be. */
  connectDirectly(peerId: PeerId, signal: AbortSignal): Promise<void>
  /** Another leaf's addresses, from our gateways. */
  resolve(peerId: PeerId, signal: AbortSignal): Promise<string[]>
  readonly dialCircuit: DialCircuit
  stop(): void
}
