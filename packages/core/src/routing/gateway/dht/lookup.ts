import { abortable, onAbort } from '../../../base/async/abort.ts'
import { withDeadline } from '../../../base/async/deadline.ts'
import { SingleFlight } from '../../../base/async/single-flight.ts'
import type { Context } from '../../../base/context.ts'
import type { PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import { REPLICATION_FACTOR } from '../../contract.ts'
import { BUCKET_SIZE, type Dht } from './contract.ts'
import {
  bucketsOf,
  closest,
  commonPrefixLength,
  kadIdOfBytes,
  peerIdBytes,
  type RoutingKey,
  routingKeyBytes,
} from './keyspace.ts'
import type { Contact, PeerTable } from './peer-table.ts'

// Well inside a caller's 30 s, with time left to ask the homes.
const LOOKUP_MS = 8000
const EXPLORE_MS = 30_000
// Results are cached, because a doc that is being written to needs its homes again and again.
const CACHE_MS = 30_000
const MAX_CACHED = 4096
const KEPT_PER_LOOKUP = 12
// Finding a name that falls in a bucket takes 2^bits hashes. Deeper buckets are filled by `querySelf`.
const MAX_EXPLORED_BITS = 12

/** DHT lookups: for the gateways nearest to a routing key, and to fill the routing table. */
export class Lookups {
  readonly #context: Context
  readonly #peers: PeerTable
  readonly #dht: Dht
  readonly #joined: Promise<void>
  readonly #suspect: (peerId: PeerId) => void
  readonly #inFlight = new SingleFlight<Contact[]>()
  readonly #cached = new LruMap<RoutingKey, { found: Contact[]; untilMs: number }>(MAX_CACHED)

  constructor(
    context: Context,
    peers: PeerTable,
    dht: Dht,
    joined: Promise<void>,
    suspect: (peerId: PeerId) => void,
  ) {
    this.#context = context
    this.#peers = peers
    this.#dht = dht
    this.#joined = joined
    this.#suspect = suspect
  }

  /**
   * A joining gateway authenticates with the `BUCKET_SIZE` nearest to it. So a table with fewer entries than
   * that holds the whole cluster, and every later joiner will contact this gateway too.
   */
  get knowsWholeCluster(): boolean {
    return this.#peers.table.size < BUCKET_SIZE
  }

  async homes(routingKey: RoutingKey, signal: AbortSignal): Promise<Contact[]> {
    return this.#peers.homes(this.#peers.kadIdOf(routingKey), await this.findClosest(routingKey, signal))
  }

  /** Gateways near a routing key that the routing table may lack. */
  async findClosest(routingKey: RoutingKey, signal: AbortSignal): Promise<Contact[]> {
    // With an empty table, a gateway would take itself for the home of every key.
    await abortable(this.#joined, signal)
    if (this.knowsWholeCluster) return []
    const cached = this.#cached.get(routingKey)
    if (cached && cached.untilMs > this.#context.clock.elapsedMs()) return cached.found
    return abortable(
      this.#inFlight.join(routingKey, this.#context.stopping, () => this.#lookUpAndCache(routingKey)),
      signal,
    )
  }

  /** Looks up this gateway's own id and connects to the nearest, so that they learn of it too. */
  async querySelf(): Promise<void> {
    await this.#explore(peerIdBytes(this.#context.id), false)
  }

  /**
   * Fills sparse buckets. Forwarding ends before the home if a bucket is empty here but not in the cluster.
   */
  async refreshBuckets(): Promise<void> {
    const { crypto, stopping } = this.#context
    const { self, table } = this.#peers
    const farthestNeighbour = closest(table.values(), self.kadId, BUCKET_SIZE)[BUCKET_SIZE - 1]
    if (!farthestNeighbour) return
    const lastBits = Math.min(MAX_EXPLORED_BITS, commonPrefixLength(self.kadId, farthestNeighbour.kadId))
    for (let bits = 0; bits <= lastBits && !stopping.aborted; bits++) {
      if ((bucketsOf(self, table.values())[bits]?.length ?? 0) >= REPLICATION_FACTOR) continue
      let name = crypto.randomBytes(8)
      while (commonPrefixLength(self.kadId, kadIdOfBytes(crypto, name)) !== bits) name = crypto.randomBytes(8)
      await this.#explore(name, true)
    }
  }

  async #explore(name: Uint8Array, homesOnly: boolean): Promise<void> {
    const found = await this.#lookUp(name, EXPLORE_MS, homesOnly)
    await Promise.all(found.map((it) => this.#dht.add(it.peerId)))
  }

  async #lookUpAndCache(routingKey: RoutingKey): Promise<Contact[]> {
    const found = (await this.#lookUp(routingKeyBytes(routingKey), LOOKUP_MS, true)).slice(0, KEPT_PER_LOOKUP)
    this.#cached.set(routingKey, { found, untilMs: this.#context.clock.elapsedMs() + CACHE_MS })
    return found
  }

  /**
   * The library continues until the `BUCKET_SIZE` nearest have answered or timed out. With `homesOnly`, stop
   * once the nearest and any two others have answered: the nearest is connected to its neighbours, so it
   * names the true homes.
   */
  #lookUp(name: Uint8Array, limitMs: number, homesOnly: boolean): Promise<Contact[]> {
    const peers = this.#peers
    const target = kadIdOfBytes(this.#context.crypto, name)
    const named = new Set<Contact>()
    const answered = new Set<PeerId>()
    const best = (count: number): Contact[] =>
      peers.nearest(target, count, (it) => it !== peers.self && peers.isUsable(it), [...named])

    return withDeadline(this.#context, 'Reaching another gateway', limitMs, async (deadline) => {
      const enough = new AbortController()
      onAbort(deadline, (reason) => enough.abort(reason))
      const stopIfEnough = (): void => {
        if (homesOnly && answered.size >= REPLICATION_FACTOR && answered.has(best(1)[0]?.peerId ?? ''))
          enough.abort()
      }
      const observer = {
        answered: (peerId: PeerId, others: readonly PeerId[]): void => {
          answered.add(peerId)
          for (const other of others) named.add(peers.observe(other, []))
          stopIfEnough()
        },
        failed: (peerId: PeerId): void => {
          this.#suspect(peerId)
          stopIfEnough()
        },
      }
      await this.#dht.lookup(name, observer, enough.signal)
      return best(BUCKET_SIZE)
    })
  }
}
