import { forEach } from '../../base/async/pipeline.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { appKindOf, type DocKey, isDoc, type Key, type StorageKey } from '../../base/keys.ts'
import { LIST_ERASED, MAX_ASKED_KEYS } from '../protocol.ts'
import { Catalogue } from './catalogue.ts'
import type { LeafSpace } from './leaf-space.ts'
import { askList } from './online.ts'
import type { SpaceParts } from './parts.ts'

/** Deletes this leaf's copies of what a roster says is erased, with any writes to them that are unsent. */
export class Sweeper {
  readonly #parts: SpaceParts
  readonly #space: LeafSpace
  readonly #queue = new SerialQueue()
  readonly #swept = new Set<StorageKey>()

  constructor(parts: SpaceParts, space: LeafSpace) {
    this.#parts = parts
    this.#space = space
    const { context } = parts.deps
    space.events.on('change', () => {
      if (!space.roster.deleted && space.roster.erased.size === this.#swept.size) return
      this.sweep().catch(
        (err) =>
          context.stopping.aborted || context.log.warn({ err }, 'erased data could not be deleted here'),
      )
    })
  }

  /** Resolves when all that is erased by now has left the store. */
  sweep(): Promise<void> {
    const { doc, roster } = this.#space
    const release = doc.retain({ open: true })
    const sweep = async (): Promise<void> => {
      if (doc.closed) return
      const keys = [...roster.erased].filter((key) => !this.#swept.has(key))
      await forEach(keys, (key) => this.#drop(key))
      for (const key of keys) this.#swept.add(key)
      if (roster.deleted) await this.#dropAll()
    }
    return this.#queue.run(sweep).finally(release)
  }

  /** The roster goes last, so that a run that is cut short is made again. */
  async #dropAll(): Promise<void> {
    const { deps, registry } = this.#parts
    const { cache, context } = deps
    const space = this.#space
    // A guest who never joined has no secret, and so no catalogue.
    const labels = await Catalogue.use(registry, space, (it) => it.labels()).catch(() => new Map())
    const entries = [...cache.entries()]
    const docs = [...entries, ...registry.all()].map((it) => it.key).filter(isDoc)
    await forEach(new Set([...labels.keys(), ...docs]), (key) => this.#drop(key))
    // A file may have been read by its key alone, so only a gateway can tell that it was the space's. It answers
    // when its own copies are gone.
    const blobs = entries
      .filter((it) => !isDoc(it.key) && !it.pinned && !it.unacknowledged)
      .map((it) => it.key)
    const call = { signal: context.stopping, progress: () => space.doc.events.emit('progress', undefined) }
    do {
      const erased = await askList(
        deps,
        LIST_ERASED,
        { space: space.key, keys: blobs.splice(0, MAX_ASKED_KEYS) },
        call,
      )
      await forEach(erased, ({ key }) => this.#drop(key as Key))
    } while (blobs.length > 0)
    space.doc.close()
    await space.doc.replica.settled()
    await cache.remove(space.key)
    await cache.purge()
  }

  async #drop(key: StorageKey): Promise<void> {
    if (!isDoc(key)) return this.#parts.forget(key)
    const { deps, registry } = this.#parts
    if (appKindOf(key) === 'space' || !(registry.get(key) || deps.cache.peek(key))) return
    const doc = registry.open(key as DocKey)
    const release = doc.retain({})
    try {
      if (!doc.replica.descriptor) await doc.replica.load()
      // A writer can name any key.
      if (doc.replica.descriptor?.space !== this.#space.key) return
      doc.events.emit('error', new SeedmeshError('BLOCKED', `${key} has been erased, for good.`))
      await doc.batcher.idle()
      doc.close()
      await deps.cache.remove(key)
    } finally {
      release()
    }
  }
}
