import { createStore, promisifyRequest } from 'idb-keyval'
import { SeedmeshError, stopped } from '#core/base/errors.ts'

const OBJECT_STORE = 'seedmesh'

/** One IndexedDB connection, made again whenever the browser has closed it. */
export class Database {
  readonly #name: string
  #connection: Promise<IDBDatabase> | undefined
  #closed = false

  constructor(name: string) {
    this.#name = name
  }

  /**
   * Runs `work` in a transaction, and resolves when that has committed. `work` may wait for nothing
   * but its own requests, or the transaction ends under it.
   */
  async run<T>(mode: 'read' | 'write' | 'sync', work: (store: IDBObjectStore) => Promise<T>): Promise<T> {
    const transaction = await this.#begin(mode)
    const ended = new Promise<DOMException | undefined>((resolve) => {
      transaction.oncomplete = () => resolve(undefined)
      transaction.onabort = () => resolve(transaction.error ?? new DOMException('aborted', 'AbortError'))
    })
    let result: T
    try {
      result = await work(transaction.objectStore(OBJECT_STORE))
    } catch (error) {
      try {
        transaction.abort()
      } catch {
        // It has aborted by itself.
      }
      throw error
    }
    const failure = mode === 'read' ? undefined : await ended
    if (!failure) return result
    // Safari reports a lost connection in this way alone.
    if (failure.name === 'UnknownError') this.#disconnect()
    throw failure
  }

  close(): void {
    this.#closed = true
    this.#disconnect()
  }

  async #begin(mode: 'read' | 'write' | 'sync', isRetry = false): Promise<IDBTransaction> {
    if (this.#closed) throw stopped()
    this.#connection ??= this.#connect()
    const connection = this.#connection
    try {
      return (await connection).transaction(OBJECT_STORE, mode === 'read' ? 'readonly' : 'readwrite', {
        durability: mode === 'sync' ? 'strict' : 'relaxed',
      })
    } catch (error) {
      if (this.#connection === connection) this.#disconnect()
      if (isRetry) throw error
      return this.#begin(mode, true)
    }
  }

  async #connect(): Promise<IDBDatabase> {
    try {
      // idb-keyval's own transactions cannot ask for strict durability, so only its connection is taken.
      const db = await createStore(this.#name, OBJECT_STORE)('readonly', (store) => store.transaction.db)
      // An open connection would block whoever deletes the database.
      db.onversionchange = () => db.close()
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
