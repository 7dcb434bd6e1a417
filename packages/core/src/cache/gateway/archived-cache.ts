import type { Archive } from '../../archive/contract.ts'
import { KIB, MIB } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Log } from '../../base/context.ts'
import { Emitter } from '../../base/emitter.ts'
import { isDoc, type Key } from '../../base/keys.ts'
import type { Cache, CacheEvents, EntryInfo, EntryKey, Flag, StagingKey, Write } from '../contract.ts'
import { adjustCount } from '../ledger.ts'
import { flagsOf, isStaged, isStagedToKeep } from '../row.ts'
import { DiskFull } from '../store.ts'
import { type Copying, copyIn, copyOut, readAll } from './copy-entry.ts'
import { Front, type Parts } from './front.ts'
import { archivePinned } from './migrate.ts'

/** Past this, a write waits for the bucket, and so hears if the archive refuses it. */
const MAX_UNAWAITED_BYTES = 64 * MIB
/** Node frees the buffer of a larger part as soon as its write has resolved. */
const MAX_SHARED_BYTES = 64 * KIB

/**
 * A gateway's cache and its archive, as one cache. A key is kept, and has the flag `remote`, exactly while the
 * archive has it: setting the flag moves the entry in, and clearing it leaves a cached copy if that fits. A kept key
 * is always present and whole, whatever the budget, and its writes are synced when they are in the bucket.
 */
export class ArchivedCache extends Emitter<CacheEvents> implements Cache {
  readonly archive: Archive
  readonly budgetBytes: number
  readonly uploadSpaceBytes: number
  readonly durable: boolean
  readonly records: Cache['records']
  readonly table: Cache['table']
  readonly charge: Cache['charge']
  readonly hasCapacity: Cache['hasCapacity']
  readonly touch: Cache['touch']
  readonly follow: Cache['follow']
  readonly makeRoom: Cache['makeRoom']
  readonly #cache: Cache
  readonly #front: Front
  readonly #copying: Copying
  /** The entries that are moving in or out. Every other call on such a key waits. */
  readonly #moves = new Map<EntryKey, Promise<unknown>>()
  readonly #protections = new Map<EntryKey, number>()
  /** The kept keys for which `settled` is due when their last protection ends. */
  readonly #unsettled = new Set<Key>()
  readonly #isKeeper: (key: Key) => boolean

  /** Of the gateways that share a bucket and follow a doc, only its keeper puts each write there. */
  constructor(cache: Cache, archive: Archive, isKeeper: (key: Key) => boolean) {
    super()
    this.#isKeeper = isKeeper
    this.#cache = cache
    this.archive = archive
    this.#front = new Front(cache, archive, (key) => this.#moves.has(key))
    this.#copying = { cache, archive }
    this.budgetBytes = cache.budgetBytes
    this.uploadSpaceBytes = cache.uploadSpaceBytes
    // What comes from a bucket must be checked, even with no disk here.
    this.durable = cache.durable || archive.shared
    this.records = cache.records
    this.table = cache.table
    this.charge = cache.charge.bind(cache)
    this.hasCapacity = cache.hasCapacity.bind(cache)
    this.touch = cache.touch.bind(cache)
    this.follow = cache.follow.bind(cache)
    this.makeRoom = cache.makeRoom.bind(cache)
    cache.on('add', (event) => archive.has(event.key) || this.emit('add', event))
    cache.on('drop', (event) => {
      // A doc that was ahead has lost writes, and must be fetched again as an evicted one is.
      if (this.#front.ahead.delete(event.key) || !archive.has(event.key)) this.emit('drop', event)
    })
    cache.on('error', (event) => this.emit('error', event))
    archive.on('foreign-write', ({ key }) => this.#onForeignWrite(key))
    archive.on('error', ({ error }) => {
      if (error instanceof DiskFull) void cache.makeRoom(archive.stats().backlogBytes)
    })
  }

  /** Call it before any other. */
  async open(log: Log): Promise<void> {
    await archivePinned(this.#cache, this.archive, log)
    await this.#front.dropDocs()
  }

  get usedBytes(): number {
    return this.#cache.usedBytes
  }

  get capacityBytes(): number {
    return this.#cache.capacityBytes
  }

  get uploadCapacityBytes(): number {
    return this.#cache.uploadCapacityBytes
  }

  get followedBytes(): number {
    return this.#cache.followedBytes
  }

  protect(key: EntryKey): Cancel {
    let release: Cancel | undefined = this.#cache.protect(key)
    adjustCount(this.#protections, key, 1)
    return () => {
      if (!release) return
      release()
      release = undefined
      adjustCount(this.#protections, key, -1)
      if (!this.#protections.has(key) && this.#unsettled.delete(key as Key))
        this.emit('settled', { key: key as Key })
    }
  }

  /** Returns whether a put or a pin of the key is under way. If so, `settled` follows. */
  awaitSettling(key: Key): boolean {
    if (this.#protections.has(key)) this.#unsettled.add(key)
    return this.#protections.has(key)
  }

  peek(key: Key): EntryInfo | undefined {
    const cached = this.#cache.peek(key)
    const size = this.archive.sizeOf(key)
    if (!size) return cached
    const bytes = this.charge(size.bytes, size.parts)
    return { key, lastAccessMs: 0, ...flagsOf(0), ...cached, bytes, remote: true }
  }

  *entries(): Iterable<EntryInfo> {
    for (const entry of this.#cache.entries()) if (!this.archive.has(entry.key)) yield entry
    yield* this.flagged('remote')
  }

  flagged(...flags: Flag[]): EntryInfo[] {
    const keys = new Set(this.#cache.flagged(...flags).map((it) => it.key))
    if (flags.length === 0 || flags.includes('remote')) for (const key of this.archive.keys()) keys.add(key)
    return Array.from(keys, (key) => this.peek(key) as EntryInfo)
  }

  /** With no flag named, it is only what is in the budget. */
  flaggedBytes(flag?: Flag): number {
    if (flag !== 'remote') return this.#cache.flaggedBytes(flag)
    const { entries, parts, bytes } = this.archive.stats()
    return this.charge(bytes, parts) + (entries - 1) * this.charge(0, 0)
  }

  async parts(key: EntryKey): Promise<ReadonlyMap<string, number>> {
    while (this.#moves.has(key)) await this.#moves.get(key)
    if (!this.#isArchived(key)) return this.#cache.parts(key)
    if (!this.#front.ahead.has(key as Key)) return this.archive.parts(key)
    return new Map([...(await this.#front.partsAhead(key as Key)), ...this.archive.parts(key)])
  }

  async read(key: EntryKey, part: string): Promise<Uint8Array | undefined> {
    while (this.#moves.has(key)) await this.#moves.get(key)
    if (isStagedToKeep(key)) return this.archive.read(key, part)
    const isKept = this.#isArchived(key)
    const bytes = await (isKept ? this.#front.read(key as Key, part) : this.#cache.read(key, part))
    if (bytes) return this.durable && !this.#cache.durable ? new Uint8Array(bytes) : bytes
    return this.reread(key, part)
  }

  async reread(key: EntryKey, part: string): Promise<Uint8Array | undefined> {
    if (isStaged(key) || !this.archive.has(key)) return undefined
    const revision = this.#front.revision
    const bytes = await this.archive.read(key, part)
    if (bytes) this.#front.refill(key, part, bytes, revision)
    return bytes
  }

  async write(key: EntryKey, write: Write): Promise<boolean> {
    while (this.#moves.has(key)) await this.#moves.get(key)
    if (isStagedToKeep(key)) {
      await Promise.all([this.archive.write(key, write), this.#front.stage(key, write)])
      return true
    }
    if (isStaged(key)) return this.#cache.write(key, write)
    const keep = write.flags?.remote
    const own = withoutRemote(write)
    if (!this.archive.has(key)) return keep ? this.#moveIn(key, own) : this.#cache.write(key, own)
    if (keep !== false) return this.#writeKept(key, own)
    if (this.#front.ahead.has(key)) await this.#writeThrough(key, { cause: { kind: 'update' } })
    await this.#moveOut(key)
    return this.#cache.write(key, own)
  }

  async promote(staged: StagingKey, key: Key, write: Write): Promise<boolean> {
    while (this.#moves.has(key)) await this.#moves.get(key)
    const own = withoutRemote(write)
    if (!isStagedToKeep(staged)) {
      if (!(await this.#cache.promote(staged, key, own))) return false
      if (!this.archive.has(key) && !write.flags?.remote) return true
      return this.write(key, { ...write, flags: { ...write.flags, remote: true } })
    }
    const isNew = !this.peek(key)
    this.awaitSettling(key)
    await this.archive.promote(staged, key, owned(write))
    await this.#front.promote(staged, key, own)
    if (isNew) this.emit('add', { key })
    return true
  }

  /** What a shared bucket has is not this gateway's to drop: see `erase`. */
  async remove(key: EntryKey): Promise<void> {
    if (this.archive.shared && !isStaged(key)) return this.#cache.remove(key)
    return this.erase(key)
  }

  /** Drops an entry from the cache and from the archive. Its bytes are gone after `purge`. */
  async erase(key: EntryKey): Promise<void> {
    while (this.#moves.has(key)) await this.#moves.get(key)
    if (!this.#isArchived(key)) return this.#cache.remove(key)
    if (isStaged(key)) return void (await Promise.all([this.archive.remove(key), this.#front.unstage(key)]))
    const { removed } = await this.#move(key, async () => {
      this.#front.ahead.delete(key)
      await this.#cache.remove(key)
      return { removed: this.archive.remove(key) }
    })
    this.emit('drop', { key, evicted: false })
    await removed
  }

  async purge(): Promise<void> {
    await Promise.all([this.archive.purge(), this.#cache.purge()])
  }

  close(): Promise<void> {
    return this.#cache.close()
  }

  #isArchived(key: EntryKey): boolean {
    return isStaged(key) ? isStagedToKeep(key) : this.archive.has(key)
  }

  async #writeKept(key: Key, write: Write): Promise<boolean> {
    if (!write.sync && this.#isAnothers(key) && (await this.#front.writeAhead(key, write))) return true
    return this.#writeThrough(key, write)
  }

  /** Whether it is a doc whose writes another gateway puts in the bucket. */
  #isAnothers(key: Key): boolean {
    return this.archive.shared && isDoc(key) && !this.#isKeeper(key)
  }

  /** What is ahead goes into the archive too, so that a sync covers all that was written before it. */
  async #writeThrough(key: Key, write: Write): Promise<boolean> {
    const { put = [], delete: deleted = [] } = owned(write)
    const ahead = this.#front.ahead.has(key) ? await this.#readAhead(key, deleted) : undefined
    // It has been erased or let go meanwhile, and must not come back.
    if (!this.archive.has(key)) return false
    const mustWait = write.sync || this.archive.stats().backlogBytes > MAX_UNAWAITED_BYTES
    const archived = this.archive.write(key, { put: [...(ahead ?? []), ...put], delete: deleted })
    archived.catch(() => {})
    await this.#front.write(key, write, archived)
    if (mustWait) await archived
    if (ahead && !this.#isAnothers(key)) this.#front.ahead.delete(key)
    return true
  }

  async #readAhead(key: Key, but: readonly string[]): Promise<Parts> {
    const parts = (await this.#front.partsAhead(key)).flatMap(([part]) => (but.includes(part) ? [] : part))
    return readAll(parts, (part) => this.#cache.read(key, part))
  }

  async #moveIn(key: Key, write: Write): Promise<boolean> {
    const moved = await this.#move(key, async () => {
      // Also waits for earlier writes to the entry.
      const parts = await this.#cache.parts(key)
      if (parts.size === 0 && (write.cause.kind === 'update' || !write.put?.length)) return undefined
      return { ...(await copyIn(this.#copying, key, parts, owned(write))), isNew: parts.size === 0 }
    })
    if (!moved) return false
    const { archived, isNew } = moved
    this.awaitSettling(key)
    if (isNew) this.emit('add', { key })
    await this.#front.write(key, write, archived)
    if (write.sync) await archived
    return true
  }

  /** The cached copy is whole before the archive lets go, so a crash in between loses nothing. */
  async #moveOut(key: Key): Promise<void> {
    const { removed } = await this.#move(key, async () => {
      if (!(await copyOut(this.#copying, key))) await this.#cache.remove(key)
      return { removed: this.archive.remove(key) }
    })
    if (!this.#cache.peek(key)) this.emit('drop', { key, evicted: true })
    await removed
  }

  #move<T>(key: EntryKey, work: () => Promise<T>): Promise<T> {
    const unprotect = this.#cache.protect(key)
    const moved = work().finally(() => {
      this.#moves.delete(key)
      unprotect()
    })
    this.#moves.set(key, Promise.allSettled([moved]))
    return moved
  }

  #onForeignWrite(key: Key): void {
    const isKept = this.archive.has(key)
    if (isKept && isDoc(key)) void this.#front.drop(key)
    if (isKept) this.emit('foreign-write', { key })
    // Another gateway has let it go.
    else if (!this.#cache.peek(key)) this.emit('drop', { key, evicted: true })
    else if (isDoc(key)) this.#front.abandon(key).catch(() => {})
  }
}

function withoutRemote(write: Write): Write {
  const { remote: _, ...flags } = write.flags ?? {}
  return { ...write, flags }
}

/** The archive holds the bytes for longer than the write takes. */
function owned({ put = [], delete: deleted }: Write): Pick<Write, 'put' | 'delete'> {
  return {
    put: put.map(([part, bytes]) => [part, bytes.length > MAX_SHARED_BYTES ? new Uint8Array(bytes) : bytes]),
    delete: deleted,
  }
}
