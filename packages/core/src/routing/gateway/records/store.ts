import type { Archive } from '../../../archive/contract.ts'
import { concat } from '../../../base/bytes.ts'
import type { Cancel } from '../../../base/clock.ts'
import type { Context } from '../../../base/context.ts'
import { Emitter } from '../../../base/emitter.ts'
import { SeedmeshError } from '../../../base/errors.ts'
import type { Table } from '../../../cache/contract.ts'
import type { RecordRules } from './contract.ts'
import type { RecordSet } from './record-set.ts'

/** A row is this byte, and then the encoded record. */
const FORMAT = 1
/** Rows in a page. */
export const PAGE = 2048
/** For changes that nobody waits for: the size of a doc, and tombstones that are forgotten. */
const SAVE_MS = 1000
const STOP_MS = 3000

type Row<R> = [name: string, record: R]

/** Where the records of a set are in the table. */
export interface RowLayout<R> {
  /** Every row starts with one of these. They are loaded in this order. */
  prefixes: readonly string[]
  /** In ASCII. */
  rowOf(record: R): string
}

/** For the archive: the newer of the values that two gateways gave one row at once. */
export function newerRow<R>({ codec, isNewer }: RecordRules<R>, a: Uint8Array, b: Uint8Array): Uint8Array {
  return isNewer(codec.decode(b.subarray(1)), codec.decode(a.subarray(1))) ? b : a
}

/** Keeps a set of records in the archive's table. Gateways that share a bucket share its rows. */
export class RecordStore<R> {
  /** `foreign`: the set has taken these from another gateway's writes to the bucket. */
  readonly events = new Emitter<{ foreign: R[] }>()
  /** Rows that could not be read. They are left as they are. */
  damagedRows = 0
  readonly set: RecordSet<R>
  readonly layout: RowLayout<R>
  readonly #context: Context
  readonly #archive: Archive
  #unsaved = new Map<string, R | undefined>()
  /** The latest write. It resolves after all earlier ones. */
  #saving: Promise<void> = Promise.resolve()
  #taking: Promise<unknown> = Promise.resolve()
  #cancelSave: Cancel | undefined

  constructor(deps: { context: Context; archive: Archive }, set: RecordSet<R>, layout: RowLayout<R>) {
    this.#context = deps.context
    this.#archive = deps.archive
    this.set = set
    this.layout = layout
  }

  /** Fills the set, and from then on follows its changes and those of other gateways. */
  async load(): Promise<void> {
    for await (const rows of this.#pagesOf(this.#archive.table))
      this.set.merge(rows.map(([, record]) => record))
    this.set.events.on('write', ({ record, removed }) => {
      this.#unsaved.set(this.layout.rowOf(record), removed ? undefined : record)
      this.#saveSoon()
    })
    this.#archive.on('foreign-records', ({ names }) => {
      const taking = this.#takeForeign(names).catch((err) =>
        this.#context.log.warn({ err }, 'records could not be read'),
      )
      this.#taking = Promise.all([this.#taking, taking])
    })
  }

  /**
   * Moves the rows of a store of format 2, which had them beside its cache, into the archive. They are deleted
   * there last, so after a crash it is done again.
   */
  async migrateFrom(table: Table): Promise<void> {
    const rows: Row<R>[] = []
    for await (const page of this.#pagesOf(table)) rows.push(...page)
    if (rows.length === 0) return
    this.set.merge(rows.map(([, record]) => record))
    await this.save()
    await table.write(rows.map(([name]) => [name, undefined]))
  }

  /** Resolves when every change so far is in the archive. */
  save(): Promise<void> {
    const changes = this.#unsaved
    if (changes.size === 0) return this.#saving
    this.#unsaved = new Map()
    const encode = (record: R): Uint8Array =>
      concat([Uint8Array.of(FORMAT), this.set.rules.codec.encode(record)])
    this.#saving = this.#archive.table
      .write(Array.from(changes, ([name, record]) => [name, record && encode(record)]))
      .catch((error) => {
        this.#unsaved = new Map([...changes, ...this.#unsaved])
        throw error
      })
    return this.#saving
  }

  /** Resolves when the set has all that the archive has read of other gateways' writes. */
  async settled(): Promise<void> {
    await this.#taking
  }

  /** The records in rows that start with `prefix`, in order, and where the next page starts unless it is the last. */
  async page(prefix: string, after: string): Promise<{ records: R[]; after: string }> {
    // The table shows a write at once. A full disk must not keep a user from seeing what to delete.
    void this.#saveOrLog()
    const rows = await this.#archive.table.list(prefix, {
      after: after.startsWith(prefix) ? after : undefined,
      limit: PAGE,
    })
    return {
      records: rows.flatMap(([name, value]) => this.#decode(name, value) ?? []),
      after: rows[PAGE - 1]?.[0] ?? '',
    }
  }

  /** Nobody was promised what is still unsaved, so a bucket that is away is not waited for. */
  async stop(): Promise<void> {
    this.#cancelSave?.()
    const { promise, resolve } = Promise.withResolvers<void>()
    await Promise.race([this.#saveOrLog(), promise]).finally(this.#context.clock.after(STOP_MS, resolve))
  }

  async *#pagesOf(table: Table): AsyncIterable<Row<R>[]> {
    for (const prefix of this.layout.prefixes) {
      let after: string | undefined
      do {
        const rows = await table.list(prefix, { after, limit: PAGE })
        yield rows.flatMap(([name, value]): Row<R>[] => {
          const record = this.#decode(name, value)
          return record ? [[name, record]] : []
        })
        after = rows[PAGE - 1]?.[0]
      } while (after)
    }
  }

  /** A row that has gone needs nothing: the set forgets its record by the same rules. */
  async #takeForeign(names: readonly string[]): Promise<void> {
    const own = names.filter((name) => this.layout.prefixes.some((prefix) => name.startsWith(prefix)))
    const saving = this.#saving
    const values = await Promise.all(own.map((name) => this.#archive.table.get(name)))
    const records = values.flatMap((value, at) => (value && this.#decode(own[at] as string, value)) ?? [])
    const taken = this.set.merge(records)
    // They are in the bucket, unless a save in between has put older versions over them.
    for (const record of saving === this.#saving ? taken : []) {
      const row = this.layout.rowOf(record)
      if (this.#unsaved.get(row) === record) this.#unsaved.delete(row)
    }
    this.events.emit('foreign', taken)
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
      const { rules } = this.set
      return rules.check(rules.codec.decode(value.subarray(1)))
    } catch (err) {
      this.damagedRows++
      this.#context.log.warn({ err, row: name }, 'a stored record is damaged')
      return undefined
    }
  }
}
