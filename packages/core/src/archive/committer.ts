import { sleep } from '../base/async/abort.ts'
import { type Copy, isRecord } from './catalog.ts'
import type { Listing } from './format.ts'
import { type ArchiveContext, type Body, publish } from './publisher.ts'
import type { Unlisted, Upload } from './staging.ts'
import { Tombstones } from './tombstones.ts'

/** Between the starts of two commits to a shared bucket, which with compaction makes under five requests a second. */
const SHARED_INTERVAL_MS = 300
/** About what a version takes in memory, beside its bytes. */
const VERSION_BYTES = 200

/** A record's value is a string. */
export type Put = readonly [part: string, body: Unlisted | string]

/** The changes that go into one index object. */
interface Batch {
  added: Set<Copy>
  uploads: Upload[]
  deleted: Tombstones
  bytes: number
}

/** Group commit: the changes that are made while one index object is written share the next. */
export class Committer {
  backlogBytes = 0
  readonly #context: ArchiveContext
  readonly #onCommit: () => void
  readonly #bodies = new Map<Copy, Unlisted>()
  #open: Batch | undefined
  #latest = Promise.resolve()
  #nextSeq = 0
  #nextStartMs = Number.NEGATIVE_INFINITY

  constructor(context: ArchiveContext, onCommit: () => void) {
    this.#context = context
    this.#onCommit = onCommit
  }

  /** Of a copy that has no pack yet. */
  bodyOf(copy: Copy): Unlisted | undefined {
    return this.#bodies.get(copy)
  }

  flush(): Promise<void> {
    return this.#latest
  }

  /** Shows a change in the catalog at once, and resolves when it is in the bucket. */
  change(
    key: string,
    puts: readonly Put[],
    deletes: Iterable<string>,
    uploads: Upload[] = [],
  ): Promise<void> {
    const { catalog, writer } = this.#context
    for (const part of deletes) this.#delete(key, part)
    for (const upload of uploads) this.#batch().uploads.push(upload)
    for (const [part, body] of puts) {
      this.#delete(key, part)
      const [length, value] = typeof body === 'string' ? [0, body] : [body.length, undefined]
      const copy = catalog.add({ key, part, writer, seq: this.#nextSeq++, length, value })
      const batch = this.#batch()
      batch.added.add(copy)
      if (typeof body !== 'string') this.#bodies.set(copy, body)
      const bytes = VERSION_BYTES + (typeof body === 'string' || body instanceof Uint8Array ? body.length : 0)
      batch.bytes += bytes
      this.backlogBytes += bytes
    }
    return this.#latest
  }

  #delete(key: string, part: string): void {
    const { catalog } = this.#context
    for (const copy of catalog.copiesOf(key, part)) {
      const { added, deleted } = this.#batch()
      catalog.hide(copy)
      deleted.add(copy.writer, copy.seq, copy.seq + 1)
      if (added.delete(copy)) this.#bodies.delete(copy)
    }
  }

  #batch(): Batch {
    if (this.#open) return this.#open
    const batch: Batch = { added: new Set(), uploads: [], deleted: new Tombstones(), bytes: 0 }
    const earlier = this.#latest
    this.#open = batch
    // A commit fails only for good, and then so must every later one, which may depend on it.
    this.#latest = earlier.then(() => this.#commit(batch))
    this.#latest.catch(() => {})
    return batch
  }

  async #commit(batch: Batch): Promise<void> {
    const { clock, shared, signal } = this.#context
    const waitMs = this.#nextStartMs - clock.elapsedMs()
    if (waitMs > 0) await sleep(clock, waitMs, signal)
    if (shared) this.#nextStartMs = clock.elapsedMs() + SHARED_INTERVAL_MS
    this.#open = undefined
    const bodies: Body[] = []
    const listings = new Map(batch.uploads.map((it): [Upload, Listing] => [it, { ...it, versions: [] }]))
    for (const copy of batch.added) {
      const body = isRecord(copy) ? new Uint8Array() : (this.#bodies.get(copy) as Unlisted)
      if (body instanceof Uint8Array) bodies.push([copy, body])
      else listings.get(body.upload)?.versions.push([copy, body.offset])
    }
    await publish(this.#context, {
      bodies,
      listings: () => [...listings.values()],
      deleted: batch.deleted.list(),
    })
    for (const copy of batch.added) this.#bodies.delete(copy)
    this.backlogBytes -= batch.bytes
    this.#onCommit()
  }
}
