import { createStore, promisifyRequest } from 'idb-keyval'
import { SeedmeshError, stopped } from '#core/base/errors.ts'

const OBJECT_STORE = 'seedmesh'
/** What browsers throw, before a transaction or in it, when they have closed the connection. */
const LOST_CONNECTION = ['InvalidStateError', 'AbortError', 'UnknownError']
/** Clearing a site's data closes the open connection, and then any that is made before the clearing has ended. */
const MAX_RECONNECTS = 4

/** Chromium's IndexedDB differs from the others' in what is fast, and in what is safe. */
export const isChromium: boolean = /Chrome\//.test(globalThis.navigator?.userAgent)

type Mode = 'read' | 'write' | 'sync'

/**
 * One IndexedDB connection, made again whenever the browser has closed it. A frozen page runs no callbacks, so a
 * transaction of its own would never end, and would block every other tab. Those under way are therefore aborted
 * when the page freezes, and run again when it resumes.
 */
export class Database {
  readonly #name: string
  readonly #onDeleted: (() => void) | undefined
  #connection: Promise<IDBDatabase> | undefined
  readonly #open = new Set<IDBTransaction>()
  readonly #listening = new AbortController()
  #frozen: PromiseWithResolvers<void> | undefined
  #freezes = 0

  /** With `onDeleted`, a database that another tab deletes is not made again. */
  constructor(name: string, onDeleted?: () => void) {
    this.#onDeleted = onDeleted
    this.#name = name
    const { signal } = this.#listening
    globalThis.document?.addEventListener('freeze', () => this.#freeze(), { signal })
    globalThis.document?.addEventListener('resume', () => this.#resume(), { signal })
  }

  /**
   * Runs `work` in a transaction, and resolves when that has committed. `work` may wait for nothing
   * but its own requests, or the transaction ends under it. It runs again if the connection was lost.
   */
  async run<T>(mode: Mode, work: (store: IDBObjectStore) => Promise<T>, reconnects = 0): Promise<T> {
    if (this.#listening.signal.aborted) throw stopped()
    this.#connection ??= this.#connect()
    const connection = this.#connection
    const freezes = this.#freezes
    let db: IDBDatabase | undefined
    let transaction: IDBTransaction | undefined
    try {
      db = await connection
      while (this.#frozen) await this.#frozen.promise
      transaction = db.transaction(OBJECT_STORE, mode === 'read' ? 'readonly' : 'readwrite', {
        durability: mode === 'sync' ? 'strict' : 'relaxed',
      })
      this.#open.add(transaction)
      return await complete(transaction, work)
    } catch (error) {
      if (freezes !== this.#freezes) return this.run(mode, work, reconnects)
      if (db && !LOST_CONNECTION.includes((error as Error).name)) throw error
      if (this.#connection === connection) this.#disconnect()
      if (reconnects === MAX_RECONNECTS) throw error
      return this.run(mode, work, reconnects + 1)
    } finally {
      this.#open.delete(transaction as IDBTransaction)
    }
  }

  close(): void {
    this.#listening.abort()
    this.#resume()
    this.#disconnect()
  }

  #freeze(): void {
    this.#freezes++
    this.#frozen ??= Promise.withResolvers()
    this.#open.forEach(abort)
  }

  #resume(): void {
    this.#frozen?.resolve()
    this.#frozen = undefined
  }

  async #connect(): Promise<IDBDatabase> {
    try {
      // idb-keyval's own transactions cannot ask for strict durability, so only its connection is taken.
      const db = await createStore(this.#name, OBJECT_STORE)('readonly', (store) => store.transaction.db)
      // An open connection would block whoever deletes the database.
      db.onversionchange = () => {
        db.close()
        if (!this.#onDeleted) return
        this.close()
        this.#onDeleted()
      }
      return db
    } catch (cause) {
      if ((cause as Error).name !== 'NotFoundError') throw cause
      throw new SeedmeshError(
        'STORAGE_FAILED',
        `The IndexedDB database "${this.#name}" holds something else, and was left untouched. Give storage another name.`,
        { cause },
      )
    }
  }

  #disconnect(): void {
    this.#connection?.then((db) => db.close()).catch(() => {})
    this.#connection = undefined
  }
}

async function complete<T>(
  transaction: IDBTransaction,
  work: (store: IDBObjectStore) => Promise<T>,
): Promise<T> {
  const store = transaction.objectStore(OBJECT_STORE)
  if (transaction.mode === 'readonly') return work(store)
  const failure = new Promise<DOMException | undefined>((resolve) => {
    transaction.oncomplete = () => resolve(undefined)
    transaction.onabort = () => resolve(transaction.error ?? new DOMException('aborted', 'AbortError'))
  })
  try {
    const result = await work(store)
    // It then ends with no more help from this thread. Only Chromium is relied on to abort it if a request fails.
    if (isChromium) commit(transaction)
    if (await failure) throw await failure
    return result
  } catch (error) {
    abort(transaction)
    throw transaction.error ?? error
  }
}

function commit(transaction: IDBTransaction): void {
  try {
    transaction.commit()
  } catch {
    // It is ending already.
  }
}

function abort(transaction: IDBTransaction): void {
  try {
    transaction.abort()
  } catch {
    // It is ending already.
  }
}

/** Every key that starts with these elements. An array sorts after every other kind of key. */
export function under(...prefix: (string | number)[]): IDBKeyRange {
  return IDBKeyRange.bound(prefix, [...prefix, []])
}

/** The last element of each key in a range, with its value. */
export async function pairs(store: IDBObjectStore, range: IDBKeyRange): Promise<[unknown, unknown][]> {
  const [keys, values] = await Promise.all([
    promisifyRequest(store.getAllKeys(range)),
    promisifyRequest(store.getAll(range)),
  ])
  return keys.map((key, at) => [(key as unknown[]).at(-1), values[at]])
}
