// A gateway's part in a cluster. It is built from dht/ (who is nearest to a key), this folder (who is a member,
// and how to ask one), holders/ (who has a key) and replication/ (copies on the homes). It needs neither access
// nor NAT traversal, which are built on it.

import { abortable } from '../../../base/async/abort.ts'
import { every } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import { isRetryable, messageOf } from '../../../base/errors.ts'
import type { PeerId } from '../../../base/keys.ts'
import { type Cluster, type ClusterEvents, type Erasures, REPLICATION_FACTOR } from '../../contract.ts'
import type { GatewayBase } from '../../deps.ts'
import type { Dht, OpenDht } from '../dht/contract.ts'
import { bucketsOf, type RoutingKey } from '../dht/keyspace.ts'
import { Lookups } from '../dht/lookup.ts'
import { type Contact, entryOf, type PeerTable } from '../dht/peer-table.ts'
import { LocalRecords } from '../holders/local-records.ts'
import { HolderLookup } from '../holders/lookup.ts'
import { HolderPublisher } from '../holders/publisher.ts'
import { QuorumWrite } from '../replication/quorum-write.ts'
import { Repair } from '../replication/repair.ts'
import { Replicas } from '../replication/replicas.ts'
import { Bootstrap } from './bootstrap.ts'
import { Membership } from './membership.ts'
import { ClusterRequests } from './requests.ts'
import { diffHomes, Topology } from './topology.ts'

/** A periodic pass repairs what no event revealed, such as a third copy whose sender died. */
const FULL_PASS_MS = 6 * 3_600_000

export interface ClusterOptions {
  /** Derived from the network key with scrypt. */
  secret: Uint8Array
  /** Multiaddrs of gateways to join through. */
  join: readonly string[]
  /** This gateway's own multiaddrs, without its peer id. */
  addresses: readonly string[]
  openDht: OpenDht
}

/** With what only `serveLeaves` uses. */
export interface ClusterParts extends Cluster {
  readonly localRecords: LocalRecords
  /** Reports that these entered or left the `localRecords`. Resolves when their homes know, or cannot be reached. */
  publish(routingKeys: readonly RoutingKey[]): Promise<void>
}

const noDht = (): Dht => ({ async add() {}, remove() {}, async lookup() {}, stop() {} })
const idsOf = (contacts: readonly Contact[]): PeerId[] => contacts.map((it) => it.peerId)

/** Without `options` the gateway stands alone: it has no DHT, joins nobody and lets nobody join. */
export function createCluster(
  base: GatewayBase & Pick<Cluster, 'replicable'> & { erasures(): Erasures },
  peers: PeerTable,
  options?: ClusterOptions,
): ClusterParts {
  const { context, cache, pool, archive } = base
  const events = new Emitter<ClusterEvents>()
  const membership = new Membership(base, peers, options?.secret)
  const requests = new ClusterRequests(base, peers, membership)
  const dht = (options?.openDht ?? noDht)({
    id: context.id,
    pool,
    connectToMember: (peerId) => membership.ensureAuthenticated(peerId),
    verify: (peerId) => membership.verify(peerId),
    addressesOf: (peerId) => peers.addressesOf(peerId),
    onDiscovered: (peerId, addresses) => void peers.observe(peerId, addresses),
    added(peerId) {
      peers.addToTable(peerId)
      // The DHT adds a peer some time after authenticating it. If it was marked dead in between, probe it
      // again.
      if (peers.get(peerId)?.health.kind === 'dead') membership.probe(peerId).catch(() => {})
    },
    removed: (peerId) => peers.removeFromTable(peerId),
  })
  const joined = Promise.withResolvers<void>()
  const lookups = new Lookups(context, peers, dht, joined.promise, (peerId) => membership.suspect(peerId))
  const localRecords = new LocalRecords()
  const deps = { ...base, peers, membership, requests, dht, lookups, localRecords }
  const bootstrap = new Bootstrap(deps)
  const topology = new Topology(base, peers, membership)
  const publisher = new HolderPublisher(deps)
  const holderLookup = new HolderLookup(deps)
  const repairs: { backlog: number }[] = []
  const meter = { nextAtMs: 0, sentBytes: 0 }
  const isHome = (routingKey: RoutingKey): boolean => peers.homesOf(routingKey).includes(peers.self)
  const stopPasses = every(context.clock, FULL_PASS_MS, () =>
    events.emit('rebalance', { isAffected: isHome }),
  )

  membership.events.on('authenticated', ({ peerId }) => {
    if (!peers.table.has(peerId)) void dht.add(peerId)
  })
  membership.events.on('lost', ({ peerId, error }) => {
    const contact = peers.table.get(peerId)
    if (!contact) return
    context.log.info({ peerId, reason: messageOf(error) }, 'lost another gateway')
    peers.removeFromTable(peerId)
    dht.remove(peerId)
    bootstrap.scheduleReconnect(contact)
  })
  peers.onChange(() => {
    if (lookups.knowsWholeCluster) bootstrap.savePeers()
    events.emit('change', {})
  })
  topology.events.on('change', (change) => {
    bootstrap.savePeers()
    for (const part of [publisher, holderLookup]) part.onTopologyChange(change)
    events.emit('rebalance', {
      isAffected(routingKey) {
        const { old, fresh } = diffHomes(change, peers.kadIdOf(routingKey))
        return fresh.length > 0 && (old.includes(context.id) || isHome(routingKey))
      },
    })
  })
  cache.on('drop', ({ key }) => localRecords.handoffs.delete(key) && void publisher.publish([key]))

  const cluster: ClusterParts = {
    on: (name, fn) => events.on(name, fn),
    joined: joined.promise,
    isAlone: !options,
    members: () =>
      Array.from(peers.table.values(), ({ peerId, addresses, health }) => ({
        peerId,
        addresses,
        health: health.kind,
      })),
    neighbours: () => idsOf(topology.neighbours().filter((it) => peers.isUsable(it))),
    gossipPeers() {
      const usable = [...peers.table.values()].filter((it) => peers.isUsable(it))
      const far = bucketsOf(peers.self, usable).flatMap((bucket) => bucket.slice(0, REPLICATION_FACTOR))
      return idsOf([...new Set([...topology.neighbours(), ...far])].filter((it) => peers.isUsable(it)))
    },
    // The gateways nearest to a random point, so that the leaves of a lost gateway spread over the cluster.
    sample(count) {
      if (peers.table.size === 0) return []
      const point = Math.floor(context.clock.random() * 2 ** 32)
      return peers.nearest(point, count, (it) => it !== peers.self && peers.isUsable(it)).map(entryOf)
    },
    isMember: (peerId) => membership.isMember(peerId),
    verify: (peerId, signal) => abortable(membership.verify(peerId), signal),
    isUsable(peerId) {
      const contact = peers.get(peerId)
      return contact !== undefined && peers.isUsable(contact)
    },
    suspect: (peerId) => membership.suspect(peerId),

    nextHops: (key) => idsOf(peers.nextHops(peers.kadIdOf(key))),
    knownHomes: (routingKey) => idsOf(peers.homesOf(routingKey)),
    isHome,
    homes: async (routingKey, signal) => idsOf(await lookups.homes(routingKey, signal)),

    ask: (peerId, method, request, how) => requests.ask(peerId, method, request, how),
    async askHome(routingKey, method, request, how) {
      let failure: unknown
      for (const { peerId } of await lookups.homes(routingKey, how?.signal ?? context.stopping)) {
        try {
          return await requests.ask(peerId, method, request, how)
        } catch (error) {
          if (!isRetryable(error) || how?.signal?.aborted) throw error
          failure ??= error
        }
      }
      throw failure
    },
    serve: (method, handler) => requests.serve(method, handler),

    place: (items, placement, how) => new QuorumWrite(deps, placement, items, how).acknowledged,
    replicable: base.replicable,
    isKeeper: (key) => (archive.shared ? cluster.knownHomes(key)[0] === context.id : cluster.isHome(key)),
    isInSharedBucket: (key) => archive.shared && archive.has(key),
    refreshArchive: async () => options && archive.refresh().catch(() => {}),
    replicate: (key, how) => replicas.write(key, how),
    replicator(kind) {
      const repair = new Repair(deps, meter, kind)
      repairs.push(repair)
      return repair
    },

    localRecords,
    publish: (routingKeys) => publisher.publish(routingKeys),
    holders: (key, signal) => holderLookup.holders(key, signal),
    localHolders: (key, count) => holderLookup.localHolders(key, count),
    gatewaysOf: async (routingKey, signal) => idsOf(await holderLookup.gatewaysOf(routingKey, signal)),
    async listHandoff(key) {
      if (localRecords.handoffs.has(key) || !cache.peek(key)) return
      localRecords.handoffs.add(key)
      await publisher.publish([key])
    },

    status: () => ({
      gateways: peers.table.size,
      listedKeys: localRecords.holders.size,
      repairBacklog: repairs.reduce((sum, it) => sum + it.backlog, 0),
      repairedBytes: meter.sentBytes,
    }),
    start() {
      if (!options) return joined.resolve()
      void bootstrap.start(options.join).then(() => {
        joined.resolve()
        topology.start()
      })
    },
    stop() {
      stopPasses()
      for (const part of [bootstrap, topology, publisher, holderLookup, dht, peers]) part.stop()
    },
  }
  const replicas = new Replicas(base, cluster)
  return cluster
}
