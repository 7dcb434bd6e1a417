import type { LogList } from './log-list.ts'
import { isVisible, type LogRecord, readRecord, replaces } from './log-record.ts'
import type { LwwMap } from './lww-map.ts'
import type { Hash } from './merkle-tree.ts'
import { type Entry, newestFirst, type Update } from './update.ts'

// Reads several states of one doc or log as if they were merged, and leaves each as it is. A name is a doc's
// field, or the id of a log's record.

export function latestEntry(layers: readonly LwwMap[], field: string): Entry | undefined {
  let latest: Entry | undefined
  for (const { fields } of layers) {
    const entry = fields.get(field)
    if (entry && (!latest || newestFirst(entry.update, latest.update) < 0)) latest = entry
  }
  return latest
}

/** Undefined if no layer has it, or one has removed it or has a snapshot that covers it. */
export function visibleRecord(layers: readonly LogList[], id: string): LogRecord | undefined {
  let found: LogRecord | undefined
  for (const layer of layers) {
    const record = layer.get(id)
    if (record && !isVisible(record)) return undefined
    found ??= record
  }
  return layers.some((it) => found && it.covers(found)) ? undefined : found
}

/** The records from the id `from` up to, but without, `until`, visible or not, oldest first. */
export function recordsBetween(layers: readonly LogList[], from: string, until: string): LogRecord[] {
  return inOrder(layers.map((it) => it.records.slice(it.indexOf(from), it.indexOf(until))))
}

/** Up to `count` of the visible records that come just before `id`, newest first. */
export function visibleBefore(layers: readonly LogList[], id: string, count: number): LogRecord[] {
  const shows = (record: LogRecord): boolean => visibleRecord(layers, record.id) !== undefined
  const found = layers.map((layer) => {
    const newestFirst: LogRecord[] = []
    for (let at = layer.indexOf(id) - 1; at >= 0 && newestFirst.length < count; at--) {
      const record = layer.records[at] as LogRecord
      if (shows(record)) newestFirst.push(record)
    }
    return newestFirst.reverse()
  })
  return inOrder(found).reverse().slice(0, count)
}

/** The ids whose fate an update can decide: its own, and those of what it covers. */
export function idsDecidedBy(layers: readonly LogList[], update: Update, hash: Hash): string[] {
  const record = readRecord(hash, update)
  if (!record) return []
  const covered = record.coverage ? layers.flatMap((it) => it.records.filter((r) => replaces(record, r))) : []
  return [record, ...covered].map((it) => it.id)
}

/** Joins runs that are each oldest first, with one record for each id. */
function inOrder(runs: LogRecord[][]): LogRecord[] {
  const filled = runs.filter((it) => it.length > 0)
  if (filled.length <= 1) return filled[0] ?? []
  const all = filled.flat().sort((a, b) => (a.id < b.id ? -1 : Number(a.id > b.id)))
  return all.filter((it, at) => it.id !== all[at - 1]?.id)
}
