import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import type { ClassicLevel } from 'classic-level'
import type { Row } from '#core/cache/row.ts'
import type { PartRef } from '#core/cache/store.ts'
import { syncPath, unlessMissing } from './directory.ts'
import {
  decodeCount,
  decodeRow,
  FILE_SIZE,
  INLINE,
  indexKey,
  NEXT_ID,
  PLACE,
  PREFIX_LENGTH,
  parseId,
  ROW,
} from './encoding.ts'
import { logsIn } from './index-check.ts'

/** Keys to write. Undefined deletes one. */
export type Edits = [key: string, value: string | Uint8Array | undefined][]

export interface Contents {
  rows: Row[]
  fileSizes: Map<number, number>
  nextId: number
  /** Entries whose records make no sense. */
  damagedIds: Set<number>
}

/** Most of the bytes are other people's files, already compressed or not worth the time. */
export const LEVEL_OPTIONS = { compression: false } as const

const VIEW = { valueEncoding: 'view' } as const
const BUFFER = { valueEncoding: 'buffer' } as const
const SCAN_BYTES = 256 * 1024
/** So many reads take less time than the trip to a worker thread. */
const MAX_SYNC_READS = 16

/** A log is deleted once its content is in a synced table. While Windows deletes a file, opening it gives `EPERM`. */
async function syncOldLog(path: string): Promise<void> {
  await unlessMissing(syncPath(path, 'r+')).catch((error) => {
    if (process.platform !== 'win32' || error.code !== 'EPERM') throw error
  })
}

function asPlainBytes(bytes: Buffer): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** The LevelDB database that holds rows, the places of parts, small parts themselves, and the table. */
export class LevelIndex {
  /**
   * After a failed write, LevelDB goes on appending to a log that it cannot replay past the failure.
   * So nothing more may be written until it has been opened again.
   */
  needsReopening = false
  readonly #db: ClassicLevel
  #reopening: Promise<void> | undefined
  #hasUnsynced = false

  constructor(db: ClassicLevel) {
    this.#db = db
  }

  async load(): Promise<Contents> {
    const rows: Row[] = []
    const fileSizes = new Map<number, number>()
    const damaged = new Set<number>()
    let nextId = decodeCount(await this.#db.get(NEXT_ID)) ?? 0
    await this.#scan(FILE_SIZE, (id, text) => {
      const size = decodeCount(text)
      if (size === undefined) damaged.add(id)
      else fileSizes.set(id, size)
    })
    const unclaimed = new Set(fileSizes.keys())
    await this.#scan(ROW, (id, text) => {
      const row = damaged.has(id) ? undefined : decodeRow(id, text)
      if (row) rows.push(row)
      else damaged.add(id)
      unclaimed.delete(id)
      nextId = Math.max(nextId, id + 1)
    })
    for (const id of unclaimed) nextId = Math.max(nextId, id + 1)
    return { rows, fileSizes, nextId, damagedIds: new Set([...damaged, ...unclaimed]) }
  }

  async places(refs: readonly PartRef[]): Promise<(string | undefined)[]> {
    const db = await this.#ready()
    const keys = refs.map(([id, part]) => indexKey(PLACE, id, part))
    return keys.length <= MAX_SYNC_READS ? keys.map((key) => db.getSync(key)) : db.getMany(keys)
  }

  /**
   * A part's bytes if it is small, or else its place. It is read on this thread, since the trip to a
   * worker thread takes longer than LevelDB does.
   */
  async part(id: number, part: string): Promise<{ place?: string; bytes?: Uint8Array }> {
    const db = await this.#ready()
    const inline = (): Uint8Array | undefined => {
      const bytes = db.getSync<string, Buffer>(indexKey(INLINE, id, part), BUFFER)
      return bytes && asPlainBytes(bytes)
    }
    const bytes = inline()
    // A write may land between two reads, so the bytes are looked for again after the place.
    return bytes ? { bytes } : { place: db.getSync(indexKey(PLACE, id, part)), bytes: inline() }
  }

  async placesOf(id: number): Promise<[part: string, place: string][]> {
    const range = { gte: indexKey(PLACE, id), lt: indexKey(PLACE, id + 1), highWaterMarkBytes: SCAN_BYTES }
    const found = await (await this.#ready()).iterator(range).all()
    return found.map(([key, place]) => [key.slice(PREFIX_LENGTH), place])
  }

  async value(key: string): Promise<Uint8Array | undefined> {
    const bytes = (await this.#ready()).getSync<string, Buffer>(key, BUFFER)
    return bytes && asPlainBytes(bytes)
  }

  async range(gte: string, lt: string, limit = -1): Promise<[string, Uint8Array][]> {
    const options = { gte, lt, limit, highWaterMarkBytes: SCAN_BYTES, ...BUFFER }
    const found = await (await this.#ready()).iterator<string, Buffer>(options).all()
    return found.map(([key, bytes]) => [key, asPlainBytes(bytes)])
  }

  /** The edits that delete these entries. One cursor serves them all: a million may go at once. */
  async erasures(ids: readonly number[]): Promise<Edits> {
    const edits: Edits = []
    if (ids.length === 0) return edits
    const sorted = [...ids].sort((a, b) => a - b)
    const cursor = this.#db.keys({ gte: PLACE, lt: indexKey(PLACE, (sorted.at(-1) as number) + 1) })
    try {
      let page: string[] = []
      let at = 0
      for (const id of sorted) {
        const prefix = indexKey(PLACE, id)
        edits.push([indexKey(ROW, id), undefined], [indexKey(FILE_SIZE, id), undefined])
        while (at < page.length && (page[at] as string) < prefix) at++
        if (at === page.length) cursor.seek(prefix)
        for (; ; at++) {
          if (at === page.length) [page, at] = [await cursor.nextv(256), 0]
          const key = page[at]
          if (!key?.startsWith(prefix)) break
          edits.push([key, undefined], [INLINE + key.slice(1), undefined])
        }
      }
    } finally {
      await cursor.close()
    }
    return edits
  }

  async write(edits: Edits, sync: boolean): Promise<void> {
    if (edits.length === 0) return
    const batch = this.#db.batch()
    for (const [key, value] of edits) {
      if (value === undefined) batch.del(key)
      else if (typeof value === 'string') batch.put(key, value)
      else batch.put<string, Uint8Array>(key, value, VIEW)
    }
    try {
      await batch.write({ sync })
      // LevelDB syncs only its current log, but earlier writes may be in the one before it.
      if (sync && this.#hasUnsynced) {
        for (const log of (await this.#logs()).slice(0, -1)) await syncOldLog(log)
      }
      this.#hasUnsynced = !sync
    } catch (error) {
      this.needsReopening = true
      throw error
    }
  }

  /**
   * Rewrites the tables without what has been deleted. LevelDB leaves a table of its last level alone unless a
   * newer one overlaps it, so between two passes `write` is given a deletion at each end of the keys.
   */
  async compact(write: (edits: Edits) => Promise<void>): Promise<void> {
    const [first, last] = ['\0', '\uffff']
    await (await this.#ready()).compactRange(first, last)
    await write([
      [first, undefined],
      [last, undefined],
    ])
    await (await this.#ready()).compactRange(first, last)
  }

  /** Opening turns the logs into a table, which takes up to this much free space. */
  async logBytes(): Promise<number> {
    let bytes = 0
    for (const log of await this.#logs()) bytes += (await unlessMissing(stat(log)))?.size ?? 0
    return bytes
  }

  reopen(): Promise<void> {
    this.#reopening ??= this.#db
      .close()
      .then(() => this.#db.open())
      .finally(() => {
        this.#reopening = undefined
      })
    return this.#reopening
  }

  async close(): Promise<void> {
    await this.#reopening?.catch(() => {})
    await this.#db.close()
  }

  async #ready(): Promise<ClassicLevel> {
    if (this.needsReopening && this.#db.status !== 'open') await this.reopen()
    return this.#db
  }

  /** Oldest first. */
  async #logs(): Promise<string[]> {
    return logsIn(await readdir(this.#db.location)).map((name) => join(this.#db.location, name))
  }

  async #scan(letter: string, visit: (id: number, text: string) => void): Promise<void> {
    const cursor = this.#db.iterator({ gt: letter, lt: `${letter}g`, highWaterMarkBytes: SCAN_BYTES })
    try {
      for (let page = await cursor.nextv(4096); page.length > 0; page = await cursor.nextv(4096)) {
        for (const [key, text] of page) {
          const id = parseId(key.slice(1))
          if (id !== undefined) visit(id, text)
        }
      }
    } finally {
      await cursor.close()
    }
  }
}
