import type { Archive } from '../../archive/contract.ts'
import { KIB } from '../../base/bytes.ts'
import { isDoc, type Key } from '../../base/keys.ts'
import type { Cache, StagingKey, Write } from '../contract.ts'

/** A stored name. It marks a cached doc that may lack parts, and so must never outlive the kept one. */
export const PARTIAL = 'partial'
export const MARK = [PARTIAL, new Uint8Array()] as const
/** A blob that is all in its manifest, which the cache reads without opening a file. */
const SMALL_BYTES = 65 * KIB
const USE = { kind: 'use' } as const
const UPDATE = { kind: 'update' } as const

const ignore = (): void => {}

export type Parts = NonNullable<Write['put']>

/**
 * What the cache holds of kept keys: their other flags, and any of their parts, to spare the bucket a request. A
 * failure to store those is none.
 *
 * Only a doc can be **ahead**, with parts here that the archive lacks. Those are this gateway's own writes, which a
 * crash may have kept from the archive, or writes that another gateway puts in a shared bucket.
 */
export class Front {
  /** Counts the changes to docs, so that a part which was read before one is not cached after it. */
  revision = 0
  readonly #cache: Cache
  readonly #archive: Archive
  readonly #isMoving: (key: Key) => boolean
  /** Uploads that have outgrown the upload space. */
  readonly #overflowed = new Set<StagingKey>()
  readonly ahead = new Set<Key>()

  constructor(cache: Cache, archive: Archive, isMoving: (key: Key) => boolean) {
    this.#isMoving = isMoving
    this.#cache = cache
    this.#archive = archive
  }

  /** At the start: a crash or another gateway may have changed or removed the kept doc meanwhile. */
  async dropDocs(): Promise<void> {
    for (const { key } of [...this.#cache.entries()]) {
      if (!isDoc(key)) continue
      if (this.#archive.has(key)) await this.drop(key)
      else if ((await this.#cache.parts(key)).has(PARTIAL)) await this.abandon(key)
    }
  }

  /** The doc has left the archive, and what is here may be a part only. This gateway's own writes have no other copy. */
  async abandon(key: Key): Promise<void> {
    this.ahead.delete(key)
    if (this.#hasOwnWrites(key)) await this.#cache.write(key, { cause: UPDATE, delete: [PARTIAL] })
    else await this.#cache.remove(key)
  }

  /** The lengths of the parts that the archive lacks. */
  async partsAhead(key: Key): Promise<[part: string, length: number][]> {
    const cached = [...(await this.#cache.parts(key))]
    const archived = this.#archive.parts(key)
    return cached.filter(([part]) => part !== PARTIAL && !archived.has(part))
  }

  /** Stores a write to a doc here alone. Resolves to false if the doc does not fit. */
  async writeAhead(key: Key, write: Write): Promise<boolean> {
    if (!this.#isWorthCaching(key)) return false
    this.revision++
    this.ahead.add(key)
    return this.#bringIn(key, write)
  }

  async read(key: Key, part: string): Promise<Uint8Array | undefined> {
    return this.ahead.has(key) || this.#isWorthCaching(key) ? this.#cache.read(key, part) : undefined
  }

  /** Caches a part that the archive gave, in a read that began at `revision`. */
  refill(key: Key, part: string, bytes: Uint8Array, revision: number): void {
    if (!this.#isWorthCaching(key) || this.ahead.has(key) || (isDoc(key) && revision !== this.revision))
      return
    this.#store(key, { cause: USE, put: [[part, new Uint8Array(bytes)]] }).catch(ignore)
  }

  /** Follows a write to the archive, which is in the bucket once `archived` resolves. */
  async write(key: Key, write: Write, archived: Promise<void>): Promise<void> {
    const { cause, flags = {} } = write
    if (isDoc(key)) this.revision++
    // A crash may come before the archive has an own write, or the segment that it has been merged into.
    if (isDoc(key) && (flags.unacknowledged ?? this.#hasOwnWrites(key)))
      return void (await this.#bringIn(key, write))
    if (Object.keys(flags).length > 0) {
      const isSet = Object.values(flags).includes(true)
      await this.#store(key, { cause: isSet ? USE : UPDATE, flags, sync: write.sync && isSet })
    }
    if (this.#isWorthCaching(key)) {
      if (!write.put?.length && !write.delete?.length) return
      await this.#store(key, { cause, put: write.put, delete: write.delete }).catch(() => this.drop(key))
    } else if (this.#cache.peek(key)) {
      // Until then, what is cached may be the only copy on a disk.
      archived.then(() => this.drop(key), ignore)
    }
  }

  /** An upload to a far bucket is cached too while it fits, so that its first readers need no request. */
  async stage(staged: StagingKey, { put }: Write): Promise<void> {
    if (!this.#archive.shared || this.#overflowed.has(staged)) return
    if (await this.#cache.write(staged, { cause: USE, put, mustFit: true }).catch(ignore)) return
    this.#overflowed.add(staged)
    await this.#cache.remove(staged).catch(ignore)
  }

  async promote(staged: StagingKey, key: Key, write: Write): Promise<void> {
    const isStaged = this.#archive.shared && !this.#overflowed.has(staged)
    const isCached =
      isStaged && (await this.#cache.promote(staged, key, { ...write, sync: false }).catch(ignore))
    if (!isCached) await this.write(key, write, Promise.resolve())
    await this.unstage(staged)
  }

  async unstage(staged: StagingKey): Promise<void> {
    this.#overflowed.delete(staged)
    if (this.#archive.shared) await this.#cache.remove(staged).catch(ignore)
  }

  /** Keeps the entry's flags, and a doc that is ahead. */
  async drop(key: Key): Promise<void> {
    this.revision++
    try {
      // Listing waits for earlier writes, which may set a flag.
      const held = await this.#cache.parts(key)
      const parts = [...held.keys()].filter((part) => part !== PARTIAL)
      if (!this.#isFront(key)) return
      // With no mark it was cached before another gateway archived its own copy, which may have less.
      const isOwnCopy = this.#archive.shared && parts.length > 0 && !held.has(PARTIAL)
      if (isDoc(key) && (isOwnCopy || this.#hasOwnWrites(key))) this.ahead.add(key)
      if (this.ahead.has(key)) return
      if (!hasOwnFlag(this.#cache, key)) return await this.#cache.remove(key)
      if (parts.length > 0) await this.#store(key, { cause: UPDATE, delete: parts })
    } catch {
      // It is tried again at the next write, or at the next start.
    }
  }

  #bringIn(key: Key, write: Write): Promise<boolean> {
    return this.#store(key, { ...write, cause: this.#cache.peek(key) ? write.cause : USE, sync: false })
  }

  #hasOwnWrites(key: Key): boolean {
    return this.#cache.peek(key)?.unacknowledged === true
  }

  #store(key: Key, write: Write): Promise<boolean> {
    if (!this.#isFront(key)) return this.#cache.write(key, { cause: UPDATE, flags: write.flags })
    return this.#cache.write(key, isDoc(key) ? { ...write, put: [...(write.put ?? []), MARK] } : write)
  }

  /** False from the moment that a key begins to leave the archive: the cache's entry is then the only copy. */
  #isFront(key: Key): boolean {
    return this.#archive.has(key) && !this.#isMoving(key)
  }

  /** An archive on this disk is as quick as the cache, but for small blobs. */
  #isWorthCaching(key: Key): boolean {
    const size = this.#archive.sizeOf(key)
    if (!size || (!this.#archive.shared && (isDoc(key) || size.bytes > SMALL_BYTES))) return false
    const cachedBytes = this.#cache.peek(key)?.bytes ?? 0
    return (
      this.#cache.charge(size.bytes, size.parts) <=
      Math.min(this.#cache.budgetBytes, this.#cache.capacityBytes + cachedBytes)
    )
  }
}

/** Whether this gateway itself has a reason to hold the key, beside its users' pins. */
export function hasOwnFlag(cache: Cache, key: Key): boolean {
  const entry = cache.peek(key)
  return Boolean(entry?.pinned || entry?.configured || entry?.unacknowledged)
}
