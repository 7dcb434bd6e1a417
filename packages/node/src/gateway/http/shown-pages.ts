import type { IncomingMessage } from 'node:http'
import type { FolderKey } from '#core/base/keys.ts'
import { LruMap } from '#core/base/lru-map.ts'
import { OPAQUE_ORIGIN } from '../config/origins.ts'

const MAX_FOLDERS = 1024
const PART_DESTINATIONS = ['style', 'image', 'font', 'audio', 'video', 'track']

/**
 * The folders whose pages have been shown. Such a page is sandboxed, so its requests for its styles, pictures and
 * fonts look like those of any site that hides its origin, which a gateway may otherwise refuse.
 */
export class ShownPages {
  readonly #folders = new LruMap<string, true>(MAX_FOLDERS)

  add(folder: FolderKey): void {
    this.#folders.set(folder, true)
  }

  /** Whether one of those pages may have made this request, for a file of its own folder. */
  mayHaveAsked({ url = '', headers }: IncomingMessage): boolean {
    const { origin = OPAQUE_ORIGIN, referer, 'sec-fetch-dest': destination } = headers
    const folder = /^[^?]*?\/files\/([^/]*)/.exec(url)?.[1] ?? ''
    // Browsers name the destination only to HTTPS and to localhost.
    const isPart = destination === undefined || PART_DESTINATIONS.includes(`${destination}`)
    return origin === OPAQUE_ORIGIN && !referer && isPart && this.#folders.has(folder.toLowerCase())
  }
}
