import { type GatewayLimits, readLimits } from '../../access/gateway/limits.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocPins } from '../../base/pinning.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { DocsRole } from '../runtime/role.ts'
import { Billing } from './billing.ts'
import { ensureLoaded, peersToSuggest, retentionOf, serve } from './handlers.ts'
import type { CheckedDocs } from './holders.ts'
import { TreeUpstream } from './tree-upstream.ts'

/** For all peers together, unless one may have more. */
const MAX_SUBSCRIPTIONS = 200_000
const MAX_CHECKED = 20_000

/** The gateway's half of docs. */
export function gatewayDocs(layers: GatewayLayers, pins: DocPins, limits?: GatewayLimits): DocsRole {
  const { access, cluster, wire } = layers
  const { subscriptions } = readLimits(limits)
  const checked: CheckedDocs = new LruMap(MAX_CHECKED)
  return {
    subscriptionLimits: {
      what: 'open docs and logs',
      advice:
        "Close some, or raise the gateway's limits.subscriptionsPerPeer or limits.subscriptionsPerAddress.",
      total: Math.max(MAX_SUBSCRIPTIONS, 2 * subscriptions.perPeer),
      ...subscriptions,
    },
    requesterFor: (peerId) => (access.hasLeaf(peerId) ? wire.request : cluster.ask),
    serve(_deps, registry) {
      serve(layers, registry)
      access.on('departed', ({ peerId }) => registry.endSessions(peerId))
      cluster.on('change', () => registry.reroute())
    },
    createUpstream: (doc) => new TreeUpstream(doc, cluster, checked),
    createBilling: (doc) => new Billing(doc, pins, cluster),
    retentionOf,
    ensureLoaded: (doc, request, caller) => ensureLoaded(cluster, doc, request, caller),
    peersToSuggest: (doc, peerId) => peersToSuggest(layers, doc, peerId),
  }
}
