import { SerialQueue } from '#core/base/async/serial-queue.ts'
import { MIB } from '#core/base/bytes.ts'
import type { Log } from '#core/base/context.ts'
import { messageOf } from '#core/base/errors.ts'
import type { Table } from '#core/cache/contract.ts'
import { type Commit, DiskFull, type ExternalChange, type Store, type View } from '#core/cache/store.ts'
import { Bodies, inGroups } from './bodies.ts'
import type { Layout } from './directory.ts'
import { decodePlace, NEXT_ID, type Place } from './encoding.ts'
import { checkSpace, checkSpaceFor, checkSpaceForTable, explainFailedWrite } from './free-space.ts'
import { damagedIndex, noteCleanStop } from './index-check.ts'
import type { LevelIndex } from './level-index.ts'
import { place } from './placement.ts'
import type { RecordFiles } from './records.ts'
import { levelTable } from './table.ts'

export interface DiskStoreDeps {
  /** As the user named it, for messages. */
  directory: string
  layout: Layout
  index: LevelIndex
  records: RecordFiles
  log: Log
  onClosed(): void
}

/**
 * The index is the source of truth. Bytes are written before the index refers to them, and deleted
 * after it stops, so a crash can leave only unreferenced bytes, which the next start deletes.
 */
export class DiskStore implements Store {
  readonly durable = true
  readonly records: RecordFiles
  readonly table: Table
  /** One writer at a time: after a failed write, no other may reach the index before it is opened again. */
  readonly #writes = new SerialQueue()
  readonly #root: string
  readonly #index: LevelIndex
  readonly #bodies: Bodies
  readonly #deps: DiskStoreDeps
  #loaded = false
  #nextId = 0

  constructor(deps: DiskStoreDeps) {
    const { layout, index, records } = deps
    this.records = records
    this.#root = layout.root
    this.#index = index
    this.#bodies = new Bodies(layout.bodies)
    this.#deps = deps
    this.table = levelTable(index, (take) =>
      this.#exclusively(async () => {
        const edits = take()
        checkSpaceForTable(this.#root)
        await this.#reopenIfFailed()
        await index.write(edits, true)
      }),
    )
  }

  transact(_sync: boolean, decide: (view: View) => Promise<Commit>): Promise<void> {
    return this.#exclusively(async () => {
      await this.#reopenIfFailed()
      const external = this.#loaded ? [] : [await this.#load()]
      const known = new Map<string, Place | undefined>()
      const commit = await decide({
        external,
        nextId: this.#nextId,
        lengths: async (refs) => {
          const texts = await this.#index.places(refs)
          return refs.map(([id, part], at) => {
            const found = this.#decode(id, texts[at])
            known.set(`${id}/${part}`, found)
            return found?.kind === 'vacant' ? undefined : found?.length
          })
        },
      })
      if (commit.changes.length > 0 || commit.removedIds.length > 0) await this.#write(commit, known)
    })
  }

  async parts(id: number): Promise<ReadonlyMap<string, number>> {
    const lengths = new Map<string, number>()
    for (const [part, text] of await this.#index.placesOf(id)) {
      const found = this.#decode(id, text)
      if (found && found.kind !== 'vacant') lengths.set(part, found.length)
    }
    return lengths
  }

  async read(id: number, part: string): Promise<Uint8Array | undefined> {
    const stored = await this.#index.part(id, part)
    if (stored.bytes) return stored.bytes
    const found = this.#decode(id, stored.place)
    return found?.kind === 'file' ? this.#bodies.read(id, found.offset, found.length) : undefined
  }

  isOverQuota(error: unknown): boolean {
    return error instanceof DiskFull
  }

  purge(): Promise<void> {
    return this.#index.compact((edits) =>
      this.#exclusively(() => this.#reopenIfFailed().then(() => this.#index.write(edits, true))),
    )
  }

  async close(): Promise<void> {
    try {
      await Promise.all([this.records.idle(), this.#writes.settled(), this.#bodies.close()])
      await this.#index.close()
      // The note only makes damage easier to tell from a crash, so a full disk need not fail the stop.
      if (!this.#index.needsReopening) await noteCleanStop(this.#deps.layout).catch(() => {})
    } finally {
      this.#deps.onClosed()
    }
  }

  async #exclusively(work: () => Promise<void>): Promise<void> {
    try {
      await this.#writes.run(work)
    } catch (error) {
      throw await explainFailedWrite(this.#root, error)
    }
  }

  async #reopenIfFailed(): Promise<void> {
    if (!this.#index.needsReopening) return
    // An index that is open can at least be read, so it is closed only if it has room to open again.
    const logBytes = await this.#index.logBytes()
    checkSpace(this.#root, () => logBytes + MIB)
    await this.#index.reopen()
    this.#index.needsReopening = false
    // The write that failed may or may not have taken effect.
    this.#loaded = false
  }

  /** Entries whose records are damaged are left out, but stay on the disk for `seedmesh repair`. */
  async #load(): Promise<ExternalChange> {
    const { directory, log } = this.#deps
    const { rows, fileSizes, nextId, damagedIds } = await this.#index.load().catch((error) => {
      throw error.code === 'LEVEL_CORRUPTION'
        ? damagedIndex(directory, `its index cannot be read (${messageOf(error)})`, error)
        : error
    })
    this.#bodies.sizes = fileSizes
    for (const [id, bytes] of await this.#bodies.unaccounted()) {
      if (damagedIds.has(id)) continue
      if (await this.#isIndexedBeyondSize(id, bytes)) fileSizes.set(id, bytes)
      else await this.#truncateToIndex([id])
    }
    if (damagedIds.size > 0) {
      log.warn(
        { directory, entries: damagedIds.size },
        'the records of some stored entries are damaged: stop, and run "seedmesh repair" to recover them',
      )
    }
    this.#nextId = nextId
    this.#loaded = true
    return { rows, dropped: [], complete: true }
  }

  /** If so, the record of the file's size is damaged, and the rest of the file is no leftover of a crash. */
  async #isIndexedBeyondSize(id: number, fileBytes: number): Promise<boolean> {
    const places = await this.#index.placesOf(id)
    return places.some(([, text]) => decodePlace(text, fileBytes) && !this.#decode(id, text))
  }

  async #write(commit: Commit, known: ReadonlyMap<string, Place | undefined>): Promise<void> {
    const { changes, removedIds, nextId } = commit
    const bodies = this.#bodies
    checkSpaceFor(this.#root, commit)
    const placements = changes.map((change) => {
      const { id } = change.row
      return place(change, bodies.sizes.get(id) ?? 0, (part) => known.get(`${id}/${part}`))
    })
    const written = placements.filter(({ pieces }) => pieces.length > 0)
    const synced = placements.filter(({ fileBytes }, at) => fileBytes > 0 && changes[at]?.sync)
    const edits = (await this.#index.erasures(removedIds)).concat(placements.flatMap((it) => it.edits))
    if (nextId !== this.#nextId) edits.push([NEXT_ID, String(nextId)])

    try {
      await inGroups(written, ({ id, pieces }) => bodies.write(id, pieces))
      await bodies.sync(synced.map(({ id }) => id))
    } catch (error) {
      await this.#truncateToIndex(written.map(({ id }) => id))
      throw error
    }
    await this.#index.write(
      edits,
      changes.some((change) => change.sync),
    )
    this.#nextId = nextId
    for (const { id, fileBytes } of written) bodies.sizes.set(id, fileBytes)
    await this.#truncateToIndex(removedIds.filter((id) => bodies.sizes.delete(id)))
  }

  /** Best effort: a failure does not fail the transaction, since the next start removes the leftovers. */
  #truncateToIndex(ids: readonly number[]): Promise<void> {
    return inGroups(ids, (id) => this.#bodies.truncateToIndex(id).catch(() => {}))
  }

  #decode(id: number, text: string | undefined): Place | undefined {
    return decodePlace(text, this.#bodies.sizes.get(id) ?? 0)
  }
}
