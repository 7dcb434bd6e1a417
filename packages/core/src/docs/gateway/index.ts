import { type GatewayLimits, readLimits } from '../../access/gateway/limits.ts'
import type { DocsRole } from '../runtime/role.ts'
import { ensureLoaded, peersToSuggest, retentionOf, serve } from './handlers.ts'
import { TreeUpstream } from './tree-upstream.ts'

/** For all peers together, unless one may have more. */
const MAX_SUBSCRIPTIONS = 200_000

/** The gateway's half of docs. */
export function gatewayDocs(limits?: GatewayLimits): DocsRole {
  const { subscriptions } = readLimits(limits)
  return {
    subscriptionLimits: {
      what: 'open docs and logs',
      advice:
        "Close some, or raise the gateway's limits.subscriptionsPerPeer or limits.subscriptionsPerAddress.",
      total: Math.max(MAX_SUBSCRIPTIONS, 2 * subscriptions.perPeer),
      ...subscriptions,
    },
    serve,
    createUpstream: (doc) => new TreeUpstream(doc),
    retentionOf,
    ensureLoaded,
    peersToSuggest,
  }
}
