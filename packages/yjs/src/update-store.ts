import { addTo, type Part, type PartsByGuid, partOf } from './entry-format.ts'
import { difference } from './merge.ts'

/**
 * Every update that one provider knows of, by guid, whether or not its doc is loaded. It outlasts a disconnection.
 * An update is logged, being written, an edit or unchecked, and is dropped only for a snapshot that includes it.
 */
export class UpdateStore {
  /** What the log has, or had when it was last open. */
  logged: PartsByGuid = new Map()
  readonly #writing = new Set<PartsByGuid>()
  /** Updates that are new to the log. */
  readonly #edits = new Map<string, Uint8Array[]>()
  /** Updates that the log may or may not have. Only their difference from it is written. */
  readonly #unchecked: PartsByGuid = new Map()
  readonly #isCollected: (guid: string) => boolean

  /** `isCollected` says whether a doc drops its deleted content. */
  constructor(isCollected: (guid: string) => boolean) {
    this.#isCollected = isCollected
  }

  get hasEdits(): boolean {
    return this.#edits.size > 0
  }

  get hasUnchecked(): boolean {
    return this.#unchecked.size > 0
  }

  get hasChanges(): boolean {
    return this.hasEdits || this.hasUnchecked
  }

  addEdit(guid: string, update: Uint8Array): void {
    addTo(this.#edits, guid, update)
  }

  addUnchecked(parts: readonly Part[]): void {
    for (const part of parts) addTo(this.#unchecked, part[0], part)
  }

  /** The log has opened. If it was evicted since the last time, it lacks what it had then. */
  reopen(logged: PartsByGuid): void {
    for (const parts of this.logged.values()) this.addUnchecked(parts)
    this.logged = logged
    for (const [guid, parts] of this.#unchecked) {
      const lacking = this.#lacking(guid, parts)
      if (lacking.length > 0) this.#unchecked.set(guid, lacking)
      else this.#unchecked.delete(guid)
    }
  }

  /** All that is known of one doc. */
  partsOf(guid: string): Part[] {
    const groups = [this.logged, this.#unchecked, ...this.#writing]
    return [...groups.flatMap((it) => it.get(guid) ?? []), ...this.#editsOf(guid)]
  }

  /** What a closing tab would lose. */
  unstored(): Part[] {
    const parts = [this.#unchecked, ...this.#writing].flatMap((it) => [...it.values()].flat())
    return parts.concat([...this.#edits.keys()].flatMap((guid) => this.#editsOf(guid)))
  }

  /** Hands `append` what the log lacks, at once. If that fails, the updates are unchecked again. */
  async write(which: 'edits' | 'all', append: (parts: Part[]) => Promise<void>): Promise<void> {
    const batch: PartsByGuid = new Map()
    const guids = new Set([...this.#edits.keys(), ...(which === 'all' ? this.#unchecked.keys() : [])])
    const lacking = [...guids].flatMap((guid) => {
      const unchecked = which === 'all' ? this.#unchecked.get(guid) : undefined
      const parts = [...(unchecked ?? []), ...this.#editsOf(guid)]
      batch.set(guid, parts)
      return unchecked ? this.#lacking(guid, parts) : parts
    })
    this.#edits.clear()
    if (which === 'all') this.#unchecked.clear()
    this.#writing.add(batch)
    try {
      await append(lacking)
    } catch (error) {
      this.addUnchecked([...batch.values()].flat())
      throw error
    } finally {
      this.#writing.delete(batch)
    }
  }

  #editsOf(guid: string): Part[] {
    const updates = this.#edits.get(guid)
    return updates ? [partOf(guid, updates)] : []
  }

  #lacking(guid: string, parts: readonly Part[]): Part[] {
    return difference(guid, parts, this.logged.get(guid) ?? [], this.#isCollected(guid))
  }
}
