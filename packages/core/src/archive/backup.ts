import { forEach } from '../base/async/pipeline.ts'
import { type Clock, systemClock } from '../base/clock.ts'
import type { Crypto } from '../base/crypto.ts'
import { invalidArgument, SeedmeshError } from '../base/errors.ts'
import { Catalog } from './catalog.ts'
import type { Bucket } from './contract.ts'
import { DATA, damaged, decodeIndex, frame, INDEXES, partsStartIn, unframe } from './format.ts'
import { fetchIndexes, newWriter, Objects } from './objects.ts'

// A backup holds an archive's objects under their own names. A snapshot object, which is written last, names those
// that belong together, so a backup that is cut short leaves the one before it whole.

const SNAPSHOTS = 'snapshot/'
/** Objects under way at once. */
const WIDTH = 4

export interface Copied {
  objects: number
  bytes: number
}

export interface CopyOptions {
  crypto: Crypto
  clock?: Clock
  signal?: AbortSignal
  /** The total is of the data objects that are still to be copied, and may grow while the archive is in use. */
  onProgress?(progress: { bytes: number; totalBytes: number }): void
}

interface Snapshot {
  indexes: string[]
  /** Each data object's bytes, by name. */
  data: Record<string, number>
  writers: string[]
}

/** Makes `to` a backup of the archive in `from`, which may be in use. What the archive has purged leaves the backup. */
export async function backUp(from: Bucket, to: Bucket, options: CopyOptions): Promise<Copied> {
  const copier = new Copier(from, to, options)
  const { source, target } = copier
  const held = await copier.listTarget()
  const earlier = await latestSnapshot(target, options.crypto)
  // An empty snapshot marks the place as a backup, before anything else is there.
  if (!earlier && held.size > 0)
    throw invalidArgument('The target holds an archive, not a backup. Choose another place.')
  if (!earlier) await copier.writeSnapshot({ indexes: [], data: {}, writers: [] })

  for (let lost: string[] = []; ; ) {
    const fetched = new Map<string, Uint8Array>()
    // Twice: a directory's listing is in no order, so one can miss both a merge's inputs and its output.
    for (let pass = 0; pass < 2; pass++)
      await fetchIndexes(source, fetched, (name, object) => fetched.set(name, object))
    const snapshot = snapshotOf(fetched, options.crypto)
    // An archive never forgets a writer. A gateway that has lost its disk must not wipe out its own backup.
    if (earlier?.writers.some((it) => !snapshot.writers.includes(it))) {
      throw invalidArgument(
        'The target is a backup of data that this archive never had. Restore it first, or choose another place.',
      )
    }
    const stillLost = lost.find((name) => name in snapshot.data)
    if (stillLost)
      throw new SeedmeshError(
        'STORAGE_FAILED',
        `The archive has lost ${stillLost}. The last backup is as it was.`,
      )
    // What vanishes meanwhile has been compacted, and the next round finds where to.
    lost = await copier.copyData(snapshot.data)
    if (lost.length > 0) continue
    await forEach(fetched, ([name, object]) => copier.store(name, object), WIDTH)
    const kept = new Set([
      await copier.writeSnapshot(snapshot),
      ...snapshot.indexes,
      ...Object.keys(snapshot.data),
    ])
    await target.delete((await target.list(SNAPSHOTS)).filter((name) => !kept.has(name)))
    await target.delete([...held].filter((name) => !kept.has(name)))
    return copier.copied
  }
}

/**
 * Copies the latest backup in `from` into the archive in `to`, which no gateway may have open. It merges with what
 * is there, so what that archive has deleted since stays deleted. One that is cut short must be run again.
 */
export async function restore(from: Bucket, to: Bucket, options: CopyOptions): Promise<Copied> {
  const copier = new Copier(from, to, options)
  const snapshot = await latestSnapshot(copier.source, options.crypto)
  if (!snapshot?.indexes.length)
    throw new SeedmeshError('NOT_FOUND', 'There is no finished backup there, or it is empty.')
  const lacks = (name: string): SeedmeshError =>
    new SeedmeshError(
      'STORAGE_FAILED',
      `The backup lacks ${name}. If a backup is running, wait for it and try again.`,
    )
  // A disk can damage an object under its name, so there the backup's copy replaces it.
  if (to.shared) await copier.listTarget()
  const [lost] = await copier.copyData(snapshot.data)
  if (lost) throw lacks(lost)
  for (const name of snapshot.indexes) {
    const object = await copier.source.get(name)
    if (!object) throw lacks(name)
    unframe(options.crypto, name, object)
    await copier.store(name, object)
  }
  return copier.copied
}

class Copier {
  readonly source: Objects
  readonly target: Objects
  readonly copied: Copied = { objects: 0, bytes: 0 }
  readonly #options: CopyOptions
  readonly #held = new Set<string>()

  constructor(from: Bucket, to: Bucket, options: CopyOptions) {
    const { crypto, clock = systemClock, signal } = options
    const deps = { clock, signal, writer: newWriter(crypto), onError() {} }
    this.source = new Objects({ ...deps, bucket: from })
    this.target = new Objects({ ...deps, bucket: to })
    this.#options = options
  }

  /** The names in the target, to which those that are copied are added. */
  async listTarget(): Promise<ReadonlySet<string>> {
    for (const prefix of [INDEXES, DATA])
      for (const name of await this.target.list(prefix)) this.#held.add(name)
    return this.#held
  }

  /** Resolves to the names that the source lacks. */
  async copyData(data: Snapshot['data']): Promise<string[]> {
    const wanted = Object.entries(data).filter(([name]) => !this.#held.has(name))
    const totalBytes = wanted.reduce((sum, [, bytes]) => sum + bytes, this.copied.bytes)
    const lost: string[] = []
    await forEach(
      wanted,
      async ([name, bytes]) => {
        const object = await this.source.get(name)
        if (!object) return void lost.push(name)
        if (object.length !== bytes) throw damaged(name)
        await this.store(name, object)
        this.#options.onProgress?.({ bytes: this.copied.bytes, totalBytes })
      },
      WIDTH,
    )
    return lost
  }

  async store(name: string, object: Uint8Array): Promise<void> {
    if (this.#held.has(name)) return
    await this.target.ask((bucket, signal) => bucket.put(name, [object], signal))
    this.#held.add(name)
    this.copied.objects++
    this.copied.bytes += object.length
  }

  async writeSnapshot(snapshot: Snapshot): Promise<string> {
    const name = this.target.newName(SNAPSHOTS)
    await this.target.ask((bucket, signal) =>
      bucket.put(name, [frame(this.#options.crypto, snapshot)], signal),
    )
    return name
  }
}

function snapshotOf(indexes: ReadonlyMap<string, Uint8Array>, crypto: Crypto): Snapshot {
  const catalog = new Catalog()
  for (const [name, object] of indexes)
    catalog.merge(name, decodeIndex(crypto, name, object), partsStartIn(object))
  const needed = [...catalog.packs.values()].filter(
    (pack) => pack.name.startsWith(DATA) && pack.copies.size > 0,
  )
  return {
    indexes: [...indexes.keys()].sort(),
    data: Object.fromEntries(needed.map((pack) => [pack.name, pack.start + pack.bytes])),
    writers: [...catalog.writers()],
  }
}

async function latestSnapshot(objects: Objects, crypto: Crypto): Promise<Snapshot | undefined> {
  const name = (await objects.list(SNAPSHOTS)).sort().at(-1)
  const object = name && (await objects.get(name))
  return object ? (unframe(crypto, name, object) as Snapshot) : undefined
}
