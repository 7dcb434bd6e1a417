import { MAX_DOC_BYTES, MAX_FIELDS } from './limits.ts'
import { emptyFingerprint, type Merged, type MergeRule, type Resize } from './merge-rule.ts'
import { LEAF_HEADER_BYTES } from './merkle-tree.ts'
import { type Entry, newestFirst, sameValue, type Update } from './update.ts'

// Measured: what the objects and map entries take, beside the encoded bytes.
const FIELD_BYTES = 170
const UPDATE_BYTES = 550

export function exceedsLimits(fields: number, size: number): boolean {
  return fields > MAX_FIELDS || size > MAX_DOC_BYTES
}

/** A doc's merge rule, a last-writer-wins map: each field holds the write with the latest version. */
export class LwwMap implements MergeRule {
  readonly fields = new Map<string, Entry>()
  /** Those that have a current entry, by id. */
  readonly updates = new Map<string, Update>()
  readonly fingerprint = emptyFingerprint()
  timestamp = 0
  encodedBytes = 0
  readonly #resized: Resize[] = []

  get memoryBytes(): number {
    return this.encodedBytes + FIELD_BYTES * this.fields.size + UPDATE_BYTES * this.updates.size
  }

  wouldChange(update: Update): boolean {
    return update.entries.some((entry) => rank(entry, this.fields.get(entry.field)) > 0)
  }

  growth(updates: readonly Update[]): number {
    const winners = new Map<string, Entry>()
    let growth = 0
    for (const update of updates) {
      for (const entry of update.entries) {
        const rival = winners.get(entry.field) ?? this.fields.get(entry.field)
        if (rank(entry, rival) < 0) continue
        winners.set(entry.field, entry)
        growth += entry.size - (rival?.size ?? 0)
      }
    }
    return growth
  }

  merge(updates: readonly Update[]): Merged {
    const merged: Merged = { updates: [], fields: new Set(), limitExceeded: false }
    for (const update of [...updates].sort(newestFirst)) {
      if (!this.wouldChange(update)) continue
      // Join the two copies: a peer may have pruned fields of this update that are still current.
      this.#mergeOne(this.updates.get(update.id)?.mergeProofs(update) ?? update, merged)
    }
    return { ...merged, resized: this.#resized.splice(0) }
  }

  retract(updates: readonly Update[]): void {
    for (const update of updates) {
      if (update.liveEntries === 0) continue
      for (const entry of update.entries) {
        if (!entry.current) continue
        this.fields.delete(entry.field)
        this.#count(entry, -1)
      }
      this.#list(update, -1)
      this.#account(update)
    }
    this.timestamp = 0
    for (const { timestamp } of this.updates.values()) this.timestamp = Math.max(this.timestamp, timestamp)
  }

  #mergeOne(update: Update, merged: Merged): void {
    if (!this.#fits(update)) {
      merged.limitExceeded = true
      return
    }
    for (const entry of update.entries) {
      const { field } = entry
      const rival = this.fields.get(field)
      if (rank(entry, rival) < 0) continue
      if (!sameValue(rival, entry)) merged.fields.add(field)
      if (rival?.update === update) this.#count(rival, -1)
      else if (rival) this.#retire(rival)
      this.fields.set(field, entry)
      this.#count(entry, 1)
    }
    this.prune(update)
    this.#list(update, 1)
    this.timestamp = Math.max(this.timestamp, update.timestamp)
    merged.updates.push(update)
  }

  /** The exact count takes longer, and matters only near a limit. */
  #fits(update: Update): boolean {
    const { fields, fingerprint } = this
    const { entries, bytes } = update
    if (!exceedsLimits(fields.size + entries.length, fingerprint.size + bytes.length)) return true
    const added = new Set(entries.map((it) => it.field).filter((it) => !fields.has(it)))
    return !exceedsLimits(fields.size + added.size, fingerprint.size + this.growth([update]))
  }

  #retire(entry: Entry): void {
    const { update } = entry
    this.#count(entry, -1)
    update.staleBytes += entry.size + LEAF_HEADER_BYTES
    if (update.liveEntries === 0) this.#list(update, -1)
    // Pruning reads the whole update, so it waits until it frees as much as it keeps.
    else if (update.staleBytes * 2 > update.bytes.length) update.prune()
    this.#account(update)
  }

  /** `update.prune()`, with the size of the proofs that it adds accounted for. */
  prune(update: Update): Uint8Array {
    const bytes = update.prune()
    this.#account(update)
    return bytes
  }

  #account(update: Update): void {
    const bytes = update.liveEntries > 0 ? update.bytes.length - update.staleBytes : 0
    if (bytes !== update.countedBytes) this.#resized.push({ update, bytes: bytes - update.countedBytes })
    this.encodedBytes += bytes - update.countedBytes
    update.countedBytes = bytes
  }

  #count(entry: Entry, sign: 1 | -1): void {
    const mixed = Math.imul(entry.path ^ entry.update.idLow, 0x9e3779b1)
    const fieldDigest = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b)
    entry.current = sign > 0
    entry.update.liveEntries += sign
    entry.update.fieldDigest ^= fieldDigest
    this.fingerprint.fieldDigest ^= fieldDigest
    this.fingerprint.size += sign * entry.size
  }

  #list(update: Update, sign: 1 | -1): void {
    if (sign > 0) this.updates.set(update.id, update)
    else this.updates.delete(update.id)
    this.fingerprint.high ^= update.idHigh
    this.fingerprint.low ^= update.idLow
  }
}

/** Above zero if `entry` wins. The path settles an update that names one field twice. */
function rank(entry: Entry, rival: Entry | undefined): number {
  return rival ? newestFirst(rival.update, entry.update) || entry.path - rival.path : 1
}
