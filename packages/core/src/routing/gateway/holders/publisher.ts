import { forEachBatch } from '../../../base/async/batches.ts'
import { type Cancel, every } from '../../../base/clock.ts'
import type { PeerId } from '../../../base/keys.ts'
import type { ClusterDeps } from '../../deps.ts'
import { BATCH_KEYS } from '../../protocol.ts'
import type { ClusterRequests } from '../cluster/requests.ts'
import { diffHomes, type TopologyChange } from '../cluster/topology.ts'
import type { Dht } from '../dht/contract.ts'
import type { RoutingKey } from '../dht/keyspace.ts'
import type { PeerTable } from '../dht/peer-table.ts'
import { PUBLISH } from '../protocol.ts'
import type { LocalRecords } from './local-records.ts'

export const REPUBLISH_MS = 10 * 60_000
/**
 * Bounds the gateways that one record goes to: three homes, after a few that were dead or named nearer ones.
 */
const MAX_RECIPIENTS = 15

export interface HolderPublisherDeps extends Pick<ClusterDeps, 'context'> {
  peers: PeerTable
  requests: ClusterRequests
  dht: Dht
  localRecords: LocalRecords
}

interface PendingRecord {
  readonly routingKey: RoutingKey
  readonly kadId: number
  readonly sentTo: PeerId[]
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
    wanted: (kadId: number) => boolean = () => true,
  ): Promise<void> {
    const { context, peers } = this.#deps
    // Alone, this gateway is the home of everything. When others come, the change of topology publishes it all.
    if (peers.table.size === 0) return
    return forEachBatch(context, routingKeys, BATCH_KEYS, (slice) => {
      const records = slice.map((routingKey) => ({
        routingKey,
        kadId: peers.kadIdOf(routingKey),
        sentTo: [],
      }))
      return this.#route(records.filter((it) => wanted(it.kadId)))
    })
  }

  onTopologyChange(change: TopologyChange): void {
    void this.publish(this.#deps.localRecords.all(), (kadId) => diffHomes(change, kadId).fresh.length > 0)
  }

  async #route(records: readonly PendingRecord[]): Promise<void> {
    const { context, peers } = this.#deps
    if (context.stopping.aborted) return
    const byHome = new Map<PeerId, PendingRecord[]>()
    for (const record of records) {
      for (const { peerId } of peers.homes(record.kadId)) {
        if (peerId === context.id || record.sentTo.includes(peerId) || record.sentTo.length >= MAX_RECIPIENTS)
          continue
        record.sentTo.push(peerId)
        const group = byHome.get(peerId) ?? []
        byHome.set(peerId, group)
        group.push(record)
      }
    }
    await Promise.all(
      Array.from(byHome, async ([homeId, group]) => {
        await this.#enqueue(homeId, group)
        await this.#route(group)
      }),
    )
  }

  /**
   * One message at a time goes to each home, so that a withdrawal cannot overtake the record that it
   * withdraws.
   */
  #enqueue(homeId: PeerId, records: readonly PendingRecord[]): Promise<void> {
    const queue = this.#queues.get(homeId) ?? { waiting: undefined, sent: Promise.resolve() }
    this.#queues.set(homeId, queue)
    if (!queue.waiting) {
      const routingKeys = new Set<RoutingKey>()
      queue.waiting = routingKeys
      queue.sent = queue.sent.then(async () => {
        queue.waiting = undefined
        await this.#send(homeId, [...routingKeys])
        if (!queue.waiting) this.#queues.delete(homeId)
      })
    }
    for (const { routingKey } of records) queue.waiting.add(routingKey)
    return queue.sent
  }

  async #send(homeId: PeerId, routingKeys: readonly RoutingKey[]): Promise<void> {
    const { context, peers, requests, dht, localRecords } = this.#deps
    const unlisted = new Set<PeerId>()
    try {
      for (let at = 0; at < routingKeys.length; at += BATCH_KEYS) {
        const batch = routingKeys.slice(at, at + BATCH_KEYS)
        const message = {
          present: batch.filter((it) => localRecords.has(it)),
          absent: batch.filter((it) => !localRecords.has(it)),
        }
        const { gateways } = await requests.ask(homeId, PUBLISH, message)
        for (const { peerId, addresses } of gateways) {
          if (peers.observe(peerId, addresses) !== peers.self && !peers.table.has(peerId))
            unlisted.add(peerId)
        }
      }
    } catch (error) {
      context.log.debug({ err: error, peerId: homeId }, 'a home could not be told what is held here')
    }
    await Promise.all(Array.from(unlisted, (peerId) => dht.add(peerId)))
  }
}
