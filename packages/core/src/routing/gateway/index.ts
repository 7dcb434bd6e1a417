// Routing on a gateway. This file serves the gateway's own leaves, and keeps its cache on the homes. All that
// involves other gateways is behind cluster/index.ts.

import { LOOPBACK, sourceOf } from '../../addresses/source.ts'
import type { Cancel } from '../../base/clock.ts'
import { type Key, type Kind, kindOf, parseKey } from '../../base/keys.ts'
import type { Holder, Replicable, Routing } from '../contract.ts'
import type { GatewayRouting, RoutingDeps } from '../deps.ts'
import { ANNOUNCE, FIND_HOLDERS } from '../protocol.ts'
import { type ClusterOptions, createCluster } from './cluster/index.ts'
import { PeerTable } from './dht/peer-table.ts'
import { Replicas } from './replication/replicas.ts'

/** A reader fetches from a handful at once; the rest are spares for those that it cannot reach. */
const HOLDERS_PER_ANSWER = 16
/** A leaf is answered once other gateways can find what it announced, unless a home is slower than this. */
const PUBLISH_WAIT_MS = 5000

/** The routing of a gateway. Without `options` it is standalone. */
export function gatewayRouting(options?: ClusterOptions): GatewayRouting {
  return (deps) => createGatewayRouting(deps, options)
}

function createGatewayRouting(deps: RoutingDeps, options: ClusterOptions | undefined): Routing {
  const { context, pool, wire, access, nat } = deps
  const peers = new PeerTable(context, options?.addresses ?? [])
  const cluster = createCluster(deps, peers, options)
  pool.resolveWith(async (peerId) => peers.addressesOf(peerId))
  nat.locateWith(cluster.gatewaysOf)
  if (options) access.trustGateways(cluster)
  const { leaves, changed, handoffs, holders: leafIndex } = cluster.localRecords
  const kinds = new Map<Kind, Replicable>()
  const replicable = (key: Key): Replicable => kinds.get(kindOf(key)) as Replicable
  const replicas = new Replicas({ ...deps, cluster, replicable })

  function ownHolders(key: Key): Holder[] {
    return leafIndex.pick(key, HOLDERS_PER_ANSWER).map((peerId) => ({ peerId, gatewayId: context.id }))
  }

  async function holders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    context.blocked.refuse(key)
    const found = ownHolders(key)
    if (found.length === HOLDERS_PER_ANSWER) return found
    // Skip duplicates: a leaf is listed by both of its gateways.
    for (const holder of await cluster.holders(key, signal)) {
      if (!found.some((it) => it.peerId === holder.peerId)) found.push(holder)
    }
    return found.slice(0, HOLDERS_PER_ANSWER)
  }

  wire.serve(ANNOUNCE, async (request, { peerId, connection }) => {
    const held = request.held.map((key) => parseKey(key))
    const dropped = request.dropped.map((key) => parseKey(key))
    // Ignore a peer that is not joined: entries are removed when a leaf departs, so these would stay for
    // ever.
    if (!access.hasLeaf(peerId)) return {}
    const source = sourceOf(connection.remoteAddress)
    // Count by peer id when the address is unknown: behind a proxy that hides it, all leaves would share one
    // limit.
    const address = source === undefined || source === LOOPBACK ? peerId : source
    for (const key of dropped) leafIndex.remove(peerId, key)
    const refused = held.filter((key) => !context.blocked.has(key) && !leafIndex.add(peerId, address, key))
    let cancel: Cancel | undefined
    await new Promise<void>((resolve) => {
      cancel = context.clock.after(PUBLISH_WAIT_MS, resolve)
      void cluster.publish(changed.splice(0)).then(resolve)
    })
    cancel?.()
    return { full: refused.length > 0 }
  })

  wire.serve(FIND_HOLDERS, async (request, { peerId, signal }) => {
    const key = parseKey(request.key)
    const found = request.local ? ownHolders(key) : await holders(key, signal)
    if (request.local && handoffs.has(key)) found.unshift({ peerId: context.id, gatewayId: context.id })
    const wanted = (it: Holder): boolean => it.peerId !== it.gatewayId || !access.hasLeaf(peerId)
    return { holders: found.filter((it) => it.peerId !== peerId && wanted(it)) }
  })

  access.on('admitted', ({ peerId }) => {
    leaves.add(peerId)
    void cluster.publish([peerId])
  })
  access.on('departed', ({ peerId }) => {
    leaves.delete(peerId)
    leafIndex.removeLeaf(peerId)
    void cluster.publish([peerId, ...changed.splice(0)])
  })

  const { nextHops, knownHomes, homes, gatewaysOf, status, start, stop } = cluster
  return {
    on: cluster.on,
    nextHops,
    unreachable: cluster.suspect,
    knownHomes,
    homes,
    holders,
    localHolders: (key, count = HOLDERS_PER_ANSWER) =>
      context.blocked.has(key) ? [] : leafIndex.pick(key, count),
    gatewaysOf,
    async announced() {},
    registerKind: (kind, given) => kinds.set(kind, given),
    replicate: (key, how) => replicas.write(key, how),
    cluster: { ...cluster, replicable },
    status,
    start,
    stop,
  }
}
