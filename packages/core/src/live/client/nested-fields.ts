import { invalidArgument } from '../../base/errors.ts'
import type { DocValue } from '../api.ts'
import { latestEntry } from '../model/layers.ts'
import { MAX_UPDATE_BYTES } from '../model/limits.ts'
import type { LwwMap } from '../model/lww-map.ts'
import {
  MAX_PATH_STEPS,
  PathTree,
  type PathWrite,
  type Plan,
  type ReadWrite,
  stepsOf,
  writeOf,
} from '../model/path-tree.ts'
import type { Entry, Update } from '../model/update.ts'
import { type Change, decodeValue, encodeChange, encodeName } from '../model/value-codec.ts'
import type { Overlay } from '../outbox/overlay.ts'
import type { Fields } from './fields.ts'

/** A write to one path, as entries under the names that `Fields` has. */
export interface Planned {
  changes: Change[]
  /** The replica's names of the entries that it must be dated after. */
  parents: string[]
  /** The field's value without and with it, after all of this handle's earlier writes. */
  before(): DocValue | undefined
  after(): DocValue | undefined
}

/** One of this handle's changes, from the call until it is stored. */
interface Unstored {
  change: Change
  order: number
  write?: PathWrite | undefined
}

/** A doc's fields with the paths that are written under them. A field that has none passes straight through. */
export class NestedFields {
  readonly #fields: Fields
  readonly #overlay: Overlay<LwwMap>
  readonly #trees = new Map<string, PathTree>()
  /** The entries of the fields that have a tree, by name. */
  readonly #writes = new Map<string, PathWrite | undefined>()
  /** Their names, by the replica's. */
  readonly #names = new Map<string, string>()
  /** A write is planned on top of those before it, which an app need not have awaited. */
  readonly #unstored = new Map<string, Unstored>()
  #order = 0

  constructor(fields: Fields, overlay: Overlay<LwwMap>) {
    this.#fields = fields
    this.#overlay = overlay
    for (const name of fields.names()) if (stepsOf(name)) this.#take(name)
  }

  /** Every field that has a value, and perhaps others. */
  names(): string[] {
    return [...this.#fields.names()].filter((it) => !stepsOf(it)).concat([...this.withPaths()])
  }

  withPaths(): Iterable<string> {
    return this.#trees.keys()
  }

  hasPaths(field: string): boolean {
    return this.#trees.has(field)
  }

  /** For a field that has paths, it is built anew. */
  get(field: string): DocValue | undefined {
    const tree = this.#trees.get(field)
    if (tree) return tree.value(this.#readStored)
    return stepsOf(field) ? undefined : this.#fields.get(field)
  }

  /** The updates that make up a field's value. */
  updatesOf(field: string): Update[] {
    const tree = this.#trees.get(field)
    if (tree) return tree.writes(this.#readStored).map((it) => it.order as Update)
    const entry = this.#fields.entryOf(field)
    return entry ? [entry.update] : []
  }

  /** Takes the replica's names of the entries that changed, and returns their fields. */
  refresh(stored: Iterable<string>): string[] {
    return this.#fields.refresh(stored).map((name) => this.#take(name))
  }

  /** A write of the same value is no change to its entry, but is to the order of a path and its parents. */
  reorder(updates: readonly Update[]): string[] {
    if (this.#trees.size === 0) return []
    const { layers } = this.#overlay
    return updates.flatMap(({ entries }) =>
      entries.flatMap(({ field }) => {
        const name = this.#names.get(field)
        const known = name === undefined ? undefined : (this.#writes.get(name)?.order as Update | undefined)
        return name === undefined || known?.id === latestEntry(layers, field)?.update.id
          ? []
          : this.#take(name)
      }),
    )
  }

  /** The field of an entry and the value that it was written with. Nothing, if that cannot be told. */
  decode(entry: Entry): [string, DocValue | undefined][] {
    return this.#fields.decode(entry).map(([name, value]) => [stepsOf(name)?.[0] ?? name, value])
  }

  /** Sets what `keys` lead to in a field. With none at all, as for `update`, a field that has no paths stays without. */
  plan(change: Change, keys: readonly string[] | undefined): Planned {
    const { field } = change
    const given = (): DocValue | undefined => storedValue(change)
    if (!keys && !this.#trees.has(field) && !stepsOf(field))
      return { changes: [change], parents: [], before: () => undefined, after: given }
    for (const key of keys ?? []) encodeName(key)
    const tree = this.#treeOf(field)
    const { plan, parents } = tree.plan(keys ?? [], given(), this.#readLatest)
    const order = this.#order + 1
    const readAfter: ReadWrite = (name) =>
      plan.has(name) ? writeOf(name, plan.get(name), order) : this.#readLatest(name)
    return {
      changes: changesOf(plan),
      parents: parents.map((it) => this.#fields.storedName(it)),
      before: () => tree.value(this.#readLatest),
      after: () => tree.value(readAfter),
    }
  }

  /** Has later plans count on these changes, until the function that it returns is called. */
  expect(changes: readonly Change[]): () => void {
    const order = ++this.#order
    for (const change of changes) this.#unstored.set(change.field, { change, order })
    return () => {
      for (const { field } of changes)
        if (this.#unstored.get(field)?.order === order) this.#unstored.delete(field)
    }
  }

  readonly #readStored: ReadWrite = (name) => this.#writes.get(name)

  readonly #readLatest: ReadWrite = (name) => {
    const unstored = this.#unstored.get(name)
    if (!unstored) return this.#writes.get(name)
    unstored.write ??= writeOf(name, storedValue(unstored.change), unstored.order)
    return unstored.write
  }

  /** Reads an entry again if its field has paths, and returns that field. */
  #take(name: string): string {
    const steps = stepsOf(name)
    if (steps) this.#treeOf(steps[0] as string).add(steps)
    if (steps || this.#trees.has(name)) {
      const stored = this.#fields.storedName(name)
      const entry = latestEntry(this.#overlay.layers, stored)
      this.#names.set(stored, name)
      this.#writes.set(name, entry && writeOf(name, this.#fields.get(name), entry.update))
    }
    return steps?.[0] ?? name
  }

  #treeOf(field: string): PathTree {
    let tree = this.#trees.get(field)
    if (tree) return tree
    tree = new PathTree(field)
    this.#trees.set(field, tree)
    if (tree.plainName !== undefined) this.#take(field)
    return tree
  }
}

export function checkPath(path: unknown): [string, ...string[]] {
  if (!Array.isArray(path) || path.length === 0 || [...path].some((it) => typeof it !== 'string'))
    throw invalidArgument("A path is a list of names, each of them text, as in ['cards', id, 'done'].")
  if (path.length > MAX_PATH_STEPS) throw invalidArgument(`A path may have ${MAX_PATH_STEPS} names at most.`)
  return path as [string]
}

/** Erasing only frees space. So a write over very many paths erases what fits in its update, and is not refused. */
function changesOf(plan: Plan): Change[] {
  let room = MAX_UPDATE_BYTES / 2
  // The write's own entries come last.
  return [...plan].reverse().flatMap(([name, value]) => {
    const change = encodeChange(name, value)
    room -= change.name.length
    return value !== undefined || room > 0 ? change : []
  })
}

function storedValue({ value }: Change): DocValue | undefined {
  return value.length > 0 ? decodeValue(value) : undefined
}
