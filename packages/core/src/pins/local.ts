import type { Call } from '../base/async/calls.ts'
import { forEach } from '../base/async/pipeline.ts'
import { SerialQueue } from '../base/async/serial-queue.ts'
import { fromUtf8, utf8 } from '../base/bytes.ts'
import { SeedmeshError } from '../base/errors.ts'
import {
  type AppKey,
  encodeAppKey,
  indexKeyOf,
  isDoc,
  isFolder,
  type Key,
  parseAppKey,
  type StorageKey,
} from '../base/keys.ts'
import type { Report } from '../blobs/progress.ts'
import type { Docs } from '../live/index.ts'
import type { PinsDeps } from './contract.ts'
import { Keeper, type Owner } from './keeper.ts'
import { membersOf } from './members.ts'

const RECORD = 'file-pins'
const FORMAT_VERSION = 1
/** Blobs that one pin fetches at once. */
const WIDTH = 8

export type PinnedDocs = Pick<Docs, 'fetch' | 'send' | 'pinChanged'>
type LocalDeps = Pick<PinsDeps, 'context' | 'cache' | 'blobs'> & { docs: PinnedDocs }

function fetchWhole({ blobs, docs }: LocalDeps, key: Key, call: Call, report: Report): Promise<void> {
  return isDoc(key) ? docs.fetch(key, call) : blobs.fetch(key, call, report)
}

/** An owner whose pins are in this peer's cache alone. It fetches as the app's reads do, and follows docs. */
export function localOwner(deps: LocalDeps, flag: Owner['flag'], wants: Owner['wants']): Owner {
  return {
    flag,
    wants,
    fetch: (key, signal) =>
      deps.context.calls.run('pin', { signal }, (call) => fetchWhole(deps, key, call, () => {})),
    changed: (key) => deps.docs.pinChanged(key),
  }
}

/**
 * The app's pins. The pin of one whole entry is just that entry's flag, which all tabs see. But folders share
 * blobs and files share packs, so a record lists those roots, and each of their members that is a root as well.
 * A flag is cleared when the last root that covers its entry goes.
 */
export class LocalPins {
  readonly #deps: LocalDeps
  readonly #keeper: Keeper
  readonly #queue = new SerialQueue()

  constructor(deps: LocalDeps) {
    this.#deps = deps
    this.#keeper = new Keeper(
      deps,
      localOwner(deps, 'pinned', () => true),
    )
  }

  async pin(root: AppKey, call: Call, report: Report): Promise<void> {
    const members = await membersOf(this.#deps.blobs, root.key, call)
    if (isWholeEntry(root)) {
      await this.#keepAll(members, call, report)
      return this.#edit(call, (roots, covered) => void (covered.has(root.key) && roots.add(root.key)))
    }
    const isNew = await this.#edit(call, (roots, covered) => {
      for (const key of members) if (this.#keeper.keeps(key) && !covered.has(key)) roots.add(key)
      const wasListed = roots.has(nameOf(root))
      roots.add(nameOf(root))
      return !wasListed
    })
    let totalBytes = 0
    try {
      await this.#keepAll(members, call, (bytes) => {
        totalBytes = bytes
        report(bytes, undefined)
      })
      report(totalBytes, totalBytes)
    } catch (error) {
      // A pin that fails protects nothing.
      if (isNew) await this.#deps.context.calls.run('unpin', {}, (undo) => this.unpin(root, undo))
      throw error
    }
  }

  async unpin(root: AppKey, call: Call): Promise<void> {
    const wasListed = await this.#edit(call, (roots) => roots.delete(nameOf(root)))
    if (!wasListed && !isWholeEntry(root)) return
    const members = await this.#heldMembersOf(root.key, call)
    await this.#edit(call, (_, covered) =>
      Promise.all(members.filter((key) => !covered.has(key)).map((key) => this.#keeper.release(key))),
    )
  }

  /** A whole entry goes even if it is pinned. Of a folder or a pack, what another pin needs stays. */
  async forget(root: AppKey, call: Call): Promise<void> {
    const members = await this.#heldMembersOf(root.key, call)
    await this.unpin(root, call)
    const unneeded = members.filter((key) => isWholeEntry(root) || !this.#keeper.keeps(key))
    await Promise.all(unneeded.map((key) => this.#deps.cache.remove(key)))
  }

  /** Reports the bytes of all the members together. When it rejects, none is still being fetched. */
  async #keepAll(members: Key[], call: Call, report: Report): Promise<void> {
    let doneBytes = 0
    const underWay: Promise<void>[] = []
    const keep = (key: Key): Promise<void> => {
      let ownBytes = 0
      const reportOwn: Report = (bytes, totalBytes) => {
        doneBytes += bytes - ownBytes
        ownBytes = bytes
        report(doneBytes, totalBytes)
      }
      const keeping = this.#keeper.keep(key, () => fetchWhole(this.#deps, key, call, reportOwn))
      underWay.push(keeping)
      return keeping
    }
    // A folder's index comes first, since it is what tells a later unpin of the rest.
    await keep(members[0] as Key)
    await forEach(members.slice(1), keep, WIDTH).finally(() => Promise.allSettled(underWay))
  }

  /** A folder whose index is not here has none, so that this works offline. */
  async #heldMembersOf(root: StorageKey, call: Call): Promise<Key[]> {
    const { cache, blobs } = this.#deps
    return isFolder(root) && !cache.peek(indexKeyOf(root)) ? [] : membersOf(blobs, root, call)
  }

  /** Lets `change` edit the listed roots, given the entries that they cover, and stores them if it did. */
  #edit<T>(call: Call, change: (roots: Set<string>, covered: Set<string>) => T | Promise<T>): Promise<T> {
    const { records } = this.#deps.cache
    return this.#queue.run(async () => {
      const stored = await records.get(RECORD)
      const record = stored ? JSON.parse(fromUtf8(stored)) : { version: FORMAT_VERSION, names: [] }
      if (record.version !== FORMAT_VERSION) {
        throw new SeedmeshError(
          'STORAGE_FAILED',
          'The pins were stored by a newer Seedmesh. Upgrade to use them.',
        )
      }
      const roots = new Set<string>(record.names)
      const covered = new Set<string>()
      for (const root of roots) {
        for (const key of await this.#heldMembersOf(parseAppKey(root).key, call)) covered.add(key)
      }
      const result = await change(roots, covered)
      if (roots.size !== record.names.length) {
        await records.set(RECORD, utf8(JSON.stringify({ ...record, names: [...roots] })))
      }
      return result
    })
  }
}

function isWholeEntry({ key, slice }: AppKey): boolean {
  return !slice && !isFolder(key)
}

/** The secret of encrypted data is never stored. */
function nameOf({ key, slice }: AppKey): string {
  return encodeAppKey({ key, slice })
}
