import { onAbort, sharedController } from '../base/async/abort.ts'
import { SeedmeshError } from '../base/errors.ts'
import type { StagingKey } from '../cache/contract.ts'
import type { ArchiveWrite } from './contract.ts'
import { DATA, MARKER } from './format.ts'
import { tooLate } from './objects.ts'
import { type ArchiveContext, INLINE_BYTES, isAnyOlder, PACK_BYTES, UNLISTED_MS } from './publisher.ts'

/** For all uploads together: what waits for its pack to fill, and again what is on its way. */
const WINDOW_BYTES = 4 * PACK_BYTES

/** A data object that no index lists yet. */
export interface Upload {
  name: string
  bytes: number
}

/** A part that is not in the catalog's packs yet: in memory, or at a place in an upload. */
export type Unlisted = Uint8Array | { upload: Upload; offset: number; length: number }

export interface StagedEntry {
  parts: Map<string, Unlisted>
  uploads: Upload[]
}

interface Draft extends StagedEntry {
  waiting: Map<string, Uint8Array>
  waitingBytes: number
  underWay: Set<Promise<void>>
  dropped: AbortController
}

/**
 * Uploads whose key is not known yet. Each fills data objects of its own, so that one commit lists all that is in
 * them: a gateway deletes an object once nothing that is listed in it counts.
 */
export class Staging {
  readonly #context: ArchiveContext
  readonly #drafts = new Map<StagingKey, Draft>()
  readonly #underWay = new Set<Promise<void>>()
  #waitingBytes = 0
  #underWayBytes = 0

  constructor(context: ArchiveContext) {
    this.#context = context
    onAbort(context.signal, (reason) => {
      for (const { dropped } of this.#drafts.values()) dropped.abort(reason)
    })
  }

  get backlogBytes(): number {
    return this.#waitingBytes + this.#underWayBytes
  }

  parts(key: StagingKey): ReadonlyMap<string, Unlisted> {
    return this.#drafts.get(key)?.parts ?? new Map()
  }

  async write(key: StagingKey, { put = [], delete: deleted = [] }: ArchiveWrite): Promise<void> {
    const draft = this.#drafts.get(key) ?? newDraft()
    this.#drafts.set(key, draft)
    for (const part of deleted) this.#set(draft, part, undefined)
    for (const [part, bytes] of put) {
      this.#set(draft, part, new Uint8Array(bytes))
      if (draft.waitingBytes >= PACK_BYTES) this.#upload(draft)
    }
    while (this.#waitingBytes > WINDOW_BYTES) {
      this.#upload([...this.#drafts.values()].reduce((a, b) => (a.waitingBytes < b.waitingBytes ? b : a)))
    }
    while (this.#underWayBytes > WINDOW_BYTES) await Promise.race(this.#underWay)
    this.#context.signal.throwIfAborted()
  }

  /** Waits until all but a small rest is uploaded, and in the same turn gives the entry to `commit`. */
  async finish(key: StagingKey, commit: (entry: StagedEntry) => Promise<void>): Promise<void> {
    const draft = this.#drafts.get(key)
    if (draft && draft.waitingBytes >= INLINE_BYTES) this.#upload(draft)
    await Promise.all(draft?.underWay ?? [])
    this.#context.signal.throwIfAborted()
    if (!draft || this.#drafts.get(key) !== draft) {
      throw new SeedmeshError('NOT_FOUND', 'The upload has been given up. Put it again.')
    }
    const names = draft.uploads.map(({ name }) => name)
    if (isAnyOlder(this.#context, names, UNLISTED_MS.toPromote)) throw tooLate()
    this.#end(key, draft)
    return commit(draft)
  }

  drop(key: StagingKey): void {
    const draft = this.#drafts.get(key)
    if (!draft) return
    this.#end(key, draft)
    for (const { name } of draft.uploads) this.#context.objects.strays.add(name)
  }

  #end(key: StagingKey, draft: Draft): void {
    this.#drafts.delete(key)
    this.#waitingBytes -= draft.waitingBytes
    draft.dropped.abort()
  }

  #set(draft: Draft, part: string, bytes: Uint8Array | undefined): void {
    const change = (bytes?.length ?? 0) - (draft.waiting.get(part)?.length ?? 0)
    draft.waitingBytes += change
    this.#waitingBytes += change
    for (const map of [draft.parts, draft.waiting]) {
      if (bytes) map.set(part, bytes)
      else map.delete(part)
    }
  }

  #upload(draft: Draft): void {
    const { objects, buffers } = this.#context
    const { waiting, waitingBytes: bytes, dropped } = draft
    draft.waiting = new Map()
    draft.waitingBytes = 0
    this.#waitingBytes -= bytes
    this.#underWayBytes += bytes
    const settle = (name: string): void => {
      if (dropped.signal.aborted) return void objects.strays.add(name)
      const upload = { name, bytes }
      draft.uploads.push(upload)
      let offset = 0
      for (const [part, held] of waiting) {
        if (draft.parts.get(part) === held) draft.parts.set(part, { upload, offset, length: held.length })
        offset += held.length
        buffers?.discardSoon(held)
      }
    }
    // A put fails only when it is no longer wanted.
    const done: Promise<void> = objects
      .put(DATA, [MARKER, ...waiting.values()], { signal: dropped.signal })
      .then(settle, () => {})
      .finally(() => {
        this.#underWayBytes -= bytes
        for (const set of [this.#underWay, draft.underWay]) set.delete(done)
      })
    for (const set of [this.#underWay, draft.underWay]) set.add(done)
  }
}

function newDraft(): Draft {
  const dropped = sharedController()
  return { parts: new Map(), uploads: [], waiting: new Map(), waitingBytes: 0, underWay: new Set(), dropped }
}
