import { hasCode, isRetryable } from '../../base/errors.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import type { Cluster } from '../../routing/contract.ts'
import type { GatewayPinsDeps } from '../contract.ts'
import { Keeper } from '../keeper.ts'
import type { PinIndex } from './records/pin-index.ts'

const COPY = { cause: { kind: 'use' }, onProgress() {} } as const

/** Follows the records: has the keeper keep the users' keys that this gateway is a home of, and deletes blocked keys. */
export class HomeKeeper {
  readonly #deps: GatewayPinsDeps
  readonly #pinIndex: PinIndex
  readonly #cluster: Cluster
  readonly #keeper: Keeper
  readonly #changes = new Set<Promise<unknown>>()

  constructor(deps: GatewayPinsDeps, pinIndex: PinIndex, cluster: Cluster, onKept: (key: Key) => void) {
    const { cache } = deps
    this.#deps = deps
    this.#pinIndex = pinIndex
    this.#cluster = cluster
    const wants = (key: Key): boolean => pinIndex.pinsOf(key) !== undefined && !pinIndex.isBlocked(key)
    const keeper = new Keeper(deps, {
      flag: 'remote',
      wants,
      isResponsible: (key) => cluster.isHome(key),
      // Lets a pin that is being made finish by itself.
      waitMs: 250,
      async fetch(key, signal) {
        await cluster.joined
        // Also if it is here: a doc may lack writes, made while this gateway was not one of its homes.
        await cluster.replicable(key).fetch(key, { ...COPY, signal })
      },
      changed: (key) => this.keeps(key) && onKept(key),
    })
    this.#keeper = keeper
    pinIndex.events.on('pinned', (key) => cluster.isHome(key) && keeper.seek(key))
    pinIndex.events.on('unpinned', (key) => this.release(key))
    pinIndex.events.on('blocked', (key) => this.#delete(key))
    // A transfer that was under way at the block may store the key after it.
    cache.on('add', ({ key }) => pinIndex.isBlocked(key) && this.#delete(key))
    // Only `forget` drops a flagged key.
    cache.on('drop', ({ key }) => wants(key) && cluster.isHome(key) && keeper.seek(key))
  }

  /** What counts against the pin space. */
  get usedBytes(): number {
    return this.#deps.cache.flaggedBytes('remote')
  }

  get missingKeys(): number {
    return this.#keeper.missingKeys
  }

  /**
   * Mends what a crash between a record's write and the cache's left. With `mayRelease` false, as when a
   * record is damaged, a key that has no record stays flagged.
   */
  reconcile(mayRelease: boolean): Promise<void> {
    for (const key of this.#pinIndex.blockedKeys()) if (this.#deps.cache.peek(key)) this.#delete(key)
    if (mayRelease) for (const key of this.#keeper.unwanted()) this.release(key)
    for (const key of this.#pinIndex.pinnedKeys()) this.ensure(key)
    return this.settled()
  }

  keeps(key: Key): boolean {
    return this.#keeper.keeps(key)
  }

  /** Fetches a pinned key in the background, unless it is kept. */
  ensure(key: Key): void {
    if (!this.keeps(key)) this.#keeper.seek(key)
  }

  /** Gets a whole copy into the cache. `source` is a gateway that has one, which may have more than ours. */
  async obtain(key: Key, source: PeerId | undefined, signal: AbortSignal): Promise<void> {
    const replicable = this.#cluster.replicable(key)
    if (source && source !== this.#deps.context.id) {
      try {
        return await replicable.copyFrom(key, source, { ...COPY, signal })
      } catch (error) {
        if (!isRetryable(error) && !hasCode(error, 'NOT_FOUND')) throw error
      }
    } else if (await replicable.isWhole(key)) return
    await replicable.fetch(key, { ...COPY, signal })
  }

  /** Resolves when a pinned key is whole, flagged and on disk. */
  keep(key: Key, source: PeerId | undefined, signal: AbortSignal): Promise<void> {
    return this.#keeper.keep(key, () => this.obtain(key, source, signal))
  }

  release(key: Key): void {
    this.#track(key, this.#keeper.release(key))
  }

  /** Resolves when the cache has made the changes that the records called for. */
  async settled(): Promise<void> {
    await Promise.all(this.#changes)
  }

  #delete(key: Key): void {
    this.#track(key, this.#deps.cache.remove(key))
  }

  #track(key: Key, change: Promise<unknown>): void {
    const { log } = this.#deps.context
    const tracked: Promise<unknown> = change
      .catch((err) => hasCode(err, 'STOPPED') || log.warn({ err, key }, 'a key could not be let go'))
      .then(() => this.#changes.delete(tracked))
    this.#changes.add(tracked)
  }
}
