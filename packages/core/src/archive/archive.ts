import { abortable, sharedController } from '../base/async/abort.ts'
import type { Buffers } from '../base/buffers.ts'
import { MIB } from '../base/bytes.ts'
import type { Clock } from '../base/clock.ts'
import type { Crypto } from '../base/crypto.ts'
import { Emitter } from '../base/emitter.ts'
import { SeedmeshError, stopped } from '../base/errors.ts'
import type { Key } from '../base/keys.ts'
import type { EntryKey, StagingKey } from '../cache/contract.ts'
import { isStaged } from '../cache/row.ts'
import { storageFailed } from '../cache/store.ts'
import { Catalog, type Copy, isRecord } from './catalog.ts'
import { Committer, type Put } from './committer.ts'
import type { Archive, ArchiveEvents, ArchiveStats, ArchiveWrite, Bucket } from './contract.ts'
import { DATA, decodeIndex, MARKER, partsStartIn, TABLE } from './format.ts'
import { fetchIndexes, newWriter, Objects } from './objects.ts'
import type { ArchiveContext } from './publisher.ts'
import { PackReader } from './reader.ts'
import { Staging, type Unlisted, type Upload } from './staging.ts'
import { type PickRecord, RecordTable } from './table.ts'
import { Upkeep } from './upkeep.ts'

/** What may wait in memory while the bucket is away. */
const MAX_BACKLOG_BYTES = 128 * MIB
/** These take a second or two, in which cached data may make way. */
const DISK_ATTEMPTS = 6

export interface ArchiveOptions {
  bucket: Bucket
  clock: Clock
  crypto: Crypto
  buffers?: Buffers | undefined
  /** By default the value whose bytes sort last. */
  pickRecord?: PickRecord
}

/** Reads the bucket's index objects. Rejects with `STORAGE_FAILED` if it cannot, and then has written nothing. */
export async function openArchive(options: ArchiveOptions): Promise<Archive> {
  const archive = new BucketArchive(options)
  await archive.start()
  return archive
}

class BucketArchive extends Emitter<ArchiveEvents> implements Archive {
  readonly shared: boolean
  readonly table: RecordTable
  readonly #closing = sharedController()
  readonly #context: ArchiveContext
  readonly #committer: Committer
  readonly #staging: Staging
  readonly #upkeep: Upkeep
  /** While a refresh merges what it has fetched: the copies that have come or gone. */
  #foreignChanges: Copy[] | undefined
  #refreshing: Promise<unknown> = Promise.resolve()
  #nextRefresh: Promise<void> | undefined
  #diskFailure = sharedController()
  #lastWait: { work: Promise<void>; wait: Promise<void> } | undefined

  constructor({ bucket, clock, crypto, buffers, pickRecord }: ArchiveOptions) {
    super()
    const { shared } = bucket
    const { signal } = this.#closing
    const writer = newWriter(crypto)
    const onError = (error: unknown, failures = 0): void => {
      if (signal.aborted) return
      this.emit('error', { error: storageFailed(error) })
      if (shared || failures < DISK_ATTEMPTS) return
      this.#diskFailure.abort(error)
      this.#diskFailure = sharedController()
      this.#lastWait = undefined
    }
    const objects = new Objects({ bucket, clock, writer, signal, onError })
    const catalog = new Catalog((copy) => {
      this.#foreignChanges?.push(copy)
      if (isRecord(copy)) this.table.noteChange(copy.part)
    })
    this.shared = shared
    this.table = new RecordTable(catalog, (puts, deletes) => this.#change(TABLE, puts, deletes), pickRecord)
    this.#context = {
      clock,
      crypto,
      buffers,
      shared,
      writer,
      signal,
      objects,
      catalog,
      reader: new PackReader({ objects, catalog, buffers, shared }),
    }
    this.#upkeep = new Upkeep(this.#context, () => this.refresh(), onError)
    this.#committer = new Committer(this.#context, () => this.#upkeep.afterCommit())
    this.#staging = new Staging(this.#context)
  }

  async start(): Promise<void> {
    // Nobody reads yet, so each object is merged as it comes, and they are never all in memory.
    await fetchIndexes(this.#context.objects, this.#context.catalog.indexes, (name, object) =>
      this.#merge(name, object),
    )
    // The last gateway may have ended between a removal and its purge, or in the middle of an upload.
    this.#upkeep.purgeSoon()
  }

  has(key: Key): boolean {
    return this.#context.catalog.entries.has(key)
  }

  *keys(): Iterable<Key> {
    for (const key of this.#context.catalog.entries.keys()) if (key !== TABLE) yield key as Key
  }

  sizeOf(key: Key): { bytes: number; parts: number } | undefined {
    const entry = this.#context.catalog.entries.get(key)
    return entry && { bytes: entry.bytes, parts: entry.size }
  }

  parts(key: EntryKey): Map<string, number> {
    if (isStaged(key))
      return new Map(Array.from(this.#staging.parts(key), ([part, { length }]) => [part, length]))
    const entry = this.#context.catalog.entries.get(key)
    return new Map(entry?.names().map((part) => [part, (entry.copiesOf(part)[0] as Copy).length]))
  }

  async read(key: EntryKey, part: string): Promise<Uint8Array | undefined> {
    if (isStaged(key)) return this.#readUnlisted(this.#staging.parts(key).get(part))
    const { catalog, reader } = this.#context
    // A pack that is gone has been compacted, here or by another gateway, so the part has a new place.
    for (let tried: string | undefined; ; await this.refresh()) {
      const [copy] = catalog.copiesOf(key, part)
      if (!copy) return undefined
      const place = `${copy.writer}/${copy.seq}/${copy.pack?.name}`
      if (place === tried) {
        throw new SeedmeshError(
          'STORAGE_FAILED',
          `The archive has lost ${copy.pack?.name}. Restore it from a backup.`,
        )
      }
      tried = place
      const bytes = await (copy.pack
        ? reader.read(copy.pack, copy)
        : this.#readUnlisted(this.#committer.bodyOf(copy)))
      if (bytes) return bytes
    }
  }

  async write(key: EntryKey, write: ArchiveWrite): Promise<void> {
    this.#closing.signal.throwIfAborted()
    return isStaged(key)
      ? this.#unlessDiskFails(this.#staging.write(key, write))
      : this.#change(key, write.put ?? [], write.delete ?? [])
  }

  promote(
    staged: StagingKey,
    key: Key,
    { put = [], delete: deletes = [] }: ArchiveWrite = {},
  ): Promise<void> {
    const finished = this.#staging.finish(staged, ({ parts, uploads }) => {
      for (const part of deletes) parts.delete(part)
      return this.#commit(key, [...parts, ...put], deletes, uploads)
    })
    return this.#unlessDiskFails(finished)
  }

  async remove(key: EntryKey): Promise<void> {
    if (isStaged(key)) {
      this.#staging.drop(key)
      return this.#upkeep.afterRemoval(this.#context.objects.strays.size > 0)
    }
    const entry = this.#context.catalog.entries.get(key)
    if (!entry) return this.flush()
    const packs = new Set(entry.copies().map((copy) => copy.pack))
    await this.#change(key, [], entry.names())
    this.#upkeep.afterRemoval(
      [...packs].some((pack) => pack?.name.startsWith(DATA) && pack.copies.size === 0),
    )
  }

  flush(): Promise<void> {
    return this.#unlessDiskFails(this.#committer.flush())
  }

  refresh(): Promise<void> {
    if (!this.shared) return Promise.resolve()
    // One that is under way may have listed the bucket before this call, so the callers share the one after it.
    this.#nextRefresh ??= this.#refreshing.then(() => {
      this.#nextRefresh = undefined
      return this.#load()
    })
    this.#refreshing = this.#nextRefresh.catch(() => {})
    return this.#nextRefresh
  }

  async purge(): Promise<void> {
    await this.flush()
    await this.#unlessDiskFails(this.#upkeep.purge())
  }

  stats(): ArchiveStats {
    const { catalog, objects } = this.#context
    return {
      entries: catalog.entries.size - Number(catalog.entries.has(TABLE)),
      parts: catalog.parts - (catalog.entries.get(TABLE)?.size ?? 0),
      bytes: catalog.bytes,
      objects: catalog.packs.size,
      backlogBytes: this.#committer.backlogBytes + this.#staging.backlogBytes,
      ...objects.counters,
    }
  }

  async close(): Promise<void> {
    this.#closing.abort(stopped())
    await Promise.allSettled([this.flush(), this.#upkeep.settled(), this.#refreshing])
  }

  /** A change that only deletes is always taken. */
  async #change(key: string, puts: readonly Put[], deletes: readonly string[]): Promise<void> {
    if (puts.length > 0 && this.#committer.backlogBytes > MAX_BACKLOG_BYTES) {
      throw new SeedmeshError(
        'RATE_LIMITED',
        "The gateway's archive is not keeping up with its writes. Try again later.",
      )
    }
    return this.#unlessDiskFails(this.#commit(key, puts, deletes))
  }

  /** The work goes on, but its caller is told, and can turn to another gateway. All would wait for a shared bucket alike. */
  #unlessDiskFails(work: Promise<void>): Promise<void> {
    if (this.shared) return work
    // Thousands of changes may share one commit, and so share one listener.
    if (this.#lastWait?.work !== work)
      this.#lastWait = { work, wait: abortable(work, this.#diskFailure.signal) }
    return this.#lastWait.wait
  }

  #commit(key: string, puts: readonly Put[], deletes: readonly string[], uploads?: Upload[]): Promise<void> {
    this.#closing.signal.throwIfAborted()
    return this.#committer.change(key, puts, deletes, uploads)
  }

  async #readUnlisted(body: Unlisted | undefined): Promise<Uint8Array | undefined> {
    if (!body || body instanceof Uint8Array) return body && new Uint8Array(body)
    const { upload, offset, length } = body
    return this.#context.reader.fetch(
      { name: upload.name, start: MARKER.length },
      { start: offset, end: offset + length },
    )
  }

  /** All that was fetched is merged in one turn, so that no reader sees a deletion without what replaced it. */
  async #load(): Promise<void> {
    const { catalog, objects, reader } = this.#context
    const known = [...catalog.indexes.keys()]
    const fetched = new Map<string, Uint8Array>()
    const listed = await fetchIndexes(objects, catalog.indexes, (name, object) => fetched.set(name, object))
    const changes: Copy[] = []
    this.#foreignChanges = changes
    try {
      for (const [name, object] of fetched) this.#merge(name, object)
    } finally {
      this.#foreignChanges = undefined
    }
    for (const name of known.filter((it) => !listed.has(it))) {
      catalog.forget(name)
      reader.forget(name)
    }
    for (const key of new Set(changes.map((it) => it.key)))
      if (key !== TABLE) this.emit('foreign-write', { key: key as Key })
    const names = new Set(changes.filter(isRecord).map((it) => it.part))
    if (names.size > 0) this.emit('foreign-records', { names: [...names] })
  }

  #merge(name: string, object: Uint8Array): void {
    const { catalog, crypto, reader } = this.#context
    if (catalog.indexes.has(name)) return
    catalog.merge(name, decodeIndex(crypto, name, object), partsStartIn(object))
    reader.offer(name, () => new Uint8Array(object.subarray(partsStartIn(object))))
  }
}
