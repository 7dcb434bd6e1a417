// Who has a key (Kademlia's provider records), in two levels. Each gateway indexes what its own leaves hold
// (leaf-index.ts), and tells each key's homes that it has a holder (publisher.ts). The homes store those
// records (record-store.ts). A lookup asks the homes for gateways, then those gateways for leaves.

import { abortable } from '../../../base/async/abort.ts'
import { forEachBatch } from '../../../base/async/batches.ts'
import { type Cancel, every } from '../../../base/clock.ts'
import { invalidArgument } from '../../../base/errors.ts'
import type { Key, PeerId } from '../../../base/keys.ts'
import type { Erasures, Holder } from '../../contract.ts'
import type { ClusterDeps } from '../../deps.ts'
import { BATCH_KEYS, FIND_HOLDERS } from '../../protocol.ts'
import type { ClusterRequests } from '../cluster/requests.ts'
import { diffHomes, type TopologyChange } from '../cluster/topology.ts'
import type { RoutingKey } from '../dht/keyspace.ts'
import type { Lookups } from '../dht/lookup.ts'
import { type Contact, entryOf, type PeerTable } from '../dht/peer-table.ts'
import { FIND_GATEWAYS, MAX_GATEWAYS_PER_REPLY, PUBLISH } from '../protocol.ts'
import type { LocalRecords } from './local-records.ts'
import { REPUBLISH_MS } from './publisher.ts'
import { HolderRecordStore } from './record-store.ts'

const MAX_ROUTING_KEY_LENGTH = 100
/** A reader fetches from a handful at once; the rest are spares for those that it cannot reach. */
const HOLDERS_PER_ANSWER = 16
const GATEWAYS_ASKED_AT_ONCE = 4
/** After the first useful answer the rest get this long, so that a dead gateway costs little. */
const STRAGGLER_MS = 500

export interface HolderLookupDeps extends Pick<ClusterDeps, 'context' | 'wire' | 'pool'> {
  peers: PeerTable
  requests: ClusterRequests
  localRecords: LocalRecords
  lookups: Lookups
  erasures(): Erasures
}

/** Finds the gateways through which a key or a leaf is reachable, and answers such queries as a home. */
export class HolderLookup {
  readonly stop: Cancel
  readonly #deps: HolderLookupDeps
  readonly #records = new HolderRecordStore()

  constructor(deps: HolderLookupDeps) {
    this.#deps = deps
    const { context, wire, peers } = deps
    this.stop = every(context.clock, 1.5 * REPUBLISH_MS, () => this.#records.expireGeneration())

    wire.serve(PUBLISH, ({ present, absent, gateway }, caller) => {
      const { peerId } = gateway ? peers.observe(gateway.peerId, gateway.addresses) : caller
      const routingKeys = [...present, ...absent]
      if (routingKeys.some((it) => it.length > MAX_ROUTING_KEY_LENGTH)) {
        throw invalidArgument('A subject must be a key or a peer id.')
      }
      for (const routingKey of absent) this.#records.delete(routingKey, peerId)
      for (const routingKey of present) this.#records.put(routingKey, peerId)
      const homes = new Set(routingKeys.flatMap((routingKey) => peers.homes(peers.kadIdOf(routingKey))))
      homes.delete(peers.self)
      return { gateways: [...homes].slice(0, MAX_GATEWAYS_PER_REPLY).map(entryOf) }
    })
    wire.serve(FIND_GATEWAYS, ({ routingKey }) => ({ gateways: this.#listed(routingKey).map(entryOf) }))
  }

  /** The other gateways that have published a routing key, connected ones first. */
  async gatewaysOf(routingKey: RoutingKey, signal: AbortSignal): Promise<Contact[]> {
    const { peers, pool, requests } = this.#deps
    const isOther = (it: Contact): boolean => it !== peers.self && !peers.isDead(it)
    const answers = (await this.#deps.lookups.homes(routingKey, signal)).map(async (home) => {
      if (home === peers.self) return this.#listed(routingKey).filter(isOther)
      const { gateways } = await requests.ask(home.peerId, FIND_GATEWAYS, { routingKey })
      return gateways.map((it) => peers.observe(it.peerId, it.addresses)).filter(isOther)
    })
    const rank = (it: Contact): number => (peers.isUsable(it) ? 0 : 2) + (pool.pick(it.peerId) ? 0 : 1)
    return [...new Set(await this.#gather(answers, signal))].sort((a, b) => rank(a) - rank(b))
  }

  localHolders(key: Key, count: number = HOLDERS_PER_ANSWER): PeerId[] {
    const { context, localRecords, erasures } = this.#deps
    return context.blocked.has(key) || erasures().has(key) ? [] : localRecords.holders.pick(key, count)
  }

  async holders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    const { id, blocked } = this.#deps.context
    blocked.refuse(key)
    if (this.#deps.erasures().has(key)) return []
    const found = this.localHolders(key).map((peerId) => ({ peerId, gatewayId: id }))
    if (found.length === HOLDERS_PER_ANSWER) return found
    // Skip duplicates: a leaf is listed by both of its gateways.
    for (const holder of await this.#remoteHolders(key, signal)) {
      if (!found.some((it) => it.peerId === holder.peerId)) found.push(holder)
    }
    return found.slice(0, HOLDERS_PER_ANSWER)
  }

  async #remoteHolders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    const gateways = await this.gatewaysOf(key, signal)
    while (gateways.length > 0) {
      const answers = gateways.splice(0, GATEWAYS_ASKED_AT_ONCE).map(async (gateway) => {
        const { holders } = await this.#deps.requests.ask(gateway.peerId, FIND_HOLDERS, { key, local: true })
        return holders.map(({ peerId }) => ({ peerId, gatewayId: gateway.peerId }))
      })
      const holders = await this.#gather(answers, signal)
      if (holders.length > 0) return holders
    }
    return []
  }

  /**
   * Passes records to their new homes. The publishers cannot: in a large cluster they do not see the change.
   */
  onTopologyChange(change: TopologyChange): void {
    const { context, peers } = this.#deps
    void forEachBatch(context, this.#records.routingKeys(), BATCH_KEYS, async (routingKeys) => {
      const batches = new Map<string, { home: Contact; gateway: Contact; present: RoutingKey[] }>()
      for (const routingKey of routingKeys) {
        const homes = diffHomes(change, peers.kadIdOf(routingKey)).fresh.flatMap((it) => peers.get(it) ?? [])
        for (const gateway of this.#publishersOf(routingKey)) {
          for (const home of homes.filter((it) => it !== gateway && it !== peers.self)) {
            const name = home.peerId + gateway.peerId
            const batch = batches.get(name) ?? { home, gateway, present: [] }
            batches.set(name, batch)
            batch.present.push(routingKey)
          }
        }
      }
      await Promise.allSettled(
        Array.from(batches.values(), ({ home, gateway, present }) =>
          this.#deps.requests.ask(home.peerId, PUBLISH, { present, gateway: entryOf(gateway) }),
        ),
      )
    })
  }

  #publishersOf(routingKey: RoutingKey): Contact[] {
    return this.#records.get(routingKey).flatMap((peerId) => this.#deps.peers.get(peerId) ?? [])
  }

  #listed(routingKey: RoutingKey): Contact[] {
    const { peers, localRecords } = this.#deps
    const listed = this.#publishersOf(routingKey)
    return localRecords.has(routingKey) ? [peers.self, ...listed] : listed
  }

  /** Concatenates the answers that arrive in time, and ignores those that fail. */
  async #gather<T>(answers: readonly Promise<T[]>[], signal: AbortSignal): Promise<T[]> {
    const found: T[] = []
    const enough = Promise.withResolvers<void>()
    let cancel: Cancel | undefined
    const all = answers.map(async (answer) => {
      found.push(...(await answer))
      if (found.length > 0) cancel ??= this.#deps.context.clock.after(STRAGGLER_MS, enough.resolve)
    })
    void Promise.allSettled(all).then(() => {
      cancel?.()
      enough.resolve()
    })
    await abortable(enough.promise, signal)
    return [...found]
  }
}
