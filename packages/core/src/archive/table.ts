import { base64 } from 'multiformats/bases/base64'
import { firstIndex } from '../base/binary-search.ts'
import { compareBytes } from '../base/bytes.ts'
import type { Table, TableChange } from '../cache/contract.ts'
import { tableRange } from '../cache/gateway/table.ts'
import type { Catalog } from './catalog.ts'
import type { Put } from './committer.ts'
import { TABLE } from './format.ts'

/** With more changes than this since the last listing, sorting anew is quicker than inserting each. */
const MAX_INSERTS = 1000

/** Chooses between the values that two gateways gave one record at once. All must choose alike. */
export type PickRecord = (name: string, a: Uint8Array, b: Uint8Array) => Uint8Array

/** The archive's records, which are the parts of one entry, as a table. */
export class RecordTable implements Table {
  readonly #catalog: Catalog
  readonly #change: (puts: Put[], deletes: string[]) => Promise<void>
  readonly #pick: PickRecord
  /** Undefined if it must be made anew. */
  #sorted: string[] | undefined
  readonly #changed = new Set<string>()

  constructor(
    catalog: Catalog,
    change: (puts: Put[], deletes: string[]) => Promise<void>,
    pick: PickRecord = (_, a, b) => (compareBytes(a, b) < 0 ? b : a),
  ) {
    this.#catalog = catalog
    this.#change = change
    this.#pick = pick
  }

  noteChange(name: string): void {
    if (this.#sorted && this.#changed.add(name).size > MAX_INSERTS) this.#sorted = undefined
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    return this.#valueOf(name)
  }

  write(changes: readonly TableChange[]): Promise<void> {
    const last = [...new Map(changes)]
    const puts = last.flatMap(([name, value]): Put[] => (value ? [[name, base64.baseEncode(value)]] : []))
    return this.#change(
      puts,
      last.map(([name]) => name),
    )
  }

  async list(
    prefix: string,
    { after, limit = Number.POSITIVE_INFINITY }: Parameters<Table['list']>[1] = {},
  ): ReturnType<Table['list']> {
    const names = this.#names()
    const [start, end] = tableRange(prefix, after).map((bound) => firstIndex(names, (it) => it >= bound)) as [
      number,
      number,
    ]
    return names
      .slice(start, Math.min(end, start + limit))
      .map((name) => [name, this.#valueOf(name) as Uint8Array])
  }

  #valueOf(name: string): Uint8Array | undefined {
    const values = this.#catalog
      .copiesOf(TABLE, name)
      .map(({ value }): Uint8Array => base64.baseDecode(value as string))
    return values.length === 0 ? undefined : values.reduce((a, b) => this.#pick(name, a, b))
  }

  #names(): string[] {
    const sorted = this.#sorted ?? this.#catalog.entries.get(TABLE)?.names().sort() ?? []
    for (const name of this.#changed) {
      const at = firstIndex(sorted, (it) => it >= name)
      const [isListed, exists] = [sorted[at] === name, this.#catalog.copiesOf(TABLE, name).length > 0]
      if (exists && !isListed) sorted.splice(at, 0, name)
      if (isListed && !exists) sorted.splice(at, 1)
    }
    this.#changed.clear()
    this.#sorted = sorted
    return sorted
  }
}
