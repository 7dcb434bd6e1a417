import { SerialQueue } from '../../../base/async/serial-queue.ts'
import { concat } from '../../../base/bytes.ts'
import type { Cancel } from '../../../base/clock.ts'
import type { Context } from '../../../base/context.ts'
import { SeedmeshError } from '../../../base/errors.ts'
import type { Table } from '../../../cache/contract.ts'
import type { RecordSet } from './record-set.ts'

/** A row is this byte, and then the encoded record. */
const FORMAT = 1
/** Rows that are read at once. */
export const PAGE = 2048
/** For changes that nobody waits for: the size of a doc, and tombstones that are forgotten. */
const SAVE_MS = 1000

/** Where the records of a set are in the table. */
export interface RowLayout<R> {
  /** Every row starts with one of these. They are loaded in this order. */
  prefixes: readonly string[]
  /** In ASCII. */
  rowOf(record: R): string
}

/** Keeps a set of records in the cache's table. */
export class RecordStore<R> {
  /** Rows that could not be read. They are left as they are. */
  damagedRows = 0
  readonly #context: Context
  readonly #table: Table
  readonly #set: RecordSet<R>
  readonly layout: RowLayout<R>
  readonly #writes = new SerialQueue()
  #unsaved = new Map<string, R | undefined>()
  #cancelSave: Cancel | undefined

  constructor(context: Context, table: Table, set: RecordSet<R>, layout: RowLayout<R>) {
    this.#context = context
    this.#table = table
    this.#set = set
    this.layout = layout
  }

  /** Fills the set, and from then on follows its changes. */
  async load(): Promise<void> {
    for (const prefix of this.layout.prefixes) {
      for (let after = '', more = true; more; more = after !== '') {
        const page = await this.page(prefix, after)
        this.#set.merge(page.records)
        after = page.after
      }
    }
    this.#set.events.on('write', ({ record, removed }) => {
      this.#unsaved.set(this.layout.rowOf(record), removed ? undefined : record)
      this.#saveSoon()
    })
  }

  /** Resolves when every change so far is on disk. Calls made together share one write (group commit). */
  save(): Promise<void> {
    return this.#writes.run(async () => {
      const changes = this.#unsaved
      if (changes.size === 0) return
      this.#unsaved = new Map()
      const encode = (record: R): Uint8Array =>
        concat([Uint8Array.of(FORMAT), this.#set.rules.codec.encode(record)])
      try {
        await this.#table.write(Array.from(changes, ([name, record]) => [name, record && encode(record)]))
      } catch (error) {
        this.#unsaved = new Map([...changes, ...this.#unsaved])
        throw error
      }
    })
  }

  /** The records in rows that start with `prefix`, in order, and where the next page starts unless it is the last. */
  async page(prefix: string, after: string): Promise<{ records: R[]; after: string }> {
    // A full disk must not keep a user from seeing what to delete.
    await this.save().catch(() => {})
    const rows = await this.#table.list(prefix, {
      after: after.startsWith(prefix) ? after : undefined,
      limit: PAGE,
    })
    return {
      records: rows.flatMap(([name, value]) => this.#decode(name, value) ?? []),
      after: rows[PAGE - 1]?.[0] ?? '',
    }
  }

  async stop(): Promise<void> {
    this.#cancelSave?.()
    await this.#saveOrLog()
  }

  #saveSoon(): void {
    if (this.#context.stopping.aborted) return
    this.#cancelSave ??= this.#context.clock.after(SAVE_MS, () => {
      this.#cancelSave = undefined
      void this.#saveOrLog()
    })
  }

  #saveOrLog(): Promise<void> {
    return this.save().catch((err) => this.#context.log.warn({ err }, 'records could not be saved'))
  }

  #decode(name: string, value: Uint8Array): R | undefined {
    if ((value[0] ?? 0) > FORMAT) {
      throw new SeedmeshError(
        'STORAGE_FAILED',
        "The gateway's records were written by a newer Seedmesh, and were left untouched. Upgrade to use them.",
      )
    }
    try {
      const { rules } = this.#set
      return rules.check(rules.codec.decode(value.subarray(1)))
    } catch (err) {
      this.damagedRows++
      this.#context.log.warn({ err, row: name }, 'a stored record is damaged')
      return undefined
    }
  }
}
