import type { Key } from '../../base/keys.ts'
import type { Cluster, Holder, Routing, RoutingStatus } from '../contract.ts'
import type { RoutingKey } from './dht/keyspace.ts'

/** What is reachable through this gateway: its leaves, and the keys that they hold. */
export interface LocalRecords {
  has(routingKey: RoutingKey): boolean
  all(): Iterable<RoutingKey>
}

/** What a gateway's routing needs of the other gateways. */
export interface ClusterParts
  extends Pick<Routing, 'nextHops' | 'unreachable' | 'gatewaysOf' | 'replicate' | 'start' | 'stop'> {
  readonly view: Cluster
  /**
   * Reports that these entered or left the `LocalRecords`. Resolves when their homes know, or cannot be
   * reached.
   */
  publish(routingKeys: readonly RoutingKey[]): Promise<void>
  /** Holders on other gateways. */
  holders(key: Key, signal: AbortSignal): Promise<Holder[]>
  /** Whether this gateway keeps a handoff copy of a key, in place of homes that were full. */
  holdsHandoff(key: Key): boolean
  status(): Omit<RoutingStatus, 'listedKeys'>
}
