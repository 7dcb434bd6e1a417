import { onAbort } from '../base/async/abort.ts'
import { SerialQueue } from '../base/async/serial-queue.ts'
import type { Cancel } from '../base/clock.ts'
import type { IndexObject } from './catalog.ts'
import { compact, deleteObjects } from './compaction.ts'
import { dueToMerge, planCompaction } from './compaction-plan.ts'
import { DATA, stampOf } from './format.ts'
import { type ArchiveContext, isAnyOlder, UNLISTED_MS } from './publisher.ts'

/** Removals share a purge. This leaves time to try it twice within the ten minutes that are promised. */
const PURGE_DELAY_MS = 240_000
/** A gateway merges its own index objects. Those of another that are this old may have been left behind. */
const FOREIGN_AFTER_MS = 60_000
/** The share of an object that must still count, or it is rewritten to win back the space. */
const MIN_LIVE = 0.5

/** When to compact and to purge. It makes no request unless something has been written, or the gateway has started. */
export class Upkeep {
  readonly #context: ArchiveContext
  readonly #refresh: () => Promise<void>
  readonly #onError: (error: unknown) => void
  readonly #queue = new SerialQueue()
  #cancelPurge: Cancel | undefined
  #hasSpaceToFree = false

  constructor(context: ArchiveContext, refresh: () => Promise<void>, onError: (error: unknown) => void) {
    this.#context = context
    this.#refresh = refresh
    this.#onError = onError
    onAbort(context.signal, () => this.#cancelPurge?.())
  }

  afterCommit(): void {
    if (this.#queue.busy || !(this.#hasSpaceToFree || this.#due().length > 0)) return
    this.#hasSpaceToFree = false
    const done = this.#queue.run(async () => {
      await this.#refresh()
      await compact(this.#context, planCompaction(this.#context.catalog, this.#due(), MIN_LIVE))
    })
    done.then(() => this.afterCommit(), this.#onError)
  }

  /** Whole data objects that a removal has freed go at once, as the space may be wanted. The rest waits. */
  afterRemoval(hasFreedObjects: boolean): void {
    this.#hasSpaceToFree ||= hasFreedObjects
    this.afterCommit()
    this.purgeSoon()
  }

  purgeSoon(): void {
    if (this.#context.signal.aborted) return
    this.#cancelPurge ??= this.#context.clock.after(PURGE_DELAY_MS, () => {
      this.#cancelPurge = undefined
      this.purge().catch((error: unknown) => {
        this.#onError(error)
        this.purgeSoon()
      })
    })
  }

  purge(): Promise<void> {
    const context = this.#context
    const { catalog, objects, shared, writer } = context
    return this.#queue.run(async () => {
      const stored = await objects.list(DATA)
      await this.#refresh()
      const isLeftBehind = (name: string): boolean =>
        shared ? isAnyOlder(context, [name], UNLISTED_MS.toSweep) : !name.endsWith(writer)
      await deleteObjects(
        context,
        stored.filter((name) => !catalog.packs.has(name) && isLeftBehind(name)),
      )
      await compact(context, planCompaction(catalog, this.#due(), 1))
    })
  }

  settled(): Promise<void> {
    return this.#queue.settled()
  }

  #due(): IndexObject[] {
    const { catalog, clock, shared, writer } = this.#context
    return dueToMerge(
      catalog,
      ({ name }) => !shared || name.endsWith(writer) || clock.now() - stampOf(name) > FOREIGN_AFTER_MS,
    )
  }
}
