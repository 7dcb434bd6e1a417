import type { Key, PeerId } from '../../base/keys.ts'
import type { Holder, Routing, RoutingStatus } from '../contract.ts'

/** What a gateway's routing needs of the other gateways. */
export interface Mesh
  extends Pick<
    Routing,
    'nextHops' | 'unreachable' | 'knownHomes' | 'homes' | 'replicate' | 'spread' | 'start' | 'stop'
  > {
  /** Says that a key, or a leaf, can now or can no longer be had through this gateway. */
  publish(subject: Key | PeerId, present: boolean): void
  /** Resolves when what has been published so far has reached its homes, or has failed to. */
  published(): Promise<void>
  /** Holders on other gateways. */
  holders(key: Key, signal: AbortSignal): Promise<Holder[]>
  status(): Omit<RoutingStatus, 'listedKeys'>
}

/** A gateway that stands alone is the one home of every key. */
export function alone(id: PeerId): Mesh {
  return {
    nextHops: () => [],
    unreachable() {},
    knownHomes: () => [id],
    homes: async () => [id],
    replicate() {},
    async spread() {},
    publish() {},
    async published() {},
    holders: async () => [],
    status: () => ({ gateways: 0, repairBacklog: 0, repairedBytes: 0 }),
    start() {},
    stop() {},
  }
}
