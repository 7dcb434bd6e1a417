import type { Call } from '../../base/async/calls.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type AppKey, type BlobKey, encodeAppKey, type FolderKey, indexKeyOf } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { FilesDeps } from '../deps.ts'
import { MAX_INDEX_BYTES } from './index-format.ts'
import type { Row } from './listing.ts'
import { PathMap } from './path-map.ts'
import { readRows } from './read-folder.ts'

const MAX_FOLDERS = 64

interface Folder {
  rows: PathMap<Row>
  index: BlobKey
  indexBytes: number
}

/** The listings of the folders that were read by path last, so that each of their files does not cost a decoding. */
export class FolderCache {
  readonly #deps: FilesDeps
  readonly #flights = new SingleFlight<Folder>()
  /** By the app's key, so that only who has a folder's secret is given its listing. */
  readonly #folders = new LruMap<string, Folder>(MAX_FOLDERS)

  constructor(deps: FilesDeps) {
    this.#deps = deps
    // A listing must not outlive its index, which a block or `forget` has deleted on purpose.
    deps.cache.on('drop', ({ key }) => {
      for (const [name, { index }] of this.#folders) if (index === key) this.#folders.delete(name)
    })
  }

  /** A folder's files by path. `charge` is told the index's size before that is read, and throws to refuse. */
  async rows(folder: AppKey<FolderKey>, call: Call, charge?: (bytes: number) => void): Promise<PathMap<Row>> {
    const { blobs, cache, context } = this.#deps
    const [name, index] = [encodeAppKey(folder), indexKeyOf(folder.key)]
    context.blocked.refuse(index)
    cache.touch(index)
    const known = this.#folders.touch(name)
    if (known && cache.peek(index)) return known.rows
    if (charge && !this.#flights.has(name)) {
      const { size } = await blobs.manifest(index, call)
      if (!this.#flights.has(name)) charge(Math.min(size, MAX_INDEX_BYTES))
    }
    // Each reader that waits has a timeout of its own.
    const read = (signal: AbortSignal, progress: () => void): Promise<Folder> =>
      context.calls.run('list', { signal, timeoutMs: Number.POSITIVE_INFINITY }, async (own) => {
        const rows = await readRows(this.#deps, folder, { ...own, progress })
        const indexBytes = cache.peek(index)?.bytes ?? 0
        return { rows: new PathMap(rows.map((row) => [row.path, row])), index, indexBytes }
      })
    const found = await this.#flights.join(name, call.signal, read, call.progress)
    if (cache.peek(index)) this.#remember(name, found)
    return found.rows
  }

  #remember(name: string, folder: Folder): void {
    this.#folders.set(name, folder)
    let total = [...this.#folders.values()].reduce((sum, it) => sum + it.indexBytes, 0)
    for (const [oldest, { indexBytes }] of this.#folders) {
      if (total <= MAX_INDEX_BYTES || oldest === name) break
      this.#folders.delete(oldest)
      total -= indexBytes
    }
  }
}

export function noSuchFile(): SeedmeshError {
  // The path is left out, since an encrypted folder's paths are as private as its files.
  return new SeedmeshError('NOT_FOUND', 'The folder has no such file. list() gives its paths.')
}
