import { promisifyRequest } from 'idb-keyval'
import { sleep } from '#core/base/async/abort.ts'
import { KIB, MIB } from '#core/base/bytes.ts'
import { systemClock } from '#core/base/clock.ts'
import { LruMap } from '#core/base/lru-map.ts'
import type { Records } from '#core/cache/contract.ts'
import { isCount, packRow, type Row, unpackRow } from '#core/cache/row.ts'
import {
  type Change,
  type Commit,
  type ExternalChange,
  newerFormat,
  type PartRef,
  STORE_FORMAT,
  type Store,
  type TabDeps,
  type View,
} from '#core/cache/store.ts'
import { Database, pairs, under } from './database.ts'
import {
  asBytes,
  decodeHead,
  decodeJournalEntry,
  encodeJournalEntry,
  FORMAT,
  HEAD,
  type Head,
  JOURNAL,
  LENGTH,
  RECORD,
  ROW,
} from './encoding.ts'
import {
  deleteUnusedPacks,
  eraseParts,
  findPart,
  holdsBlob,
  lengthIn,
  readLengths,
  writeParts,
} from './parts.ts'
import { randomId, Tabs } from './tabs.ts'

/** A tab that is more transactions behind than this reads all the rows again. */
const JOURNAL_LENGTH = 64
/** Deleting a range is slow, so the journal is cut only now and then. */
const JOURNAL_CUT_EVERY = 32
const LINGER_MS = 15
/** A chunk that waits alone is no sign of more to come. */
const LONE_CHUNK_BYTES = 300 * KIB
const LINGER_BYTES = 4 * MIB
const MAX_LISTED_BLOBS = 64

/** A store that tabs share. Each write first reads the other tabs' changes, so none acts on stale state. */
export class IdbStore implements Store {
  readonly durable = true
  readonly #name: string
  readonly #database: Database
  #tabs: Tabs | undefined
  /** The head as of the last change that this tab's cache has seen. */
  #seen: Head | undefined
  #wasOverQuota = false
  /**
   * The part lengths of the blobs that this tab began lately and no other has changed. A download looks for each
   * chunk before it fetches it. Asking the database would queue behind the writes, and leave the network idle.
   */
  readonly #listed = new LruMap<number, Map<string, number>>(MAX_LISTED_BLOBS)

  constructor(name: string, onDeleted?: () => void) {
    this.#name = name
    this.#database = new Database(name, onDeleted)
  }

  readonly records: Records = {
    get: (name) => this.#get([RECORD, name]),
    set: (name, value) =>
      this.#write(true, async (store) => {
        store.put(new Uint8Array(value), [RECORD, name])
      }),
    getOrSet: async (name, fresh) =>
      (await this.#get([RECORD, name])) ??
      this.#write(true, async (store) => {
        const stored = asBytes(await promisifyRequest(store.get([RECORD, name])))
        if (!stored) store.put(new Uint8Array(fresh), [RECORD, name])
        return stored ?? fresh
      }),
  }

  /** Checks the format, and that the database can be written to. */
  open(): Promise<void> {
    return this.#write(false, async () => {})
  }

  share(deps: TabDeps): void {
    this.#tabs = new Tabs(this.#name, this.#database, deps)
  }

  async transact(sync: boolean, decide: (view: View) => Promise<Commit>): Promise<void> {
    const tabs = this.#tabs as Tabs
    let shouldNotify = false
    let written: Commit['changes'] = []
    let firstNewId = 0
    const work = async (store: IDBObjectStore): Promise<Head> => {
      const [stored, review] = await Promise.all([promisifyRequest(store.get(HEAD)), tabs.review(store)])
      const { head, external } = await this.#catchUp(store, decodeHead(stored))
      this.#seen = head
      for (const { rows, complete } of external) {
        if (complete) this.#listed.clear()
        else for (const { id } of rows) this.#listed.delete(id)
      }
      /** The entries in which a stored part is replaced or deleted. */
      const replaced = new Set<number>()
      const lengthOf = async ([id, part]: PartRef): Promise<number | undefined> => {
        const listed = this.#listed.get(id)
        const length = listed
          ? listed.get(part)
          : lengthIn(await promisifyRequest(store.get([LENGTH, id, part])))
        if (length !== undefined) replaced.add(id)
        return length
      }
      const commit = await decide({
        external,
        nextId: head.nextId,
        foreignProtected: review.foreignProtected,
        lengths: (refs) => Promise.all(refs.map(lengthOf)),
      })
      written = commit.changes
      firstNewId = head.nextId
      const isChange = commit.changes.length + commit.removedIds.length > 0
      for (const id of commit.removedIds) erase(store, id)
      if (this.#wasOverQuota && isChange && commit.changes.length === 0) {
        // Over quota, Chromium refuses a transaction that puts anything at all, even one that frees
        // far more. With no head to be found, every tab reads all the rows instead of the journal.
        store.delete(HEAD)
        shouldNotify = true
        return head
      }
      shouldNotify = tabs.publish(store, review) || isChange
      const next = isChange ? writeChanges(store, head, commit, replaced) : head
      for (const { row } of commit.changes) {
        if (replaced.has(row.id) && holdsBlob(row)) await deleteUnusedPacks(store, row.id)
      }
      return next
    }
    try {
      this.#seen = await this.#write(sync, work)
      this.#wasOverQuota = false
    } catch (error) {
      this.#wasOverQuota = this.isOverQuota(error)
      throw error
    }
    for (const change of written) this.#list(change, change.row.id >= firstNewId)
    if (shouldNotify) tabs.notifyOthers()
  }

  /** Waits for as long as chunks keep coming. Not in a hidden page, whose timers may fire once a minute. */
  async linger(waitingBytes: () => number): Promise<void> {
    for (let before = LONE_CHUNK_BYTES; !globalThis.document?.hidden; await sleep(systemClock, LINGER_MS)) {
      const bytes = waitingBytes()
      if (bytes <= before || bytes >= LINGER_BYTES) return
      before = bytes
    }
  }

  parts(id: number): Promise<ReadonlyMap<string, number>> {
    return this.#database.run('read', (store) => readLengths(store, id))
  }

  async read(id: number, part: string): Promise<Uint8Array | undefined> {
    if (this.#listed.touch(id)?.has(part) === false) return undefined
    const found = await this.#database.run('read', (store) => findPart(store, id, part))
    return found instanceof Blob ? new Uint8Array(await found.arrayBuffer()) : found
  }

  isOverQuota(error: unknown): boolean {
    return (error as Error).name === 'QuotaExceededError'
  }

  async close(): Promise<void> {
    await this.#tabs?.close()
    this.#database.close()
  }

  #list({ row, parts }: Change, isNew: boolean): void {
    if (isNew && holdsBlob(row)) this.#listed.set(row.id, new Map())
    const listed = this.#listed.touch(row.id)
    for (const [part, bytes] of parts) {
      if (bytes) listed?.set(part, bytes.length)
      else listed?.delete(part)
    }
  }

  async #get(key: IDBValidKey): Promise<Uint8Array | undefined> {
    return asBytes(await this.#database.run('read', (store) => promisifyRequest(store.get(key))))
  }

  /** The format is checked every time: a newer page in another tab may have changed it. */
  #write<T>(sync: boolean, work: (store: IDBObjectStore) => Promise<T>): Promise<T> {
    return this.#database.run(sync ? 'sync' : 'write', async (store) => {
      const format = await promisifyRequest(store.get(FORMAT))
      if (isCount(format) && format > STORE_FORMAT) {
        throw newerFormat(`The IndexedDB database "${this.#name}"`, format)
      }
      if (format !== STORE_FORMAT) store.put(STORE_FORMAT, FORMAT)
      return work(store)
    })
  }

  async #catchUp(
    store: IDBObjectStore,
    stored: Head | undefined,
  ): Promise<{ head: Head; external: ExternalChange[] }> {
    const seen = this.#seen
    // Ids go on rising after a wipe, so that a read in flight cannot land in another entry.
    const nextId = Math.max(stored?.nextId ?? 0, seen?.nextId ?? 0)
    const head = { ...(stored ?? { epoch: randomId(), sequence: 0 }), nextId }
    if (stored && stored.epoch === seen?.epoch && stored.sequence >= seen.sequence) {
      const missed = stored.sequence - seen.sequence
      const range = IDBKeyRange.bound([JOURNAL, seen.sequence], [JOURNAL, []], true)
      const external = missed > 0 ? (await promisifyRequest(store.getAll(range))).map(decodeJournalEntry) : []
      if (external.length === missed && !external.includes(undefined))
        return { head, external: external as ExternalChange[] }
    }
    const rows: Row[] = []
    for (const [id, packed] of await pairs(store, under(ROW))) {
      if (!isCount(id)) continue
      const row = unpackRow(packed)
      if (row?.id === id) rows.push(row)
      else erase(store, id)
      head.nextId = Math.max(head.nextId, id + 1)
    }
    if (!stored) store.delete(under(JOURNAL))
    return { head, external: [{ rows, dropped: [], complete: true }] }
  }
}

function writeChanges(
  store: IDBObjectStore,
  before: Head,
  commit: Commit,
  replaced: ReadonlySet<number>,
): Head {
  for (const change of commit.changes) {
    store.put(packRow(change.row), [ROW, change.row.id])
    writeParts(store, change, replaced.has(change.row.id))
  }
  const head = { epoch: before.epoch, sequence: before.sequence + 1, nextId: commit.nextId }
  store.put(head, HEAD)
  store.put(encodeJournalEntry(commit), [JOURNAL, head.sequence])
  if (head.sequence % JOURNAL_CUT_EVERY === 0) {
    store.delete(IDBKeyRange.bound([JOURNAL], [JOURNAL, head.sequence - JOURNAL_LENGTH]))
  }
  return head
}

function erase(store: IDBObjectStore, id: number): void {
  store.delete([ROW, id])
  eraseParts(store, id)
}
