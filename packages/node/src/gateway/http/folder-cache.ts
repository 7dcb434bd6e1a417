import { SingleFlight } from '#core/base/async/single-flight.ts'
import { type FolderKey, indexKeyOf } from '#core/base/keys.ts'
import { LruMap } from '#core/base/lru-map.ts'
import type { FilesDeps } from '#core/files/deps.ts'
import { MAX_INDEX_BYTES } from '#core/files/folder/index-format.ts'
import type { Row } from '#core/files/folder/listing.ts'
import { PathMap } from '#core/files/folder/path-map.ts'
import { readRows } from '#core/files/folder/read-folder.ts'

const MAX_FOLDERS = 64

interface Folder {
  rows: PathMap<Row>
  indexBytes: number
}

/** The listings of the folders that were served last, so that each of their files does not cost a decoding. */
export class FolderCache {
  readonly #deps: FilesDeps
  readonly #flights = new SingleFlight<Folder>()
  readonly #folders = new LruMap<FolderKey, Folder>(MAX_FOLDERS)

  constructor(deps: FilesDeps) {
    this.#deps = deps
  }

  /** A folder's files by path. `charge` is told the index's size before that is read, and throws to refuse. */
  async rows(key: FolderKey, signal: AbortSignal, charge: (bytes: number) => void): Promise<Folder['rows']> {
    const { blobs, cache, context } = this.#deps
    const index = indexKeyOf(key)
    context.blocked.refuse(index)
    cache.touch(index)
    const known = this.#folders.touch(key)
    // A listing must not outlive its index, which a block or `forget` has deleted on purpose.
    if (known && cache.peek(index)) return known.rows
    const { size } = await context.calls.run('list', { signal }, (call) => blobs.stat(index, call))
    if (!this.#flights.has(key)) charge(Math.min(size, MAX_INDEX_BYTES))
    const folder = await this.#flights.join(key, signal, async (signal) => {
      const rows = await context.calls.run('list', { signal }, (call) => readRows(this.#deps, { key }, call))
      return { rows: new PathMap(rows.map((row) => [row.path, row])), indexBytes: size }
    })
    this.#folders.set(key, folder)
    let total = [...this.#folders.values()].reduce((sum, it) => sum + it.indexBytes, 0)
    for (const [oldest, { indexBytes }] of this.#folders) {
      if (total <= MAX_INDEX_BYTES) break
      this.#folders.delete(oldest)
      total -= indexBytes
    }
    return folder.rows
  }
}
