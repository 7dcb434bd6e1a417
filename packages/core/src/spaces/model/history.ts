import type { RosterEntry } from './entry.ts'

/** Part of a history that holds the past of everything in it: what an entry's author saw, or all there is. */
export interface View {
  sees(event: Event): boolean
}

export const EVERYTHING: View = { sees: () => true }

/** An entry in its place in the hash DAG. As a view it is its causal past, without itself. */
export class Event implements View {
  readonly entry: RosterEntry
  /** In this replica's order of arrival. It only numbers the bits below, and decides nothing. */
  readonly index: number
  /** The longest path to it. */
  readonly depth: number
  // Its past is a bitset less the leading words that are full, so a history without forks takes a word for each.
  readonly #fullWords: number
  readonly #words: number[] = []

  constructor(entry: RosterEntry, index: number, parents: readonly Event[]) {
    this.entry = entry
    this.index = index
    this.depth = parents.reduce((most, it) => Math.max(most, it.depth + 1), 0)
    let full = parents.reduce((most, it) => Math.max(most, it.#fullWords), 0)
    const words = this.#words
    for (const parent of parents) {
      const own = parent.#words
      for (let at = 0; at < own.length; at++) include(words, parent.#fullWords + at - full, own[at] as number)
      include(words, (parent.index >> 5) - full, 1 << (parent.index & 31))
    }
    for (; words[0] === -1; full++) words.shift()
    this.#fullWords = full
  }

  /** It has seen all the events with a lower index than this. */
  get seenUpTo(): number {
    return this.#fullWords * 32
  }

  sees({ index }: Event): boolean {
    const at = (index >> 5) - this.#fullWords
    return at < 0 || (((this.#words[at] ?? 0) >> (index & 31)) & 1) === 1
  }
}

/** A word before the first is full already. */
function include(words: number[], at: number, bits: number): void {
  while (words.length <= at) words.push(0)
  if (at >= 0) words[at] = (words[at] as number) | bits
}

/** The roster's order, which is the same at every replica, and puts an event after all that it has seen. */
export function inOrder(a: Event, b: Event): number {
  return a.depth - b.depth || (a.entry.id < b.entry.id ? -1 : Number(a.entry.id > b.entry.id))
}

/** The events of `frontier` that the new one has not seen, and the new one. */
export function advance(frontier: readonly Event[], event: Event): Event[] {
  return [...frontier.filter((it) => !event.sees(it)), event]
}

/** The hash DAG. Entries come in any order, and each is placed once all its parents are. */
export class History {
  readonly #events = new Map<string, Event>()
  readonly #heads = new Set<Event>()
  /** By the id of a parent that is missing. They are entries of the log, whose limits bound them. */
  readonly #waiting = new Map<string, Map<string, RosterEntry>>()

  get size(): number {
    return this.#events.size
  }

  get heads(): Event[] {
    return [...this.#heads].sort(inOrder)
  }

  get(id: string): Event | undefined {
    return this.#events.get(id)
  }

  /** The place that the entry would have. Undefined while a parent is missing. */
  locate(entry: RosterEntry): Event | undefined {
    const parents = entry.parents.map((id) => this.get(id))
    return parents.every((it) => it !== undefined) ? new Event(entry, this.size, parents) : undefined
  }

  /** `accept` is called for each entry that can be placed now. One that it refuses never has descendants. */
  add(first: RosterEntry, accept: (event: Event) => boolean): void {
    const ready = [first]
    for (const entry of ready) {
      if (this.#events.has(entry.id)) continue
      const event = this.locate(entry)
      if (!event) this.#postpone(entry)
      if (!event || !accept(event)) continue
      this.#events.set(entry.id, event)
      for (const id of entry.parents) this.#heads.delete(this.get(id) as Event)
      this.#heads.add(event)
      for (const child of this.#waiting.get(entry.id)?.values() ?? []) ready.push(child)
      this.#waiting.delete(entry.id)
    }
  }

  #postpone(entry: RosterEntry): void {
    const missing = entry.parents.find((id) => !this.#events.has(id)) as string
    this.#waiting.set(missing, (this.#waiting.get(missing) ?? new Map()).set(entry.id, entry))
  }
}
