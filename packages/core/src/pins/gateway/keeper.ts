import { onAbort } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, isRetryable } from '../../base/errors.ts'
import { isDoc, type Key, type PeerId } from '../../base/keys.ts'
import type { Cluster } from '../../routing/contract.ts'
import type { GatewayPinsDeps } from '../contract.ts'
import { Keeper } from '../keeper.ts'
import type { PinIndex } from './records/pin-index.ts'

const COPY = { cause: { kind: 'use' }, keep: true, onProgress() {} } as const
/** How long a key stays in a shared bucket after its last pin, in case another gateway is making one. */
const GRACE_MS = 5000
/** The same for a key that has had none yet: longer than a pin may be under way. */
const FIRST_PIN_MS = 15 * 60_000

/**
 * Follows the records: keeps in the archive the users' keys that this gateway is a home of, and deletes blocked keys.
 * With a shared bucket only a key's nearest home does either, so that a removal and a new pin cannot cross.
 */
export class HomeKeeper {
  readonly #deps: GatewayPinsDeps
  readonly #pinIndex: PinIndex
  readonly #cluster: Cluster
  readonly #keeper: Keeper
  readonly #releases = new Map<Key, Cancel>()
  readonly #erasures = new Set<Promise<void>>()
  #purged: Promise<void> = Promise.resolve()
  #isPurgeDue = false
  readonly #changes = new Set<Promise<unknown>>()

  constructor(deps: GatewayPinsDeps, pinIndex: PinIndex, cluster: Cluster, onKept: (key: Key) => void) {
    const { cache, context } = deps
    this.#deps = deps
    this.#pinIndex = pinIndex
    this.#cluster = cluster
    const wants = (key: Key): boolean => this.#wants(key)
    const keeper = new Keeper(deps, {
      flag: 'remote',
      wants,
      isResponsible: (key) => cluster.isKeeper(key),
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
    pinIndex.events.on('pinned', (key) => cluster.isKeeper(key) && keeper.seek(key))
    pinIndex.events.on('unpinned', (key) => this.release(key))
    pinIndex.events.on('blocked', (key) => {
      this.#delete(key)
      this.#purgeSoon(key)
    })
    // A transfer that was under way at the block may store the key after it.
    cache.on('add', ({ key }) => pinIndex.isBlocked(key) && this.#delete(key))
    // Only `forget` drops a flagged key.
    cache.on('drop', ({ key }) => wants(key) && cluster.isKeeper(key) && keeper.seek(key))
    // An upload is in the archive before its pin is made, which may fail.
    cache.on('settled', ({ key }) => this.keeps(key) && (wants(key) ? onKept(key) : this.release(key)))
    cache.on('foreign-write', ({ key }) => wants(key) || this.#releaseLater(key, FIRST_PIN_MS))
    onAbort(context.stopping, () => {
      for (const cancel of this.#releases.values()) cancel()
    })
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
  async reconcile(mayRelease: boolean): Promise<void> {
    for (const key of this.#pinIndex.blockedKeys()) if (this.#deps.cache.peek(key)) this.#delete(key)
    const { archive } = this.#deps.cache
    for (const key of mayRelease ? [...archive.keys()].filter((it) => !this.#wants(it)) : []) {
      if (archive.shared) this.#releaseLater(key, FIRST_PIN_MS)
      else this.release(key)
    }
    for (const key of this.#pinIndex.pinnedKeys()) this.ensure(key)
    await Promise.allSettled(this.#changes)
  }

  keeps(key: Key): boolean {
    return this.#deps.cache.archive.has(key)
  }

  /** Fetches a pinned key in the background, unless it is kept. */
  ensure(key: Key): void {
    if (!this.keeps(key)) this.#keeper.seek(key)
  }

  /** Gets a whole copy here. `source` is a gateway that has one, which may have more than ours. */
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
    const { cache } = this.#deps
    if (cache.archive.shared) this.#releaseLater(key, GRACE_MS)
    else if (!this.#isBeingPinned(key)) this.#track(key, this.#keeper.release(key))
  }

  /** Resolves when the cache has made the changes that the records called for, and blocked bytes are gone, or rejects. */
  async settled(): Promise<void> {
    await Promise.all(this.#changes)
  }

  /** One purge serves all the blocks that come before it begins. */
  #purgeSoon(key: Key): void {
    if (this.#isPurgeDue) return
    this.#isPurgeDue = true
    const purge = async (): Promise<void> => {
      this.#isPurgeDue = false
      await Promise.allSettled(this.#erasures)
      await this.#deps.cache.purge()
    }
    this.#purged = Promise.allSettled([this.#purged]).then(purge)
    this.#track(key, this.#purged)
  }

  #wants(key: Key): boolean {
    return this.#pinIndex.pinsOf(key) !== undefined && !this.#pinIndex.isBlocked(key)
  }

  /** A blob that left the archive now might not fit in the cache. It is looked at again when that pin has ended. */
  #isBeingPinned(key: Key): boolean {
    return !isDoc(key) && this.keeps(key) && this.#deps.cache.awaitSettling(key)
  }

  #releaseLater(key: Key, delayMs: number): void {
    const { cache, context } = this.#deps
    const release = async (): Promise<void> => {
      this.#releases.delete(key)
      if (this.keeps(key)) {
        if (this.#wants(key) || !this.#cluster.isKeeper(key)) return
        await cache.archive.refresh()
        if (this.#wants(key) || this.#isBeingPinned(key)) return
      }
      await this.#keeper.release(key)
    }
    this.#releases.get(key)?.()
    if (!context.stopping.aborted)
      this.#releases.set(
        key,
        context.clock.after(delayMs, () => this.#track(key, release())),
      )
  }

  #delete(key: Key): void {
    const erased: Promise<void> = this.#deps.cache.erase(key).finally(() => this.#erasures.delete(erased))
    this.#erasures.add(erased)
    this.#track(key, erased)
  }

  #track(key: Key, change: Promise<unknown>): void {
    const { log } = this.#deps.context
    this.#changes.add(change)
    void change
      .catch((err) => hasCode(err, 'STOPPED') || log.warn({ err, key }, 'a key could not be let go'))
      .then(() => this.#changes.delete(change))
  }
}
