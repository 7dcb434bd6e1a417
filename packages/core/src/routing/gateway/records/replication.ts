import type { PeerId } from '../../../base/keys.ts'
import { decode } from '../../../wire/index.ts'
import type { Cluster } from '../../contract.ts'
import type { GatewayBase } from '../../deps.ts'
import { BATCH_KEYS } from '../../protocol.ts'
import type { RecordMethods } from '../protocol.ts'
import type { Replicator } from '../replication/contract.ts'
import { NeighbourSync } from './neighbour-sync.ts'
import type { RecordStore } from './store.ts'

export interface RecordReplicationOptions<R> {
  store: RecordStore<R>
  methods: RecordMethods
  /** Resolves when what some received records call for is done. Their sender waits for that. */
  commit(changed: readonly R[], received: readonly R[]): Promise<unknown>
  /** Whether a record has to stay, though this gateway is none of its homes. */
  isInUse?(record: R): boolean
  /** This gateway has caught up, after the homes may have changed. */
  onSettled?(): void
}

/** Keeps each record of a set at its homes, and only there. One with no homes goes everywhere, by gossip. */
export class RecordReplication<R> {
  readonly #deps: GatewayBase
  readonly #cluster: Cluster
  readonly #options: RecordReplicationOptions<R>
  readonly #replicator: Replicator<R>
  readonly #neighbours: NeighbourSync<R>

  constructor(deps: GatewayBase, cluster: Cluster, options: RecordReplicationOptions<R>) {
    this.#deps = deps
    this.#cluster = cluster
    this.#options = options
    const { store, methods } = options
    const { set } = store
    const { rules } = set
    const send = (peerId: PeerId, records: readonly R[]): Promise<void> => this.send(peerId, records)
    this.#replicator = cluster.replicator<R>({
      batchSize: BATCH_KEYS,
      routingKeysOf: rules.routingKeysOf,
      list: () => set.all(),
      current: (record) => set.get(rules.idOf(record)),
      send,
      release: (record) => this.#isStray(record) && !options.isInUse?.(record) && set.remove(record),
    })
    this.#neighbours = new NeighbourSync({ ...deps, cluster, store, compare: methods.compare, send }, () => {
      this.#replicator.repairWhere((record) => this.#isStray(record))
      options.onSettled?.()
    })
    set.events.on('write', ({ record, removed }) => removed || this.handOverIfStray(record))
    cluster.serve(methods.write, async ({ records }, { peerId }) => {
      const received = records.map((bytes) => rules.check(decode(rules.codec, bytes, methods.write)))
      const changed = set.merge(received)
      void this.#gossip(changed, peerId)
      await Promise.all([options.commit(changed, received), store.save()])
      return {}
    })
  }

  /**
   * Sends records of the set to where they belong. Resolves when they are on disk at a quorum of their homes
   * and at every other home that answers. It takes no signal, so that a change is never left half made.
   */
  async publish(records: readonly R[]): Promise<void> {
    const options = { signal: this.#deps.context.stopping, waitForAll: true }
    await Promise.all([this.#replicator.write(records, options), this.#gossip(records)])
  }

  /** Resolves when one gateway has the records on disk. */
  async send(peerId: PeerId, records: readonly R[]): Promise<void> {
    const { store, methods } = this.#options
    for (let at = 0; at < records.length; at += BATCH_KEYS) {
      const batch = records.slice(at, at + BATCH_KEYS).map((it) => store.set.rules.codec.encode(it))
      await this.#cluster.ask(peerId, methods.write, { records: batch })
    }
  }

  /**
   * Resolves when every neighbour in reach has been compared with. Read the set only after this: a gateway that
   * has just started may have a record that has ended, or lack one.
   */
  caughtUp(signal: AbortSignal): Promise<void> {
    return this.#neighbours.caughtUp(signal)
  }

  /** A gateway that could not reach a home, or knows of fewer, may have given this one a record in its place. */
  handOverIfStray(record: R): void {
    if (this.#isStray(record)) this.#replicator.repair(record, 'later')
  }

  #isStray(record: R): boolean {
    // Its row is every gateway's, so to let go of it would be to delete it.
    if (this.#deps.archive.shared) return false
    const routingKeys = this.#options.store.set.rules.routingKeysOf(record)
    return routingKeys.length > 0 && !routingKeys.some((it) => this.#cluster.isHome(it))
  }

  /** Passes on those that go everywhere. A gateway that misses them catches up when it is back in reach. */
  async #gossip(records: readonly R[], from?: PeerId): Promise<void> {
    const news = records.filter((it) => this.#options.store.set.rules.routingKeysOf(it).length === 0)
    if (news.length === 0) return
    const others = this.#cluster.gossipPeers().filter((it) => it !== from)
    await Promise.allSettled(others.map((peerId) => this.send(peerId, news)))
  }
}
