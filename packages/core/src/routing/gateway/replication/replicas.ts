import { isRetryable, SeedmeshError } from '../../../base/errors.ts'
import { type Key, type PeerId, parseKey } from '../../../base/keys.ts'
import type { Cluster, CopyOptions, Erasures, ReplicateOptions } from '../../contract.ts'
import type { ClusterDeps } from '../../deps.ts'
import { REPLICATE } from '../protocol.ts'
import type { Offer, Replicator } from './contract.ts'

// Each chunk's progress report restarts it. The longest gap is the flush of a large blob to disk.
const COPY_STALL_MS = 15_000

type ReplicasDeps = ClusterDeps & { erasures(): Erasures }

/**
 * Keeps the blobs and docs of the cache on their homes: the sender offers a key, and the receiver pulls it.
 * Nothing is released, as the cache evicts what is not in demand. Repair counts as a use in neither cache.
 */
export class Replicas {
  readonly #deps: ReplicasDeps & { cluster: Cluster }
  readonly #replicator: Replicator<Key>

  constructor(deps: ReplicasDeps, cluster: Cluster) {
    this.#deps = { ...deps, cluster }
    const { context, cache, wire } = deps
    const { replicable } = cluster
    this.#replicator = cluster.replicator<Key>({
      batchSize: 1,
      routingKeysOf: (key) => [key],
      // The most recently used go first: they matter most, and a nearly full home should keep those.
      list: () => Array.from(cache.entries(), (it) => it.key).reverse(),
      async current(key) {
        if (!cache.peek(key) || cluster.isInSharedBucket(key)) return undefined
        return (await replicable(key).isWhole(key)) ? key : undefined
      },
      send: (peerId, [key], offer) => this.#repairAt(peerId, key as Key, offer),
    })
    cluster.on('rebalance', ({ isAffected }) =>
      this.#replicator.repairWhere((key) => !cluster.isInSharedBucket(key) && isAffected(key)),
    )

    wire.serve(REPLICATE, async ({ key: text, idleMs, handoff }, { peerId, signal, progress }) => {
      const key = parseKey(text)
      if (deps.erasures().has(key)) throw new SeedmeshError('NOT_FOUND', `${key} has been erased.`)
      // An age rather than a time, since the two clocks need not agree.
      const cause: CopyOptions['cause'] =
        idleMs === undefined
          ? { kind: 'use' }
          : { kind: 'repair', lastAccessMs: context.clock.now() - idleMs }
      const before = cache.peek(key)?.bytes ?? 0
      await replicable(key).copyFrom(key, peerId, { cause, signal, onProgress: () => progress() })
      if (handoff) await cluster.listHandoff(key)
      // The sender did not know the true homes. Each such step goes to nearer gateways, so the chain ends.
      else if (cause.kind === 'repair' && !cluster.isHome(key)) this.#replicator.repair(key, 'now')
      return { bytes: Math.max(0, (cache.peek(key)?.bytes ?? 0) - before) }
    })
  }

  async write(key: Key, { cause, storeAt, ...options }: ReplicateOptions): Promise<void> {
    const { context, cache, cluster } = this.#deps
    await this.#deps.erasures().lift(key)
    if (cluster.isInSharedBucket(key)) return storeAt?.(context.id)
    const send = async (peerId: PeerId, offer: Offer): Promise<unknown> => {
      const stored = storeAt?.(peerId)
      if (!stored && peerId !== context.id) return this.#offer(peerId, key, cause, offer)
      await stored
      return offer.reason === 'handoff' && peerId === context.id && cluster.listHandoff(key)
    }
    // Each copy protects the key for itself too, since the last one outlasts the write.
    return this.#replicator
      .write([key], options, (peerId, _keys, offer) => send(peerId, offer).finally(cache.protect(key)))
      .finally(cache.protect(key))
  }

  /** A home that has no room is not asked again. The copy here takes its place. */
  async #repairAt(peerId: PeerId, key: Key, offer: Offer): Promise<number> {
    const { cache, cluster } = this.#deps
    const entry = cache.peek(key)
    if (!entry) return 0
    try {
      return await this.#offer(peerId, key, { kind: 'repair', lastAccessMs: entry.lastAccessMs }, offer)
    } catch (error) {
      if (isRetryable(error)) throw error
      if (!cluster.isHome(key)) await cluster.listHandoff(key)
      return 0
    }
  }

  /** Resolves to how much the other gateway's copy grew. */
  async #offer(peerId: PeerId, key: Key, cause: CopyOptions['cause'], offer: Offer): Promise<number> {
    const { context, cluster } = this.#deps
    const idleMs =
      cause.kind === 'use' ? undefined : Math.max(0, Math.round(context.clock.now() - cause.lastAccessMs))
    const request = { key, idleMs, handoff: offer.reason === 'handoff' }
    const options = { timeoutMs: COPY_STALL_MS, onProgress: offer.onProgress }
    return (await cluster.ask(peerId, REPLICATE, request, options)).bytes
  }
}
