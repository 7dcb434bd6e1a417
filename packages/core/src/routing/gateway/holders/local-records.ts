import type { Key, PeerId } from '../../../base/keys.ts'
import type { RoutingKey } from '../dht/keyspace.ts'
import { LeafHolderIndex } from './leaf-index.ts'

/** What is reachable through this gateway, and so is published to its homes. */
export class LocalRecords {
  readonly leaves = new Set<PeerId>()
  /** Keys that got their first holder here or lost their last, and are not yet published. */
  readonly changed: Key[] = []
  readonly holders = new LeafHolderIndex((key) => this.changed.push(key))
  /** Keys that this gateway keeps in place of a home that is full. */
  readonly handoffs = new Set<Key>()

  has(routingKey: RoutingKey): boolean {
    const key = routingKey as Key
    return this.leaves.has(routingKey) || this.holders.has(key) || this.handoffs.has(key)
  }

  all(): RoutingKey[] {
    return [...this.leaves, ...this.holders.keys(), ...this.handoffs]
  }
}
