import { forEachBatch } from '../../../base/async/batches.ts'
import { type Cancel, every } from '../../../base/clock.ts'
import type { PeerId } from '../../../base/keys.ts'
import { BATCH_KEYS } from '../../protocol.ts'
import type { ClusterRequests } from '../cluster/requests.ts'
import { diffHomes, type TopologyChange } from '../cluster/topology.ts'
import type { Dht } from '../dht/contract.ts'
import type { RoutingKey } from '../dht/keyspace.ts'
import { PUBLISH } from '../protocol.ts'
import type { Placement } from '../replication/contract.ts'
import { type QuorumDeps, QuorumWrite } from '../replication/quorum-write.ts'
import type { LocalRecords } from './local-records.ts'

export const REPUBLISH_MS = 10 * 60_000

export interface HolderPublisherDeps extends QuorumDeps {
  requests: ClusterRequests
  dht: Dht
  localRecords: LocalRecords
}

/** For one home: the routing keys of the next message, and a promise for the end of the last one queued. */
interface SendQueue {
  waiting: Set<RoutingKey> | undefined
  sent: Promise<void>
}

/**
 * Tells each routing key's homes whether it is reachable through this gateway. A DHT lookup for each would
 * cost too much, so records go to the nearest gateways in the table, and then to any nearer ones that those
 * name.
 */
export class HolderPublisher {
  readonly #deps: HolderPublisherDeps
  readonly #queues = new Map<PeerId, SendQueue>()
  readonly stop: Cancel

  constructor(deps: HolderPublisherDeps) {
    this.#deps = deps
    const { context, localRecords } = deps
    this.stop = every(context.clock, REPUBLISH_MS, () => void this.publish(localRecords.all()))
  }

  /** Resolves when the homes know whether each of these is present or absent, or cannot be reached. */
  async publish(
    routingKeys: readonly RoutingKey[],
    isDue: (routingKey: RoutingKey) => boolean = () => true,
  ): Promise<void> {
    const { context, peers } = this.#deps
    // Alone, this gateway is the home of everything. When others come, the change of topology publishes it all.
    if (peers.table.size === 0) return
    const placement: Placement<RoutingKey> = {
      batchSize: BATCH_KEYS,
      routingKeysOf: (routingKey) => [routingKey],
      send: async (homeId, batch) => homeId === context.id || this.#enqueue(homeId, batch),
    }
    await forEachBatch(context, routingKeys, BATCH_KEYS, (batch) => {
      const write = new QuorumWrite(this.#deps, placement, batch.filter(isDue), {
        signal: context.stopping,
        homes: [],
      })
      return Promise.allSettled([write.acknowledged, write.missed])
    })
  }

  onTopologyChange(change: TopologyChange): void {
    const { peers, localRecords } = this.#deps
    void this.publish(localRecords.all(), (it) => diffHomes(change, peers.kadIdOf(it)).fresh.length > 0)
  }

  /**
   * One message at a time goes to each home, so that a withdrawal cannot overtake the record that it
   * withdraws.
   */
  #enqueue(homeId: PeerId, routingKeys: readonly RoutingKey[]): Promise<void> {
    const queue = this.#queues.get(homeId) ?? { waiting: undefined, sent: Promise.resolve() }
    this.#queues.set(homeId, queue)
    if (!queue.waiting) {
      const waiting = new Set<RoutingKey>()
      const send = (): Promise<void> => {
        queue.waiting = undefined
        return this.#send(homeId, [...waiting]).finally(() => queue.waiting || this.#queues.delete(homeId))
      }
      queue.waiting = waiting
      queue.sent = queue.sent.then(send, send)
    }
    for (const routingKey of routingKeys) queue.waiting.add(routingKey)
    return queue.sent
  }

  async #send(homeId: PeerId, routingKeys: readonly RoutingKey[]): Promise<void> {
    const { peers, requests, dht, localRecords } = this.#deps
    for (let at = 0; at < routingKeys.length; at += BATCH_KEYS) {
      const batch = routingKeys.slice(at, at + BATCH_KEYS)
      const { gateways } = await requests.ask(homeId, PUBLISH, {
        present: batch.filter((it) => localRecords.has(it)),
        absent: batch.filter((it) => !localRecords.has(it)),
      })
      const named = gateways.map((it) => peers.observe(it.peerId, it.addresses))
      const unlisted = named.filter((it) => it !== peers.self && !peers.table.has(it.peerId))
      await Promise.all(unlisted.map((it) => dht.add(it.peerId)))
    }
  }
}
