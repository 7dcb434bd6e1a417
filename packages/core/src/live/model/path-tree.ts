import { invalidArgument } from '../../base/errors.ts'
import type { DocValue } from '../api.ts'
import { newestFirst, type Update } from './update.ts'
import { isPlain } from './value-codec.ts'

// Nested values on the last-writer-wins map. Each path that is written has an entry of its own in the map, so holders
// and the merge rule know nothing of paths. A field's value is a pure function of its entries, by three rules:
// 1. A write does not count if it is older than a write to one of its parents.
// 2. A write does not count if a parent that was written as an object, when its writer saw it, no longer is one. Any
//    other parent exists because something counts under it, so two writers can both make it.
// 3. Deleting an object begins its next generation, and an entry's name has the generation of each parent that its
//    writer saw. So a late edit of a deleted object neither brings it back nor changes its successor.

/** Bounds the recursion over names that others write. */
export const MAX_PATH_STEPS = 32
/** One hexadecimal digit. They come round, so that deleting and making a path again and again cannot fill a doc. */
const GENERATIONS = 16
/** A noncharacter, which Unicode sets aside for a program's own use. */
const MARK = '\uffff'

/** What an entry says. */
export interface PathWrite {
  readonly value: DocValue | undefined
  readonly generation: number
  /** The depth of the deepest parent that its writer saw written as an object, or 0. */
  readonly needsDepth: number
  /** The update that has it, or for one of this peer's that is not signed yet, its place in line. */
  readonly order: Update | number
}

/** The entry with a name, if there is one. */
export type ReadWrite = (name: string) => PathWrite | undefined

/** The entries that a write sets, by name. Undefined deletes one. */
export type Plan = Map<string, DocValue | undefined>

interface PathNode {
  /** The field, and then each key behind the generation of its parent. */
  readonly steps: readonly string[]
  readonly key: string
  readonly name: string
  children?: Map<string, PathNode>
}

/** What the writes from the field down to a node say of it. */
interface Place {
  node: PathNode
  /** Whether the node's own entry counts. */
  counts: boolean
  /** The latest write to it or a parent, and the value which that gave it. */
  latest: PathWrite | undefined
  written: DocValue | undefined
  generation: number
  /** The depth of the deepest of it and its parents that is written as an object. */
  writtenDepth: number
}

/** The steps in the name of a path's entry. Undefined for the name of an ordinary field. */
export function stepsOf(name: string): string[] | undefined {
  if (!name.startsWith(MARK)) return undefined
  try {
    const steps: string[] = JSON.parse(name.slice(1))
    const isPath =
      steps.length > 0 && steps.length <= MAX_PATH_STEPS && steps.every((it) => typeof it === 'string')
    return isPath && nameOf(steps) === name ? steps : undefined
  } catch {
    return undefined
  }
}

/** An ordinary field's entry is its value. A path's is `[needsDepth, generation, value]`, with no value if it is deleted. */
export function writeOf(
  name: string,
  stored: DocValue | undefined,
  order: Update | number,
): PathWrite | undefined {
  if (!stepsOf(name)) return { value: stored, generation: 0, needsDepth: 0, order }
  const [needsDepth, generation, value] = Array.isArray(stored) ? stored : []
  return Number.isInteger(needsDepth) && Number.isInteger(generation)
    ? { value, generation, needsDepth, order }
    : undefined
}

/** The paths that have been written under one field. It holds their names, and is given their entries. */
export class PathTree {
  readonly #root: PathNode
  /** The name of the field's ordinary entry. One that is spelled like a path has none. */
  readonly plainName: string | undefined

  constructor(field: string) {
    this.#root = { steps: [field], key: field, name: nameOf([field]) }
    this.plainName = stepsOf(field) ? undefined : field
  }

  add(steps: readonly string[]): void {
    steps.slice(1).reduce(childOf, this.#root)
  }

  value(read: ReadWrite): DocValue | undefined {
    return valueAt(this.#top(read), read)
  }

  /** The writes that count. */
  writes(read: ReadWrite): PathWrite[] {
    const under = (place: Place): PathWrite[] => [
      ...(place.latest ? [place.latest] : []),
      ...childrenOf(place, read).flatMap(under),
    ]
    return under(this.#top(read))
  }

  /** The entries that set a value, and the names of its parents' entries, which they must be later than. */
  plan(
    keys: readonly string[],
    value: DocValue | undefined,
    read: ReadWrite,
  ): { plan: Plan; parents: string[] } {
    const plan: Plan = new Map()
    const parents = this.plainName === undefined ? [] : [this.plainName]
    let place = this.#top(read)
    let needsDepth = 0
    for (const key of keys) {
      if (!isObject(place, read)) {
        if (value === undefined) return { plan, parents }
        if (place.written !== undefined) throw notAnObject(place)
      }
      parents.push(place.node.name)
      needsDepth = place.writtenDepth
      place = enter(childOf(place.node, place.generation.toString(GENERATIONS) + key), place, read)
    }
    const generation = replaceUnder(place, value, read, plan)
    const isPlainField = keys.length === 0 && this.plainName !== undefined
    if (isPlainField) plan.set(this.plainName, generation === 0 ? value : undefined)
    if (!isPlainField || generation > 0) plan.set(place.node.name, stored(needsDepth, generation, value))
    else erase(place.node, read, plan)
    return { plan, parents }
  }

  #top(read: ReadWrite): Place {
    const latest = this.plainName === undefined ? undefined : read(this.plainName)
    return enter(this.#root, { latest, written: { [this.#root.key]: latest?.value }, writtenDepth: 0 }, read)
  }
}

function nameOf(steps: readonly string[]): string {
  return MARK + JSON.stringify(steps)
}

function stored(needsDepth: number, generation: number, value: DocValue | undefined): DocValue {
  return value === undefined ? [needsDepth, generation] : [needsDepth, generation, value]
}

function childOf(parent: PathNode, step: string): PathNode {
  parent.children ??= new Map()
  let child = parent.children.get(step)
  if (!child) {
    const steps = [...parent.steps, step]
    child = { steps, key: step.slice(1), name: nameOf(steps) }
    parent.children.set(step, child)
  }
  return child
}

function enter(
  node: PathNode,
  parent: Pick<Place, 'latest' | 'written' | 'writtenDepth'>,
  read: ReadWrite,
): Place {
  const write = read(node.name)
  const counts =
    write !== undefined && write.needsDepth <= parent.writtenDepth && !isOlder(write, parent.latest)
  const written = counts ? write.value : propertyOf(parent.written, node.key)
  return {
    node,
    counts,
    latest: counts ? write : parent.latest,
    written,
    generation: counts ? write.generation : 0,
    writtenDepth: isPlain(written) ? node.steps.length : parent.writtenDepth,
  }
}

/** Of a parent and a child in one update, the child was written last: otherwise the parent would have erased it. */
function isOlder({ order }: PathWrite, than: PathWrite | undefined): boolean {
  if (!than) return false
  if (typeof than.order === 'number') return typeof order !== 'number' || order < than.order
  return typeof order !== 'number' && newestFirst(order, than.order) > 0
}

function propertyOf(value: DocValue | undefined, key: string): DocValue | undefined {
  return isPlain(value) && Object.hasOwn(value, key) ? (value[key] as DocValue) : undefined
}

function isCurrent(step: string, parent: Place): boolean {
  return step[0] === parent.generation.toString(GENERATIONS)
}

function childrenOf(place: Place, read: ReadWrite): Place[] {
  const children: Place[] = []
  for (const [step, child] of place.node.children ?? [])
    if (isCurrent(step, place)) children.push(enter(child, place, read))
  return children
}

/** Whether a write counts anywhere under it. */
function hasEdits(place: Place, read: ReadWrite): boolean {
  for (const [step, node] of place.node.children ?? []) {
    const child = isCurrent(step, place) && enter(node, place, read)
    if (child && (child.counts || hasEdits(child, read))) return true
  }
  return false
}

function isObject(place: Place, read: ReadWrite): boolean {
  return isPlain(place.written) || hasEdits(place, read)
}

function valueAt(place: Place, read: ReadWrite): DocValue | undefined {
  if (!hasEdits(place, read)) return place.written
  const properties = new Map(isPlain(place.written) ? Object.entries(place.written) : [])
  for (const child of childrenOf(place, read)) properties.set(child.node.key, valueAt(child, read))
  // Sorted, so that all replicas list them alike. fromEntries keeps "__proto__" as plain data.
  const keys = [...properties.keys()].filter((it) => properties.get(it) !== undefined).sort()
  return Object.freeze(Object.fromEntries(keys.map((it) => [it, properties.get(it)]))) as DocValue
}

/**
 * Plans what a new value does to the entries under its place, and returns the place's generation from then on. They
 * no longer count anyway: erasing them frees their bytes. Only one that records a generation has to stay.
 */
function replaceUnder(place: Place, value: DocValue | undefined, read: ReadWrite, plan: Plan): number {
  for (const [step, node] of place.node.children ?? []) {
    if (!isPlain(value) || !isCurrent(step, place)) {
      eraseAll(node, read, plan)
      continue
    }
    const part = propertyOf(value, node.key)
    const generation = replaceUnder(enter(node, place, read), part, read, plan)
    if (generation > 0) plan.set(node.name, stored(place.node.steps.length, generation, part))
    else erase(node, read, plan)
  }
  const isDeleted = !isPlain(value) && isObject(place, read)
  return (place.generation + Number(isDeleted)) % GENERATIONS
}

function erase({ name }: PathNode, read: ReadWrite, plan: Plan): void {
  if (read(name)) plan.set(name, undefined)
}

function eraseAll(node: PathNode, read: ReadWrite, plan: Plan): void {
  erase(node, read, plan)
  for (const child of node.children?.values() ?? []) eraseAll(child, read, plan)
}

function notAnObject({ node, written }: Place): Error {
  const what = Array.isArray(written) ? 'a list, which is written whole' : 'not an object'
  return invalidArgument(`A path leads through objects only, and ${JSON.stringify(node.key)} is ${what}.`)
}
