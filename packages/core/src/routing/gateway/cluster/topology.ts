import type { Cancel } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import type { PeerId } from '../../../base/keys.ts'
import { REPLICATION_FACTOR } from '../../contract.ts'
import type { ClusterDeps } from '../../deps.ts'
import { BUCKET_SIZE } from '../dht/contract.ts'
import { closest, otherHomes, type Placed } from '../dht/keyspace.ts'
import type { Contact, PeerTable } from '../dht/peer-table.ts'
import type { Membership } from './membership.ts'

// A debounce: gateways tend to come and go together, and one pass over the cache then serves for all of them.
const SETTLE_MS = 1000

/** A gateway as it was at one moment. A `Contact` would not do, because it changes in place. */
export interface GatewaySnapshot extends Placed {
  readonly incarnation: number | undefined
}

/** The routing table, with this gateway, before and after its neighbours changed. */
export interface TopologyChange {
  before: readonly GatewaySnapshot[]
  after: readonly GatewaySnapshot[]
}

/**
 * The homes of `kadId` before a change (`old`), and those that the change added (`fresh`). One that restarted
 * counts as fresh.
 */
export function diffHomes(
  { before, after }: TopologyChange,
  kadId: number,
): Record<'old' | 'fresh', PeerId[]> {
  const old = closest(before, kadId, REPLICATION_FACTOR)
  const stayed = (home: GatewaySnapshot): boolean =>
    old.some((it) => it.peerId === home.peerId && it.incarnation === home.incarnation)
  const fresh = closest(after, kadId, REPLICATION_FACTOR).filter((it) => !stayed(it))
  return { old: old.map((it) => it.peerId), fresh: fresh.map((it) => it.peerId) }
}

/**
 * Stays connected to the neighbours, the gateways that are homes of some key together with this one, so that
 * it sees at once when one goes. Emits `change` when they have changed.
 */
export class Topology {
  readonly events = new Emitter<{ change: TopologyChange }>()
  readonly #deps: ClusterDeps
  readonly #peers: PeerTable
  readonly #membership: Membership
  readonly #protectedPeers = new Map<PeerId, Cancel>()
  #settled: { table: GatewaySnapshot[]; neighbours: string }
  #cancelSettle: Cancel | undefined

  constructor(deps: ClusterDeps, peers: PeerTable, membership: Membership) {
    this.#deps = deps
    this.#peers = peers
    this.#membership = membership
    this.#settled = { table: [peers.self], neighbours: '' }
    deps.pool.on('peer:disconnect', ({ peerId }) => {
      if (this.#protectedPeers.has(peerId) && !deps.context.stopping.aborted) membership.suspect(peerId)
    })
  }

  /** Call this after joining. Until then the table lacks the true neighbours. */
  start(): void {
    const { clock, stopping } = this.#deps.context
    if (stopping.aborted) return
    const onTableChange = (): void => {
      this.#cancelSettle ??= clock.after(SETTLE_MS, () => this.#settle())
      // Only a small table is handled at once. A large one changes all the time, and choosing from it is
      // costly.
      if (this.#peers.table.size < BUCKET_SIZE) this.#stayConnectedTo(this.neighbours())
    }
    this.#peers.onChange(onTableChange)
    onTableChange()
  }

  stop(): void {
    this.#cancelSettle?.()
    this.#stayConnectedTo([])
  }

  neighbours(): Contact[] {
    const { self } = this.#peers
    const others = this.#others()
    if (others.length < BUCKET_SIZE) return others
    return closest(otherHomes(self, others), self.kadId, 2 * BUCKET_SIZE)
  }

  #others(): Contact[] {
    return [...this.#peers.table.values()].filter((it) => it.health.kind !== 'dead')
  }

  #stayConnectedTo(neighbours: readonly Contact[]): void {
    const wanted = new Set(neighbours.map((it) => it.peerId))
    for (const [peerId, release] of this.#protectedPeers) {
      if (wanted.has(peerId)) continue
      release()
      this.#protectedPeers.delete(peerId)
    }
    for (const peerId of wanted) {
      if (!this.#protectedPeers.has(peerId)) this.#protectedPeers.set(peerId, this.#deps.pool.protect(peerId))
      this.#membership.ensureAuthenticated(peerId).catch(() => {})
    }
  }

  #settle(): void {
    this.#cancelSettle = undefined
    const chosen = this.neighbours()
    this.#stayConnectedTo(chosen)
    const neighbours = chosen
      .map((it) => `${it.peerId} ${it.incarnation}`)
      .sort()
      .join()
    if (neighbours === this.#settled.neighbours) return
    const before = this.#settled.table
    const after = [this.#peers.self, ...this.#others()].map(({ peerId, kadId, incarnation }) => ({
      peerId,
      kadId,
      incarnation,
    }))
    this.#settled = { table: after, neighbours }
    this.events.emit('change', { before, after })
  }
}
