// The table is for a gateway's remote pins and blocks, so no store of a page has one.

import { firstIndex } from '../../base/binary-search.ts'
import type { Table } from '../contract.ts'

/** The first key that `Table.list` may give, and the first beyond those. It is empty if `after` is past them. */
export function tableRange(prefix: string, after?: string): [low: string, high: string] {
  return [after !== undefined && after >= prefix ? `${after}\0` : prefix, `${prefix}\uffff`]
}

export function createMemoryTable(): Table {
  const values = new Map<string, Uint8Array>()
  const sorted: string[] = []
  const indexOf = (key: string): number => firstIndex(sorted, (it) => it >= key)
  return {
    get: async (key) => values.get(key),
    async write(changes) {
      for (const [key, value] of changes) {
        if (value) {
          if (!values.has(key)) sorted.splice(indexOf(key), 0, key)
          values.set(key, new Uint8Array(value))
        } else if (values.delete(key)) sorted.splice(indexOf(key), 1)
      }
    },
    async list(prefix, { after, limit = Number.POSITIVE_INFINITY } = {}) {
      const [low, high] = tableRange(prefix, after)
      const start = indexOf(low)
      const keys = sorted.slice(start, Math.min(start + limit, indexOf(high)))
      return keys.map((key) => [key, values.get(key) as Uint8Array])
    },
  }
}
