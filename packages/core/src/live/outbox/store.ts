import { decode, encode } from 'cborg'
import { KIB } from '../../base/bytes.ts'
import type { ErrorCode } from '../../base/errors.ts'
import type { PinIntent } from '../../base/pinning.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import { planUnordered } from '../storage/doc-layout.ts'
import { SegmentLog, segmentPrefix } from '../storage/segment-log.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'

// The outbox is stored in the doc's own cache entry, in parts that are named after their hash, as all are:
//   HASH.own     a segment of this peer's unacknowledged updates
//   HASH.notes   `Notes` in CBOR, unless they are the defaults. Tabs that write at once can each leave one.
const OWN = '.own'
const NOTES = '.notes'
/** A smaller segment is about to be merged with others. */
const MIN_PAGE_BYTES = 64 * KIB

/** What is known of the outbox beside its updates. */
export interface Notes {
  /** The writes leave the doc unpinned. */
  noPin?: true
  /** The life of the pin that they make. */
  expiresInMs?: number
  /** A remote pin that the app has asked for, and that is not made yet. */
  remotePin?: PinIntent
  /** The ids of the updates that a gateway has refused, and its latest reason. */
  refused?: { ids: string[]; code: ErrorCode; message: string }
}

export interface Stored {
  /** Those of the segments that were new. */
  updates: Update[]
  /** The ids of the updates that another tab has taken out. */
  gone: string[]
  /** Undefined if they are as this object last read or wrote them. */
  notes: Notes | undefined
}

/** One doc's outbox in the cache, which all tabs share. Its methods run in the replica's queue. */
export class OutboxStore {
  readonly #doc: SyncedDoc
  readonly #state: () => MergeRule
  readonly #segments: SegmentLog
  /** The segments that have left memory. */
  #pagedOut: string[] = []
  #noteParts: string[] = []
  #shrunk = false

  constructor(doc: SyncedDoc, state: () => MergeRule) {
    this.#doc = doc
    this.#state = state
    this.#segments = new SegmentLog(doc.deps, doc.key, {
      suffix: OWN,
      select: (unread) => {
        const [listed, pagedOut] = [new Set(unread), new Set(this.#pagedOut)]
        this.#pagedOut = this.#pagedOut.filter((it) => listed.has(it))
        return unread.filter((it) => !pagedOut.has(it))
      },
      plan: (unsaved, whole) => {
        const { updates } = state()
        const loaded = this.#shrunk ? [...this.#segments.loaded.values()] : []
        const outdated = loaded.filter(({ ids }) => ids.some((id) => !updates.has(id)))
        return planUnordered(state(), this.#segments, unsaved, whole, outdated)
      },
    })
  }

  get isPagedOut(): boolean {
    return this.#pagedOut.length > 0
  }

  /** Forgets the segments that have only updates from before a timestamp, and returns the ids of those. */
  pageOut(before: number): string[] {
    const { updates } = this.#state()
    const old = [...this.#segments.loaded.values()].filter(
      ({ ids, bytes }) =>
        bytes >= MIN_PAGE_BYTES && ids.every((id) => (updates.get(id)?.timestamp ?? 0) < before),
    )
    for (const segment of old) {
      this.#segments.forget(segment)
      this.#pagedOut.push(segment.name)
    }
    return old.flatMap((it) => it.ids)
  }

  /** Reads up to `count` of those again. The caller merges the updates before anything else runs in the queue. */
  async pageIn(count: number): Promise<Update[]> {
    const names = this.#pagedOut.slice(0, count)
    const { updates, accept } = await this.#segments.read(names)
    accept()
    this.#pagedOut = this.#pagedOut.filter((it) => !names.includes(it))
    return updates
  }

  add(updates: readonly Update[]): void {
    this.#segments.add(updates)
  }

  /** Updates have left the outbox, so the next save erases them. */
  shrink(): void {
    this.#shrunk = true
  }

  /** The caller merges the updates before anything else runs in the queue. */
  async read(): Promise<Stored> {
    const { deps, key } = this.#doc
    const ids = (): string[] => [...this.#segments.loaded.values()].flatMap((it) => it.ids)
    const before = ids()
    const { updates, accept } = await this.#segments.read()
    const notes = await this.#readNotes()
    accept()
    const after = new Set(ids())
    // An entry that the app has forgotten is stored afresh by the next save.
    return { updates, notes, gone: deps.cache.peek(key) ? before.filter((id) => !after.has(id)) : [] }
  }

  /** Resolves to whether the entry is held. With `flag` it is marked as unacknowledged in the same transaction. */
  async save(notes: Notes, flag: boolean, afresh: boolean): Promise<boolean> {
    const { deps, replica } = this.#doc
    const bytes = encode(notes)
    const names = Object.keys(notes).length > 0 ? [segmentPrefix(deps.hash(bytes)) + NOTES] : []
    const put = names
      .filter((it) => afresh || !this.#noteParts.includes(it))
      .map((it) => [it, bytes] as const)
    const remove = this.#noteParts.filter((it) => !names.includes(it))
    if (afresh) {
      this.#segments.rewrite()
      this.#pagedOut = []
    }
    const mustFlag = flag && !deps.cache.peek(this.#doc.key)?.unacknowledged
    if (!this.#segments.dirty && !this.#shrunk && !mustFlag && put.length + remove.length === 0) return true
    const saving = this.#segments.save(this.#state(), replica.policy.descriptor, {
      cause: { kind: 'update' },
      flags: flag ? { unacknowledged: true } : {},
      put,
      delete: remove,
    })
    const shrunk = this.#shrunk
    this.#shrunk = false
    let held = false
    try {
      held = await saving
      if (held) this.#noteParts = names
      return held
    } finally {
      if (!held) this.#shrunk ||= shrunk
    }
  }

  async #readNotes(): Promise<Notes | undefined> {
    const { deps, key } = this.#doc
    const names = [...(await deps.cache.parts(key)).keys()].filter((it) => it.endsWith(NOTES)).sort()
    if (names.join() === this.#noteParts.join()) return undefined
    this.#noteParts = names
    const notes: Notes = {}
    for (const name of names) {
      const bytes = await deps.cache.read(key, name)
      if (bytes && name.startsWith(segmentPrefix(deps.hash(bytes)))) Object.assign(notes, decode(bytes))
    }
    return notes
  }
}
