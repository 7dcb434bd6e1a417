// Ends a peer's admission across the network. The notice is flooded: each gateway hangs up on the peer,
// tells its own leaves to do the same, and passes the notice on once. The peer may join again, and is then
// judged afresh. Only the app's call starts a flood, so no peer can cause one.
import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { Revoke } from '../access.pb.ts'
import type { GatewayCluster } from '../contract.ts'
import type { AccessDeps } from '../deps.ts'
import { REVOKE } from '../protocol.ts'
import type { Admissions } from './admissions.ts'

/** Peers revoked within this time share one notice, as each notice goes to every leaf. */
const BATCH_MS = 50
/** The limit in access.proto. */
const MAX_PEERS = 256
/** Gateways that are told besides the connected ones, in case those do not yet span the network. */
const EXTRA_GATEWAYS = 8
const MAX_SEEN_NOTICES = 4096

export function createRevocation(
  { context, pool, wire }: AccessDeps,
  admissions: Pick<Admissions, 'entitlementOf' | 'expel'>,
  cluster: GatewayCluster,
): { revoke(peerId: PeerId): void; stop(): void } {
  const seen = new LruMap<string, true>(MAX_SEEN_NOTICES)
  const batch = new Set<PeerId>()
  let cancelBatch: Cancel = () => {}

  function flood(notice: Revoke, from?: PeerId): void {
    if (seen.get(notice.id)) return
    seen.set(notice.id, true)
    const members = cluster.sample(EXTRA_GATEWAYS)
    const targets = new Set([...pool.connections(), ...members].map((it) => it.peerId))
    for (const peerId of targets) {
      const isGateway = cluster.isMember(peerId)
      if (peerId === from || notice.peerIds.includes(peerId)) continue
      if (!isGateway && !admissions.entitlementOf(peerId)) continue
      // A leaf that misses the notice finds out at its next VOUCH.
      const request = isGateway ? cluster.ask : wire.request
      request(peerId, REVOKE, notice, { signal: context.stopping }).catch(() => {})
    }
  }

  function sendBatch(): void {
    cancelBatch()
    const id = Array.from(context.crypto.randomBytes(12), (byte) => byte.toString(16)).join('')
    flood({ id, peerIds: [...batch] })
    batch.clear()
  }

  wire.serve(REVOKE, (notice, caller) => {
    if (!seen.get(notice.id)) for (const peerId of notice.peerIds) admissions.expel(peerId)
    flood(notice, caller.peerId)
    return {}
  })

  return {
    revoke(peerId) {
      if (cluster.isMember(peerId) || context.stopping.aborted) return
      admissions.expel(peerId)
      if (batch.size === 0) cancelBatch = context.clock.after(BATCH_MS, sendBatch)
      if (batch.add(peerId).size === MAX_PEERS) sendBatch()
    },
    stop: () => cancelBatch(),
  }
}
