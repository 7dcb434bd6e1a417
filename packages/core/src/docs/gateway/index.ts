import { type GatewayLimits, readLimits } from '../../access/gateway/limits.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { DocsRole } from '../runtime/role.ts'
import { ensureLoaded, peersToSuggest, retentionOf, serve } from './handlers.ts'
import { TreeUpstream } from './tree-upstream.ts'

/** For all peers together, unless one may have more. */
const MAX_SUBSCRIPTIONS = 200_000

/** The gateway's half of docs. */
export function gatewayDocs(layers: GatewayLayers, limits?: GatewayLimits): DocsRole {
  const { access, cluster, wire } = layers
  const { subscriptions } = readLimits(limits)
  return {
    subscriptionLimits: {
      what: 'open docs and logs',
      advice:
        "Close some, or raise the gateway's limits.subscriptionsPerPeer or limits.subscriptionsPerAddress.",
      total: Math.max(MAX_SUBSCRIPTIONS, 2 * subscriptions.perPeer),
      ...subscriptions,
    },
    requesterFor: (peerId) => (access.hasLeaf(peerId) ? wire.request : cluster.ask),
    serve(deps, registry) {
      serve(deps, registry)
      access.on('departed', ({ peerId }) => registry.endSessions(peerId))
      cluster.on('change', () => registry.reroute())
    },
    createUpstream: (doc) => new TreeUpstream(doc, cluster),
    retentionOf,
    ensureLoaded: (doc, request, caller) => ensureLoaded(cluster, doc, request, caller),
    peersToSuggest: (doc, peerId) => peersToSuggest(layers, doc, peerId),
  }
}
