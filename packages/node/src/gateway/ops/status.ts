import { withoutPeerId } from '#core/addresses/multiaddr.ts'
import type { ArchiveStats } from '#core/archive/contract.ts'
import type { GatewayEngine } from '#core/gateway.ts'
import type { GatewayPins, PinsStatus } from '#core/pins/contract.ts'
import { STATUS } from '#core/pins/gateway/protocol.ts'
import type { Member } from '#core/routing/contract.ts'

/** The rest are only counted, so that the reply has a bound. */
const MAX_LISTED = 1000

/** What `seedmesh status` shows, and prints with `--json`. Sizes are in bytes. */
export interface GatewayReport {
  id: string
  url: string
  version: string
  uptimeMs: number
  stored: { keys: number; used: number; budget: number; uploading: number }
  /** `location` is an `s3://` URL, `'disk'` or `'memory'`. */
  archive: ArchiveStats & { location: string }
  pinned: PinsStatus
  /** Since the start. */
  evicted: { keys: number }
  blocked: string[]
  connected: {
    leaves: number
    peers: { peerId: string; user?: string; access?: string; transport: string; address: string }[]
  }
  gateways: Member[]
  repairBacklog: number
}

/** Answers an operator's `status`. */
export function serveStatus(
  engine: GatewayEngine,
  pins: GatewayPins,
  about: Pick<GatewayReport, 'url' | 'version'>,
  location: string,
): void {
  const { context, cache, pool, access, cluster, wire } = engine
  const startedAtMs = context.clock.elapsedMs()
  let evictions = 0
  cache.on('drop', ({ evicted }) => {
    if (evicted) evictions++
  })

  function connected(): GatewayReport['connected'] {
    const leaves = new Map(
      pool.connections().flatMap((it) => (access.hasLeaf(it.peerId) ? [[it.peerId, it]] : [])),
    )
    const peers = [...leaves.values()].slice(0, MAX_LISTED).map(({ peerId, transport, remoteAddress }) => {
      const { user, access: level } = access.entitlementOf(peerId) ?? {}
      return { peerId, user, access: level, transport, address: withoutPeerId(remoteAddress) }
    })
    return { leaves: leaves.size, peers }
  }

  wire.serve(STATUS, () => {
    const report: GatewayReport = {
      id: context.id,
      ...about,
      uptimeMs: Math.round(context.clock.elapsedMs() - startedAtMs),
      stored: {
        keys: [...cache.entries()].length,
        used: cache.usedBytes,
        budget: cache.budgetBytes,
        uploading: cache.uploadSpaceBytes - cache.uploadCapacityBytes,
      },
      archive: { location, ...engine.archive.stats() },
      pinned: pins.status(),
      evicted: { keys: evictions },
      blocked: pins.blockedKeys().slice(0, MAX_LISTED),
      connected: connected(),
      gateways: cluster.members().slice(0, MAX_LISTED),
      repairBacklog: cluster.status().repairBacklog,
    }
    return { text: JSON.stringify(report) }
  })
}
