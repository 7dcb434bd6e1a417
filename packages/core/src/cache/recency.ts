/** What {@link Recency} orders. The last three fields are its own. */
export interface Ranked {
  readonly id: number
  stamp: number
  colder: this | undefined
  warmer: this | undefined
  /** An index into the heap, `LISTED` or `OUTSIDE`. */
  place: number
}

const LISTED = -1
export const OUTSIDE = -2

export function byRecency(a: Ranked, b: Ranked): number {
  return a.stamp - b.stamp || a.id - b.id
}

/**
 * Items from the coldest to the warmest. A use goes to the end of a linked list, in O(1). The few
 * items that enter in the past (a repair, an old pin released) wait in a heap instead, since
 * finding their place in the list would take a walk along it.
 */
export class Recency<Item extends Ranked> {
  #coldest: Item | undefined
  #warmest: Item | undefined
  readonly #heap: Item[] = []

  first(): Item | undefined {
    const listed = this.#coldest
    const heaped = this.#heap[0]
    return listed && heaped ? (byRecency(listed, heaped) < 0 ? listed : heaped) : (listed ?? heaped)
  }

  /** Does nothing to an item that is in already. */
  add(item: Item): void {
    if (item.place !== OUTSIDE) return
    if (!this.#warmest || byRecency(this.#warmest, item) < 0) this.#link(item, this.#warmest, undefined)
    else if (byRecency(item, this.#coldest as Item) < 0) this.#link(item, undefined, this.#coldest)
    else this.#settle(item, this.#heap.length)
  }

  remove(item: Item): void {
    if (item.place === LISTED) {
      this.#join(item.colder, item.warmer)
      item.colder = item.warmer = undefined
    } else if (item.place !== OUTSIDE) {
      const last = this.#heap.pop() as Item
      if (last !== item) this.#settle(last, item.place)
    }
    item.place = OUTSIDE
  }

  #link(item: Item, colder: Item | undefined, warmer: Item | undefined): void {
    item.place = LISTED
    this.#join(colder, item)
    this.#join(item, warmer)
  }

  #join(colder: Item | undefined, warmer: Item | undefined): void {
    if (colder) colder.warmer = warmer
    else this.#coldest = warmer
    if (warmer) warmer.colder = colder
    else this.#warmest = colder
  }

  /** Puts `item` into the heap's gap at `start`, and moves it up or down to where it belongs. */
  #settle(item: Item, start: number): void {
    const heap = this.#heap
    let gap = start
    const fillFrom = (other: Item): void => {
      const next = other.place
      heap[gap] = other
      other.place = gap
      gap = next
    }
    while (gap > 0 && byRecency(item, heap[(gap - 1) >> 1] as Item) < 0)
      fillFrom(heap[(gap - 1) >> 1] as Item)
    for (;;) {
      const left = heap[2 * gap + 1]
      const right = heap[2 * gap + 2]
      const child = left && right && byRecency(right, left) < 0 ? right : left
      if (!child || byRecency(item, child) < 0) break
      fillFrom(child)
    }
    heap[gap] = item
    item.place = gap
  }
}
