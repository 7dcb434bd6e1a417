import { LOOPBACK, sourceOf } from '../../../addresses/source.ts'
import { abortable } from '../../../base/async/abort.ts'
import { withDeadline } from '../../../base/async/deadline.ts'
import { parseKey } from '../../../base/keys.ts'
import type { Holder } from '../../contract.ts'
import type { GatewayLayers } from '../../deps.ts'
import { ANNOUNCE, FIND_HOLDERS } from '../../protocol.ts'
import type { ClusterParts } from '../cluster/index.ts'

/** A leaf is answered once other gateways can find what it announced, unless a home is slower than this. */
const PUBLISH_WAIT_MS = 5000

/** Lists a gateway's own leaves and what they hold, and answers questions about holders. */
export function serveLeaves({
  context,
  wire,
  access,
  cluster,
}: GatewayLayers & { cluster: ClusterParts }): void {
  const { leaves, changed, handoffs, holders: leafIndex } = cluster.localRecords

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
    const published = cluster.publish(changed.splice(0))
    await withDeadline(context, 'Publishing', PUBLISH_WAIT_MS, (it) => abortable(published, it)).catch(
      () => {},
    )
    return { full: refused.length > 0 }
  })

  wire.serve(FIND_HOLDERS, async (request, { peerId, signal }) => {
    const key = parseKey(request.key)
    const found = request.local
      ? cluster.localHolders(key).map((it) => ({ peerId: it, gatewayId: context.id }))
      : await cluster.holders(key, signal)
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
}
