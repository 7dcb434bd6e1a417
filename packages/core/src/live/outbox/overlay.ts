import type { Merged, MergeRule } from '../model/merge-rule.ts'
import { type Entry, sameValue, type Update } from '../model/update.ts'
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
  readonly #shown = new Map<string, Entry | null>()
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
    const { state } = this.#base
    const layers = state ? [state] : []
    if (this.own.updates.size > 0) layers.push(this.own)
    if (this.heard.updates.size > 0) layers.push(this.heard)
    return layers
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
    for (const name of merged.fields) names.add(name)
    const changed = this.#compare(names)
    if (!quietly) this.#emit(changed, merged.updates)
    return merged
  }

  /** Takes some of this peer's writes out and adds others, as one change of what the app sees. */
  replaceOwn(ids: readonly string[], updates: readonly Update[]): Merged {
    const old = ids.flatMap((id) => this.own.updates.get(id) ?? [])
    const names = this.#note(old)
    if (old.length > 0) this.own.retract(old)
    const merged = this.add('own', updates)
    this.#emit(this.#compare(names), [])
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
    this.#emit(changed, updates)
    this.#doc.events.emit('settled', [...names])
  }

  /** Shows verified updates that came from another leaf. */
  hear(updates: readonly Update[]): void {
    const nowMs = this.#doc.deps.context.clock.elapsedMs()
    const news = updates.filter((it) => !this.own.updates.has(it.id))
    if (this.#doc.open) for (const it of this.add('heard', news).updates) this.#heardAtMs.set(it, nowMs)
  }

  /** The replica has changed. */
  onMerged({ updates, fields }: Merged): void {
    if (this.#shown.size === 0) this.#emit(fields, updates)
    else {
      const changed = new Set<string>()
      const names = this.#namesOf(updates)
      for (const name of fields) (this.#shown.has(name) ? names : changed).add(name)
      this.#emit(this.#compare(names, changed), updates)
    }
    if (this.heard.updates.size > 0)
      this.retract(
        'heard',
        updates.map((it) => it.id),
      )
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

  #namesOf(updates: readonly Update[]): Set<string> {
    const { layers } = this
    const names = new Set<string>()
    for (const update of updates)
      for (const name of this.#kind.namesOf(layers, update, this.#doc.deps.hash)) names.add(name)
    return names
  }

  /** Remembers what is shown under the names that these updates decide, and returns those. */
  #note(updates: readonly Update[]): Set<string> {
    const { layers } = this
    const names = this.#namesOf(updates)
    for (const name of names)
      if (!this.#shown.has(name)) this.#shown.set(name, this.#kind.entryOf(layers, name) ?? null)
    return names
  }

  /** Adds to `changed` those of the remembered names under which something else is shown now. */
  #compare(names: ReadonlySet<string>, changed = new Set<string>()): Set<string> {
    const { layers } = this
    const [own, heard] = [[this.own], [this.heard]]
    for (const name of names) {
      const before = this.#shown.get(name)
      if (before === undefined) continue
      const now = this.#kind.entryOf(layers, name)
      if (!sameValue(before ?? undefined, now)) changed.add(name)
      if (this.#kind.entryOf(own, name) || this.#kind.entryOf(heard, name)) this.#shown.set(name, now ?? null)
      else this.#shown.delete(name)
    }
    return changed
  }

  #emit(changed: ReadonlySet<string>, updates: readonly Update[]): void {
    if (changed.size > 0) this.#doc.events.emit('change', changed)
    if (updates.length > 0) this.#doc.events.emit('merged', updates)
  }
}
