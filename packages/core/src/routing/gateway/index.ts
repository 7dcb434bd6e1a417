// Routing on a gateway. This file serves the gateway's own leaves. All that involves other gateways is behind
// `Cluster`, from standalone.ts or clustered.ts. The latter is built from dht/ (who is nearest to a key),
// cluster/ (who is a member), holders/ (who has a key) and replication/ (copies on the homes).

import { LOOPBACK, sourceOf } from '../../addresses/source.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { type Key, type Kind, kindOf, type PeerId, parseKey } from '../../base/keys.ts'
import type { Holder, Replicable, Routing, RoutingEvents } from '../contract.ts'
import type { GatewayRouting, RoutingDeps } from '../deps.ts'
import { ANNOUNCE, FIND_HOLDERS } from '../protocol.ts'
import { type ClusterOptions, createCluster } from './clustered.ts'
import type { LocalRecords } from './contract.ts'
import { LeafHolderIndex } from './holders/leaf-index.ts'

/** A reader fetches from a handful at once; the rest are spares for those that it cannot reach. */
const HOLDERS_PER_ANSWER = 16
/** A leaf is answered once other gateways can find what it announced, unless a home is slower than this. */
const PUBLISH_WAIT_MS = 5000

/** The routing of a gateway. Without `options` it is standalone. */
export function gatewayRouting(options?: ClusterOptions): GatewayRouting {
  return (deps) => createGatewayRouting(deps, options)
}

function createGatewayRouting(deps: RoutingDeps, options: ClusterOptions | undefined): Routing {
  const { context, wire, access } = deps
  const events = new Emitter<RoutingEvents>()
  const leaves = new Set<PeerId>()
  /** Keys that got their first holder here or lost their last, and are not yet published. */
  const changed: Key[] = []
  const leafIndex = new LeafHolderIndex((key) => changed.push(key))
  const localRecords: LocalRecords = {
    has: (routingKey) => leaves.has(routingKey) || leafIndex.has(routingKey as Key),
    all: () => [...leaves, ...leafIndex.keys()],
  }
  const kinds = new Map<Kind, Replicable>()
  const replicable = (key: Key): Replicable => kinds.get(kindOf(key)) as Replicable
  const cluster = createCluster(deps, options, {
    localRecords,
    replicable,
    onChange: () => events.emit('change', {}),
    onTopologyChange: () => events.emit('topology', {}),
  })

  function ownHolders(key: Key): Holder[] {
    return leafIndex.pick(key, HOLDERS_PER_ANSWER).map((peerId) => ({ peerId, gatewayId: context.id }))
  }

  async function holders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    context.policy?.refuseBlocked(key)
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
    const refused = held.filter(
      (key) => !context.policy?.isBlocked(key) && !leafIndex.add(peerId, address, key),
    )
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
    if (request.local && cluster.holdsHandoff(key))
      found.unshift({ peerId: context.id, gatewayId: context.id })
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

  const { nextHops, unreachable, gatewaysOf, replicate, start, stop } = cluster
  const { knownHomes, homes } = cluster.view
  return {
    on: (name, fn) => events.on(name, fn),
    nextHops,
    unreachable,
    knownHomes,
    homes,
    holders,
    localHolders: (key, count = HOLDERS_PER_ANSWER) =>
      context.policy?.isBlocked(key) ? [] : leafIndex.pick(key, count),
    gatewaysOf,
    async announced() {},
    registerKind: (kind, given) => kinds.set(kind, given),
    replicate,
    cluster: { ...cluster.view, replicable },
    status: () => ({ ...cluster.status(), listedKeys: leafIndex.size }),
    start,
    stop,
  }
}
