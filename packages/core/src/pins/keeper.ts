import { onAbort } from '../base/async/abort.ts'
import { backoffMs } from '../base/async/backoff.ts'
import { forEach } from '../base/async/pipeline.ts'
import type { Cancel } from '../base/clock.ts'
import type { Context } from '../base/context.ts'
import { hasCode, SeedmeshError } from '../base/errors.ts'
import type { Key } from '../base/keys.ts'
import type { Cache, PinFlag } from '../cache/contract.ts'

const FETCHED_AT_ONCE = 8
const RETRY = { initialDelayMs: 500, maxDelayMs: 600_000 }
/** The first rounds often fail in a healthy network, while another gateway is still starting. */
const QUIET_ROUNDS = 4
const UPDATE = { kind: 'update' } as const

/** One kind of owner of pins: the app, the operator's `pin` option, or the users of a gateway. */
export interface Owner {
  /** Marks the entries that are kept for it. Each kind has its own, so that their pins end apart. */
  readonly flag: PinFlag
  /** Whether any of its pins has this key as a member. */
  wants(key: Key): boolean
  /** Whether it is up to this peer to fetch a key that is wanted. By default it is. */
  isResponsible?(key: Key): boolean
  /** How long to wait before the first attempt to fetch a key that is sought. */
  readonly waitMs?: number
  /** Brings a whole copy here. */
  fetch(key: Key, signal: AbortSignal): Promise<void>
  /** Called when a key has been flagged, or unflagged. */
  changed(key: Key): void
}

/**
 * The one way in which pinned data is kept: a key is protected, fetched whole, and only then flagged, so a pin
 * that fails leaves nothing. A flagged key costs no timer or scan.
 */
export class Keeper {
  readonly #context: Context
  readonly #cache: Cache
  readonly #owner: Owner
  /** The keys that are sought in the background, each with the end of its protection, if it has any. */
  readonly #missing = new Map<Key, Cancel | undefined>()
  #rounds = 0
  #isFetching = false
  #cancelTimer: Cancel | undefined

  constructor({ context, cache }: { context: Context; cache: Cache }, owner: Owner) {
    this.#context = context
    this.#cache = cache
    this.#owner = owner
    cache.on('add', ({ key }) => this.#missing.get(key) && this.#fetchSoon())
    onAbort(context.stopping, () => this.#cancelTimer?.())
  }

  get missingKeys(): number {
    return this.#missing.size
  }

  keeps(key: Key): boolean {
    return this.#cache.peek(key)?.[this.#owner.flag] === true
  }

  /** Resolves when a key that is wanted is whole, flagged and on disk. `fetch` makes it whole. */
  async keep(key: Key, fetch: () => Promise<void>): Promise<void> {
    const owner = this.#owner
    if (!owner.wants(key)) return
    const unprotect = this.#cache.protect(key)
    try {
      await fetch()
      if (!owner.wants(key)) return
      const isStored = await this.#cache.write(key, {
        cause: UPDATE,
        flags: { [owner.flag]: true },
        sync: true,
      })
      if (!owner.wants(key)) return await this.release(key)
      if (!isStored) throw new SeedmeshError('OFFLINE', `${key} was dropped while it was being pinned.`)
      this.#stopSeeking(key)
      owner.changed(key)
    } finally {
      unprotect()
    }
  }

  /** Protects a key at once, and tries in the background to keep it, until that succeeds. */
  seek(key: Key): void {
    if (!this.#missing.has(key)) this.#missing.set(key, this.#cache.protect(key))
    this.#fetchSoon()
  }

  /** Makes a key ordinary cached data, unless another kind of owner keeps it. */
  async release(key: Key): Promise<void> {
    this.#stopSeeking(key)
    await this.#cache.write(key, { cause: UPDATE, flags: { [this.#owner.flag]: false } })
    this.#owner.changed(key)
  }

  /** The keys that are flagged and no longer wanted, as after a crash or a change of settings. */
  unwanted(): Key[] {
    return this.#cache.flagged(this.#owner.flag).flatMap(({ key }) => (this.#owner.wants(key) ? [] : key))
  }

  #stopSeeking(key: Key): void {
    this.#missing.get(key)?.()
    this.#missing.delete(key)
  }

  /** Ends the back-off, as there is something new to try. */
  #fetchSoon(): void {
    if (this.#rounds > 0) {
      this.#rounds = 0
      this.#cancelTimer?.()
      this.#cancelTimer = undefined
    }
    this.#schedule()
  }

  #schedule(): void {
    const { clock, stopping } = this.#context
    if (this.#isFetching || stopping.aborted || this.#missing.size === 0) return
    const delayMs = this.#rounds === 0 ? (this.#owner.waitMs ?? 0) : backoffMs(RETRY, this.#rounds)
    this.#cancelTimer ??= clock.after(delayMs, () => this.#fetchMissing())
  }

  async #fetchMissing(): Promise<void> {
    const { log, stopping } = this.#context
    const owner = this.#owner
    this.#cancelTimer = undefined
    this.#isFetching = true
    this.#rounds++
    let failure: { err: unknown; key: Key } | undefined
    const fetch = async (key: Key): Promise<void> => {
      if (stopping.aborted || !this.#missing.has(key)) return
      if (!owner.wants(key) || owner.isResponsible?.(key) === false) return this.#stopSeeking(key)
      await this.keep(key, () => owner.fetch(key, stopping)).catch((err) => {
        failure = { err, key }
        if (!hasCode(err, 'BUDGET_EXCEEDED')) return
        // While protected, a key that cannot fit would keep everything else out of the cache.
        this.#stopSeeking(key)
        this.#missing.set(key, undefined)
      })
    }
    await forEach([...this.#missing.keys()], fetch, FETCHED_AT_ONCE)
    if (failure && this.#rounds > QUIET_ROUNDS && !stopping.aborted) {
      log.warn({ ...failure, keys: this.#missing.size }, 'pinned keys could not be fetched yet')
    }
    this.#isFetching = false
    this.#schedule()
  }
}
