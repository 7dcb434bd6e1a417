import type { Bucket } from '#core/archive/contract.ts'
import { createMemoryBucket } from '#core/archive/memory-bucket.ts'
import { createMemoryTable } from '#core/cache/gateway/table.ts'
import { createMemoryStore } from '#core/cache/memory-store.ts'
import { copyRow, type Row } from '#core/cache/row.ts'
import { DiskFull, type Store } from '#core/cache/store.ts'

const never = <T>(): Promise<T> => new Promise(() => {})

/** A memory store that outlives its peer. Every transaction is durable at once, synced or not. */
export class FakeDisk {
  /** While set, every transaction that adds bytes fails, as on a full disk. */
  full = false
  readonly #memory = { ...createMemoryStore(), table: createMemoryTable() }
  /** The archive of a gateway that shares no bucket. */
  readonly objects = createMemoryBucket()
  readonly #rows = new Map<number, Row>()
  #user: object | undefined

  open(): Store {
    const memory = this.#memory
    const user = {}
    this.#user = user
    // What is left of a crashed peer must not write to the disk of its successor.
    const guarded =
      <Args extends unknown[], T>(fn: (...args: Args) => Promise<T>) =>
      (...args: Args): Promise<T> =>
        this.#user === user ? fn(...args) : never()
    let external = [{ dropped: [], rows: Array.from(this.#rows.values(), copyRow), complete: true }]

    return {
      durable: true,
      records: {
        get: guarded(memory.records.get),
        set: guarded(memory.records.set),
        getOrSet: guarded(memory.records.getOrSet),
      },
      table: {
        get: guarded(memory.table.get),
        list: guarded(memory.table.list),
        write: guarded(async (changes) => {
          if (this.full && changes.some(([, value]) => value)) throw new Error('no space left on device')
          await memory.table.write(changes)
        }),
      },
      transact: guarded<Parameters<Store['transact']>, void>((sync, decide) =>
        memory.transact(sync, async (view) => {
          const commit = await decide({ ...view, external })
          external = []
          if (this.#user !== user) return never()
          if (this.full && commit.changes.some((it) => [...it.parts.values()].some(Boolean))) {
            throw new Error('no space left on device')
          }
          for (const id of commit.removedIds) this.#rows.delete(id)
          for (const { row } of commit.changes) this.#rows.set(row.id, copyRow(row))
          return commit
        }),
      ),
      parts: guarded(memory.parts),
      read: guarded(async (id: number, part: string) => (await memory.read(id, part))?.slice()),
      async close() {},
    }
  }

  /** It serves until `isAlive` says that its peer has crashed. */
  openBucket(isAlive: () => boolean): Bucket {
    const { objects } = this
    const ifOpen = <T>(work: () => Promise<T>): Promise<T> => (isAlive() ? work() : never())
    return {
      shared: false,
      put: (name, pieces) =>
        ifOpen(() =>
          this.full ? Promise.reject(new DiskFull('no space left on device')) : objects.put(name, pieces),
        ),
      get: (name, range) => ifOpen(() => objects.get(name, range)),
      list: (prefix) => ifOpen(() => objects.list(prefix)),
      delete: (names) => ifOpen(() => objects.delete(names)),
    }
  }

  /** Cuts off the peer that has it open. */
  detach(): void {
    this.#user = undefined
  }
}
