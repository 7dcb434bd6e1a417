// Routing on a gateway is its part in a cluster (cluster/index.ts), and the list of what its own leaves hold.

import { type Kind, kindOf } from '../../base/keys.ts'
import type { Replicable } from '../contract.ts'
import type { GatewayRouting } from '../deps.ts'
import { type ClusterOptions, createCluster } from './cluster/index.ts'
import { PeerTable } from './dht/peer-table.ts'
import { serveLeaves } from './holders/serve-leaves.ts'

/** The routing of a gateway. Without `options` it is standalone. */
export function gatewayRouting(options?: ClusterOptions): GatewayRouting {
  return (deps) => {
    const kinds = new Map<Kind, Replicable>()
    const peers = new PeerTable(deps.context, options?.addresses ?? [])
    const cluster = createCluster(
      { ...deps, replicable: (key) => kinds.get(kindOf(key)) as Replicable },
      peers,
      options,
    )
    deps.pool.resolveWith(async (peerId) => peers.addressesOf(peerId))
    deps.nat.locateWith(cluster.gatewaysOf)
    if (options) deps.access.trustGateways(cluster)
    serveLeaves(deps, cluster)
    return { ...cluster, cluster, registerKind: (kind: Kind, given: Replicable) => kinds.set(kind, given) }
  }
}
