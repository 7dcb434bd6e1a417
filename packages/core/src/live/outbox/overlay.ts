import { equalBytes } from '../../base/bytes.ts'
import type { Merged, MergeRule } from '../model/merge-rule.ts'
import { type Update, valueBytes } from '../model/update.ts'
import { NO_BYTES } from '../model/value-codec.ts'
import type { Kind } from '../runtime/kinds.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'

/** How long a live leaf goes on showing another leaf's write that its gateway has not passed on. */
const HEARD_MS = 10_000

/** `own`: this peer's writes, until they are acknowledged. `heard`: other leaves', until a gateway takes them. */
export type Layer = 'own' | 'heard'

/**
 * The writes that lie beside a replica. A leaf's replica has only what a gateway has taken, so a write that is
 * refused spoils no comparison, is passed on by nobody, and can be taken back. The app is shown all three layers
 * as one, and is told of a change only if what it sees changes, so not when a write moves between them.
 */
export class Overlay<State extends MergeRule = MergeRule> {
  own: State
  heard: State
  readonly #doc: SyncedDoc
  readonly #base: { readonly state: State | undefined }
  readonly #kind: Kind<State>
  /** What the app was last shown under the names that the two upper layers decide. */
  readonly #shown = new Map<string, Uint8Array>()
  /** When each heard update came, or else when the doc was last not live. */
  readonly #heardAtMs = new WeakMap<Update, number>()

  constructor(doc: SyncedDoc, replica: { readonly state: State | undefined }, kind: Kind<State>) {
    this.#doc = doc
    this.#base = replica
    this.#kind = kind
    this.own = this.#create()
    this.heard = this.#create()
  }

  /** Those that have anything, the replica's first. */
  get layers(): State[] {
    const upper = [this.own, this.heard].filter((it) => it.updates.size > 0)
    return this.#base.state ? [this.#base.state, ...upper] : upper
  }

  /** The app is shown nothing from before this timestamp. */
  get shownSince(): number {
    return this.#kind.hasWindows ? this.#doc.heldSince() : 0
  }

  isPending({ id }: Update): boolean {
    return this.own.updates.has(id) || (this.heard.updates.has(id) && !this.#base.state?.updates.has(id))
  }

  /** With `quietly`, here and below, the updates only move between memory and storage, so the app is not told. */
  add(layer: Layer, updates: readonly Update[], quietly = false): Merged {
    const names = this.#note(updates)
    const merged = this[layer].merge(updates)
    const changed = this.#compare([...names, ...merged.fields])
    if (!quietly) this.#emit(changed)
    return merged
  }

  /** Takes out the layer's copies of these updates. */
  retract(layer: Layer, ids: Iterable<string>, quietly = false): void {
    const updates = [...ids].flatMap((id) => this[layer].updates.get(id) ?? [])
    if (updates.length === 0) return
    const names = this.#note(updates)
    this[layer].retract(updates)
    if (this[layer].updates.size === 0) this[layer] = this.#create()
    const changed = this.#compare(names)
    if (quietly) return
    this.#emit(changed)
    this.#doc.events.emit('settled', names)
  }

  /** Shows verified updates that came from another leaf. */
  hear(updates: readonly Update[]): void {
    const nowMs = this.#doc.deps.context.clock.elapsedMs()
    const news = updates.filter((it) => !this.own.updates.has(it.id))
    if (this.#doc.open) for (const it of this.add('heard', news).updates) this.#heardAtMs.set(it, nowMs)
  }

  /** The replica has changed. */
  onMerged({ updates, fields }: Merged): void {
    if (this.#shown.size === 0) this.#emit(fields)
    else {
      const plain = [...fields].filter((it) => !this.#shown.has(it))
      this.#emit(new Set([...plain, ...this.#compare([...fields, ...this.#namesOf(updates)])]))
    }
    const ids = this.heard.updates.size > 0 ? updates.map((it) => it.id) : []
    this.retract('heard', ids)
  }

  /** Called every few seconds. Drops what was heard, and what a gateway has had the time to take. */
  tick(live: boolean): void {
    const nowMs = this.#doc.deps.context.clock.elapsedMs()
    const stale: string[] = []
    for (const update of this.heard.updates.values()) {
      if (!live && this.#doc.open) this.#heardAtMs.set(update, nowMs)
      else if (nowMs - (this.#heardAtMs.get(update) ?? 0) > HEARD_MS) stale.push(update.id)
    }
    this.retract('heard', stale)
  }

  #create(): State {
    return this.#kind.createState(this.#doc.deps.hash, () => this.#doc.replica.descriptor)
  }

  #namesOf(updates: readonly Update[]): string[] {
    const { layers } = this
    return updates.flatMap((it) => this.#kind.namesOf(layers, it, this.#doc.deps.hash))
  }

  /** Remembers what is shown under the names that these updates decide, and returns those. */
  #note(updates: readonly Update[]): string[] {
    const { layers } = this
    const names = this.#namesOf(updates)
    for (const name of names) if (!this.#shown.has(name)) this.#shown.set(name, this.#valueOf(layers, name))
    return names
  }

  /** Those of the remembered names under which something else is shown now. */
  #compare(names: readonly string[]): Set<string> {
    const { layers } = this
    const changed = new Set<string>()
    for (const name of names) {
      const before = this.#shown.get(name)
      if (!before) continue
      const now = this.#valueOf(layers, name)
      if (!equalBytes(before, now)) changed.add(name)
      const isAbove = [this.own, this.heard].some((it) => this.#kind.entryOf([it], name))
      if (isAbove) this.#shown.set(name, now)
      else this.#shown.delete(name)
    }
    return changed
  }

  #valueOf(layers: readonly State[], name: string): Uint8Array {
    const entry = this.#kind.entryOf(layers, name)
    return entry ? valueBytes(entry) : NO_BYTES
  }

  #emit(changed: ReadonlySet<string>): void {
    if (changed.size > 0) this.#doc.events.emit('change', changed)
  }
}
