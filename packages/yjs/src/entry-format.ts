import * as Y from 'yjs'
import { concat, MIB } from '#core/base/bytes.ts'
import type { LogEntry } from '#core/live/log-api.ts'

// An entry's value is a list of parts. A part is [guid, encoding, bytes]: a Yjs update in encoding 1 or 2,
// for the subdocument with that guid, or for the root if it is empty. An update that is too large for one
// entry is cut into chunks, each in an entry of its own: [guid, encoding, bytes, group, index, count].

/** Leaves room for the rest under a log's limit of 2 MiB for a value. */
const CHUNK_BYTES = 1.5 * MIB
/** The same for the value of `compact`, whose limit is 8 MiB. */
const SNAPSHOT_BYTES = 7.5 * MIB
/** Encoding 2 is columnar. It is far smaller for many edits, and larger for a few. */
const MIN_COLUMNAR_BYTES = 128
/** `Y.mergeUpdates` takes quadratic time, so many updates are merged as a tree. */
const MERGED_AT_ONCE = 32

export const ROOT = ''

export type Part = readonly [guid: string, encoding: 1 | 2, bytes: Uint8Array]
export type PartsByGuid = Map<string, Part[]>
type Chunk = readonly [...Part, group: number, index: number, count: number]
export type EntryValue = readonly (Part | Chunk)[]

/** The updates in some entries. */
export interface Contents {
  parts: PartsByGuid
  /** The entries with a chunk of an update that has not all come. */
  incomplete: LogEntry<unknown>[]
  /** How many entries are of no shape that a provider writes. */
  malformed: number
}

/** One part for a run of updates in encoding 1. */
export function partOf(guid: string, updates: readonly Uint8Array[]): Part {
  const merged = mergeAll(updates)
  return merged.length < MIN_COLUMNAR_BYTES
    ? [guid, 1, merged]
    : [guid, 2, Y.convertUpdateFormatV1ToV2(merged)]
}

export function applyPart(doc: Y.Doc, [, encoding, bytes]: Part): void {
  const apply = encoding === 1 ? Y.applyUpdate : Y.applyUpdateV2
  apply(doc, bytes)
}

/** In encoding 1. Throws if the part is malformed. */
export function asUpdate([, encoding, bytes]: Part): Uint8Array {
  if (encoding === 2) return Y.convertUpdateFormatV2ToV1(bytes)
  Y.decodeUpdate(bytes)
  return bytes
}

export function addTo<T>(lists: Map<string, T[]>, guid: string, item: T): void {
  if (!lists.get(guid)?.push(item)) lists.set(guid, [item])
}

/** The values of as few entries as hold the parts. */
export function pack(parts: readonly Part[], limitBytes = CHUNK_BYTES): EntryValue[] {
  const values: (Part | Chunk)[][] = []
  let free = 0
  for (const part of parts) {
    const [guid, encoding, bytes] = part
    const size = bytes.length + 3 * guid.length + 16
    if (size <= free) values.at(-1)?.push(part)
    else if (size <= limitBytes) {
      values.push([part])
      free = limitBytes
    } else {
      const group = Math.floor(Math.random() * Number.MAX_SAFE_INTEGER)
      const count = Math.ceil(bytes.length / CHUNK_BYTES)
      for (let index = 0; index < count; index++) {
        const chunk = bytes.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES)
        values.push([[guid, encoding, chunk, group, index, count]])
      }
      free = 0
    }
    free -= size
  }
  return values
}

/** One value for `compact` if that holds them, since a quota then counts only the difference. Else as `pack`. */
export function packSnapshot(parts: readonly Part[]): EntryValue[] {
  const values = pack(parts, SNAPSHOT_BYTES)
  return values.length > 1 ? pack(parts) : values
}

export function unpack(entries: readonly LogEntry<unknown>[]): Contents {
  const contents: Contents = { parts: new Map(), incomplete: [], malformed: 0 }
  const groups = new Map<string, Map<number, [entry: LogEntry<unknown>, bytes: Uint8Array]>>()
  for (const entry of entries) {
    const { author, value } = entry
    if (!isEntryValue(value)) contents.malformed++
    for (const [guid, encoding, bytes, group, index = 0, count = 1] of isEntryValue(value) ? value : []) {
      // The author is in the name, so that nobody can slip a chunk into another's update.
      const name = `${author} ${group}`
      const chunks = (count > 1 && groups.get(name)) || new Map()
      groups.set(name, chunks.set(index, [entry, bytes]))
      if (chunks.size < count) continue
      groups.delete(name)
      const inOrder = [...chunks].sort((a, b) => a[0] - b[0]).map(([, [, chunk]]) => chunk)
      addTo<Part>(contents.parts, guid, [guid, encoding, count > 1 ? concat(inOrder) : bytes])
    }
  }
  contents.incomplete = [...groups.values()].flatMap((chunks) => [...chunks.values()].map(([entry]) => entry))
  return contents
}

/** The bytes of the updates in an entry. */
export function sizeOf(value: unknown): number {
  return isEntryValue(value) ? value.reduce((sum, part) => sum + part[2].length, 0) : 0
}

function isEntryValue(value: unknown): value is EntryValue {
  const isPart = (it: unknown): boolean =>
    Array.isArray(it) &&
    typeof it[0] === 'string' &&
    (it[1] === 1 || it[1] === 2) &&
    ArrayBuffer.isView(it[2]) &&
    it.slice(3).every(Number.isSafeInteger)
  return Array.isArray(value) && value.every(isPart)
}

function mergeAll(updates: readonly Uint8Array[]): Uint8Array {
  if (updates.length <= MERGED_AT_ONCE) return Y.mergeUpdates([...updates])
  const merged: Uint8Array[] = []
  for (let at = 0; at < updates.length; at += MERGED_AT_ONCE) {
    merged.push(Y.mergeUpdates(updates.slice(at, at + MERGED_AT_ONCE)))
  }
  return mergeAll(merged)
}
