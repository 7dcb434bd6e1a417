import type { Listenable } from '../base/emitter.ts'
import type { PeerId } from '../base/keys.ts'
import type { Addresses, Diagnosis } from './api.ts'

export interface ReachEvents {
  address: { address: string }
}

/** Where this peer is, and how it gets to other leaves. */
export interface Reach extends Listenable<ReachEvents> {
  readonly addresses: Addresses
  /** Whether this peer makes direct connections with other leaves at all. */
  readonly canGoDirect: boolean
  /** Resolves once a connection to another leaf is open that is not relayed; rejects if none can be. */
  connectDirectly(peerId: PeerId, signal: AbortSignal): Promise<void>
  diagnose(signal: AbortSignal): Promise<Diagnosis>
  start(): void
  stop(): void
}
