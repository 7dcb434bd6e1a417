import { abortable } from '../../base/async/abort.ts'
import { isRetryable, messageOf } from '../../base/errors.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import { REPLICATION_FACTOR, type Replicable } from '../contract.ts'
import type { RoutingDeps } from '../deps.ts'
import { Bootstrap } from './cluster/bootstrap.ts'
import { Membership } from './cluster/membership.ts'
import { ClusterRequests } from './cluster/requests.ts'
import { Topology } from './cluster/topology.ts'
import type { ClusterParts, LocalRecords } from './contract.ts'
import type { Dht, OpenDht } from './dht/contract.ts'
import { bucketsOf, type RoutingKey } from './dht/keyspace.ts'
import { Lookups } from './dht/lookup.ts'
import { type Contact, entryOf, PeerTable } from './dht/peer-table.ts'
import { HolderLookup } from './holders/lookup.ts'
import { Publisher } from './holders/publisher.ts'
import { writeToQuorum } from './replication/quorum-write.ts'
import { Repair } from './replication/repair.ts'
import { ReplicaTransfer } from './replication/transfer.ts'

export interface ClusterOptions {
  /** Derived from the network key with scrypt. */
  secret: Uint8Array
  /** Multiaddrs of gateways to join through. */
  join: readonly string[]
  /** This gateway's own multiaddrs, without its peer id. */
  addresses: readonly string[]
  openDht: OpenDht
  /** Called when the first attempt to join has ended, well or badly. */
  onAttempted?(): void
}

/** For a gateway that stands alone. */
const noDht = (): Dht => ({ async add() {}, remove() {}, async lookup() {}, stop() {} })

/** Builds the parts that a member of a cluster needs, and connects their events. */
export function createCluster(
  base: RoutingDeps,
  options: ClusterOptions | undefined,
  local: {
    localRecords: LocalRecords
    replicable(key: Key): Replicable
    onChange(): void
    onTopologyChange(): void
  },
): ClusterParts {
  const { context, pool, access, nat } = base
  const peers = new PeerTable(context, options?.addresses ?? [])
  const membership = new Membership(base, peers, options?.secret)
  const requests = new ClusterRequests(base, peers, membership)
  const dht = (options?.openDht ?? noDht)({
    id: context.id,
    pool,
    connectToMember: (peerId) => membership.ensureAuthenticated(peerId),
    verify: (peerId) => membership.verify(peerId),
    addressesOf: (peerId) => peers.get(peerId)?.addresses ?? [],
    onDiscovered: (peerId, addresses) => void peers.observe(peerId, addresses),
    added(peerId) {
      peers.addToTable(peerId)
      // The DHT adds a peer some time after authenticating it. If it was marked dead in between, probe it
      // again.
      if (peers.get(peerId)?.health.kind === 'dead') membership.probe(peerId).catch(() => {})
    },
    removed: (peerId) => peers.removeFromTable(peerId),
  })
  const lookups = new Lookups(context, peers, dht, (peerId) => membership.suspect(peerId))
  const transfer: ReplicaTransfer = new ReplicaTransfer(base, requests, local.replicable, (key) =>
    publisher.publish([key]),
  )
  const localRecords: LocalRecords = {
    has: (routingKey) => local.localRecords.has(routingKey) || transfer.handoffKeys.has(routingKey as Key),
    all: () => [...local.localRecords.all(), ...transfer.handoffKeys],
  }
  const deps = { ...base, peers, membership, requests, dht, lookups, transfer, localRecords }
  const bootstrap = new Bootstrap(deps)
  const topology = new Topology(base, peers, membership)
  const repair = new Repair(deps)
  const publisher = new Publisher(deps)
  const holderLookup = new HolderLookup({ ...deps, homes })

  /**
   * Waits for the first attempt to join: with an empty table, a gateway would take itself for the home of
   * every key.
   */
  async function findClosest(routingKey: RoutingKey, signal: AbortSignal): Promise<Contact[]> {
    await abortable(bootstrap.firstAttempt, signal)
    return lookups.findClosest(routingKey, signal)
  }

  async function homes(routingKey: RoutingKey, signal: AbortSignal): Promise<Contact[]> {
    return peers.homes(peers.kadIdOf(routingKey), await findClosest(routingKey, signal))
  }

  const idsOf = (contacts: readonly Contact[]): PeerId[] => contacts.map((it) => it.peerId)
  const locate = async (leafId: PeerId, signal: AbortSignal): Promise<PeerId[]> =>
    idsOf(await holderLookup.gatewaysOf(leafId, signal))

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
    local.onChange()
  })
  topology.events.on('change', (change) => {
    bootstrap.savePeers()
    for (const part of [repair, publisher, holderLookup]) part.onTopologyChange(change)
    local.onTopologyChange()
  })
  pool.resolveWith(async (peerId) => [...(peers.get(peerId)?.addresses ?? [])])
  nat.locateWith(locate)
  access.trustGateways({
    isMember: (peerId) => membership.isMember(peerId),
    verify: (peerId, signal) => abortable(membership.verify(peerId), signal),
    gatewaysOf: locate,
    // Take the gateways nearest to a random point, so that the leaves of a lost gateway spread over the
    // cluster.
    sample: (count) =>
      peers
        .nearest(
          Math.floor(context.clock.random() * 2 ** 32),
          count,
          (it) => it !== peers.self && peers.isUsable(it),
        )
        .map(entryOf),
  })

  return {
    view: {
      joined: bootstrap.firstAttempt,
      members: () =>
        Array.from(peers.table.values(), ({ peerId, addresses, health }) => ({
          peerId,
          addresses,
          health: health.kind,
        })),
      neighbours: () => idsOf(topology.neighbours()),
      gossipPeers() {
        const usable = [...peers.table.values()].filter((it) => peers.isUsable(it))
        const far = bucketsOf(peers.self, usable).flatMap((bucket) => bucket.slice(0, REPLICATION_FACTOR))
        return idsOf([...new Set([...topology.neighbours(), ...far])])
      },
      isUsable(peerId) {
        const contact = peers.get(peerId)
        return contact !== undefined && peers.isUsable(contact)
      },
      connect: (peerId) => membership.ensureAuthenticated(peerId),
      knownHomes: (routingKey) => idsOf(peers.homesOf(routingKey)),
      isHome: (routingKey) => peers.homesOf(routingKey).includes(peers.self),
      homes: async (routingKey, signal) => idsOf(await homes(routingKey, signal)),
      ask: (peerId, method, request, how) => requests.ask(peerId, method, request, how),
      async askHome(routingKey, method, request, how) {
        let failure: unknown
        for (const { peerId } of await homes(routingKey, how?.signal ?? context.stopping)) {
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
    },
    nextHops: (key) => idsOf(peers.nextHops(peers.kadIdOf(key))),
    unreachable: (peerId) => membership.suspect(peerId),
    async replicate(key, copyOptions) {
      const release = base.cache.protect(key)
      try {
        const found = await findClosest(key, copyOptions.signal)
        copyOptions.onProgress()
        await writeToQuorum({ ...deps, repair }, key, found, copyOptions)
      } finally {
        release()
      }
    },
    publish: (routingKeys) => publisher.publish(routingKeys),
    holders: (key, signal) => holderLookup.holders(key, signal),
    gatewaysOf: async (key, signal) => idsOf(await holderLookup.gatewaysOf(key, signal)),
    holdsHandoff: (key) => transfer.handoffKeys.has(key),
    status: () => ({
      gateways: peers.table.size,
      repairBacklog: repair.backlog,
      repairedBytes: repair.sentBytes,
    }),
    start() {
      if (!options) return bootstrap.stop()
      bootstrap.start(options.join)
      void bootstrap.firstAttempt.then(() => {
        topology.start()
        options.onAttempted?.()
      })
    },
    stop() {
      for (const part of [bootstrap, topology, repair, publisher, holderLookup, dht, peers]) part.stop()
    },
  }
}
