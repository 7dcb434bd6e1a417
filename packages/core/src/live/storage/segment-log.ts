import { base32 } from 'multiformats/bases/base32'
import { concat, KIB } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { DocKey } from '../../base/keys.ts'
import type { Write } from '../../cache/contract.ts'
import { type DocsContext, yieldOnGateway } from '../context.ts'
import type { DocDescriptor } from '../model/descriptor.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import { readUpdates, type Update } from '../model/update.ts'

// A doc's cache entry is its descriptor and any number of segments: the format byte, then updates.
// A segment is named after its hash, so tabs need no lock to add one, and damage shows. It is deleted
// only in a transaction that stores again all of its updates that are still current.

/** The name is part of the stored format. */
export const DESCRIPTOR_PART = 'charter'

/** How the name of the segment with this SHA-256 starts. */
export function segmentPrefix(digest: Uint8Array): string {
  return `u${base32.baseEncode(digest.subarray(0, 15))}`
}

const FORMAT = 1
/** Below this, hashing in place is quicker than handing the bytes to the platform. */
const SYNC_HASH_BYTES = 64 * KIB
const SLACK_BYTES = 4 * KIB

export interface Segment {
  name: string
  ids: string[]
  bytes: number
}

/** What one save does: the segments that it deletes, and the updates of each that it writes. */
export interface Plan {
  replaced: Segment[]
  groups: Update[][]
}

/** How one kind divides its updates among segments. */
export interface SegmentRules {
  /** What its parts' names end with. A name with a dot is of a part that lies beside the replica's own. */
  suffix?: `.${string}`
  /** Which of the parts that have not been read are read now. By default, all. */
  select?(unread: string[]): string[]
  /** What a segment's name has after its hash. */
  describe?(updates: readonly Update[]): string
  /** With `whole`, every segment that is in memory is written afresh. */
  plan(unsaved: readonly Update[], whole: boolean): Plan
}

export interface Found {
  updates: Update[]
  /** Says that they are merged. Until then their segments are neither deleted nor passed over. */
  accept(): void
}

/** What of one replica is stored, and where. Its caller runs one method at a time. */
export class SegmentLog {
  readonly #deps: DocsContext
  readonly #key: DocKey
  readonly #rules: SegmentRules
  /** Those whose updates are in memory. */
  readonly loaded = new Map<string, Segment>()
  #unsaved = new Set<string>()
  #storedBytes = 0
  #damaged: string[] = []
  #rewrite = false

  constructor(deps: DocsContext, key: DocKey, rules: SegmentRules) {
    this.#deps = deps
    this.#rules = rules
    this.#key = key
  }

  get dirty(): boolean {
    return this.#rewrite || this.#unsaved.size > 0
  }

  add(updates: readonly Update[]): void {
    for (const { id } of updates) this.#unsaved.add(id)
  }

  /** The next save stores the descriptor and every update afresh. */
  rewrite(): void {
    this.#rewrite = true
    this.#unsaved.clear()
  }

  /** Reads the segments `only`, or else those that are new to this object. They were verified when stored. */
  async read(only?: string[]): Promise<Found> {
    const { cache, context } = this.#deps
    const found = new Map<string, [Segment, Update[]] | undefined>()
    // Another tab may merge a segment into a new one between our listing it and reading it.
    for (let vanished = true; vanished; ) {
      const unread = (found.size === 0 && only) || (await this.#list(found))
      const parts = await Promise.all(unread.map((name) => cache.read(this.#key, name)))
      for (const [at, name] of unread.entries()) {
        if (at > 0) await yieldOnGateway(context)
        const bytes = parts[at]
        found.set(name, bytes && (await this.#parse(name, bytes)))
      }
      vanished = parts.includes(undefined)
    }
    const read = [...found.values()].filter((it) => it !== undefined)
    return {
      updates: read.flatMap(([, updates]) => updates),
      accept: () => {
        for (const [segment] of read) this.#remember(segment)
      },
    }
  }

  /** Stores what is not stored yet, as part of `write`. Resolves to whether the entry is held. */
  async save(state: MergeRule, descriptor: DocDescriptor, write: Write): Promise<boolean> {
    const unsaved = this.#unsaved
    const whole = this.#rewrite || this.#storedBytes > 2 * state.encodedBytes + SLACK_BYTES
    this.#unsaved = new Set()
    this.#rewrite = false
    const fresh = [...unsaved].flatMap((id) => state.updates.get(id) ?? [])
    const { replaced, groups } = this.#rules.plan(fresh, whole)
    let held = false
    try {
      const packed = await Promise.all(groups.map((it) => this.#encodeSegment(it)))
      const put = packed.map(([{ name }, bytes]): [string, Uint8Array] => [name, bytes])
      if (whole) put.push([DESCRIPTOR_PART, descriptor.bytes])
      const obsolete = [...replaced.map((it) => it.name), ...this.#damaged]
      const remove = obsolete.filter((name) => !put.some(([kept]) => kept === name))
      held = await this.#deps.cache.write(this.#key, {
        ...write,
        put: [...put, ...(write.put ?? [])],
        delete: [...remove, ...(write.delete ?? [])],
      })
      if (held) {
        this.#damaged = []
        for (const segment of replaced) this.forget(segment)
        for (const [segment] of packed) this.#remember(segment)
      }
      return held
    } finally {
      if (!held) {
        this.#rewrite ||= whole
        for (const id of unsaved) this.#unsaved.add(id)
      }
    }
  }

  /** What a save must write if it deletes `replaced`. */
  updatesFor(
    state: MergeRule,
    replaced: readonly Segment[],
    unsaved: readonly Update[],
    whole: boolean,
  ): Update[] {
    if (whole) return [...state.updates.values()]
    const kept = replaced.flatMap((it) => it.ids).flatMap((id) => state.updates.get(id) ?? [])
    return [...new Set([...kept, ...unsaved])]
  }

  /** The segment's updates have left memory, or the segment has left the store. */
  forget(segment: Segment): void {
    if (this.loaded.delete(segment.name)) this.#storedBytes -= segment.bytes
  }

  async #list(found: ReadonlyMap<string, unknown>): Promise<string[]> {
    const names = await this.#deps.cache.parts(this.#key)
    for (const segment of this.loaded.values()) if (!names.has(segment.name)) this.forget(segment)
    const { suffix } = this.#rules
    const isOurs = (it: string): boolean =>
      suffix ? it.endsWith(suffix) : it !== DESCRIPTOR_PART && !it.includes('.')
    const unread = [...names.keys()].filter((it) => isOurs(it) && !this.loaded.has(it) && !found.has(it))
    return this.#rules.select?.(unread) ?? unread
  }

  async #encodeSegment(updates: readonly Update[]): Promise<[Segment, Uint8Array]> {
    const bytes = concat([Uint8Array.of(FORMAT), ...updates.map((it) => it.bytes)])
    const name = (await this.#nameOf(bytes)) + (this.#rules.describe?.(updates) ?? this.#rules.suffix ?? '')
    return [{ name, ids: updates.map((it) => it.id), bytes: bytes.length }, bytes]
  }

  async #parse(name: string, bytes: Uint8Array, isReread = false): Promise<[Segment, Update[]] | undefined> {
    const intact = name.startsWith(await this.#nameOf(bytes))
    if (!name.startsWith('u') || (intact && bytes[0] !== FORMAT)) {
      throw new SeedmeshError(
        'STORAGE_FAILED',
        'This doc was stored by a newer version of Seedmesh. Upgrade.',
      )
    }
    if (intact) {
      const updates = readUpdates(this.#deps.hash, bytes, 1).filter((it) => !it.hasWeakSignature)
      return [{ name, ids: updates.map((it) => it.id), bytes: bytes.length }, updates]
    }
    // Only the cached copy may be damaged, and the next save would delete the archive's with it.
    const archived = isReread ? undefined : await this.#deps.cache.reread?.(this.#key, name)
    if (archived) return this.#parse(name, archived, true)
    this.#deps.context.log.warn(
      { key: this.#key },
      'part of a stored doc is damaged, and will be fetched again',
    )
    if (!this.#damaged.includes(name)) this.#damaged.push(name)
    return undefined
  }

  async #nameOf(bytes: Uint8Array): Promise<string> {
    const { hash, context } = this.#deps
    const digest = bytes.length < SYNC_HASH_BYTES ? hash(bytes) : await context.crypto.sha256(bytes)
    return segmentPrefix(digest)
  }

  #remember(segment: Segment): void {
    if (!this.loaded.has(segment.name)) this.#storedBytes += segment.bytes
    this.loaded.set(segment.name, segment)
  }
}

/** Prunes the updates, and cuts them into groups, each of which ends with the one that takes it to `maxBytes`. */
export function groupBySize(state: MergeRule, updates: readonly Update[], maxBytes: number): Update[][] {
  const groups: Update[][] = []
  let bytes = maxBytes
  for (const update of updates) {
    if (bytes >= maxBytes) {
      groups.push([])
      bytes = 0
    }
    groups.at(-1)?.push(update)
    bytes += state.prune(update).length
  }
  return groups
}
