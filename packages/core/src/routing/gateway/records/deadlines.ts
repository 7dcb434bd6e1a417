import TinyQueue from 'tinyqueue'
import type { Cancel, Clock } from '../../../base/clock.ts'

/** A wall clock can be set while a timer runs, so it is read again at least this often. */
const MAX_WAIT_MS = 3_600_000

type Deadline = [id: string, atMs: number]

const heapOf = (deadlines: Deadline[]): TinyQueue<Deadline> => new TinyQueue(deadlines, (a, b) => a[1] - b[1])

/**
 * Any number of wall-clock deadlines on one timer: a binary min-heap. One that is moved or cleared stays in
 * the heap, and is skipped when its turn comes (lazy deletion).
 */
export class Deadlines {
  readonly #clock: Clock
  readonly #onDue: (id: string) => void
  readonly #current = new Map<string, number>()
  #heap = heapOf([])
  #cancel: Cancel | undefined
  #stopped = false

  constructor(clock: Clock, onDue: (id: string) => void) {
    this.#clock = clock
    this.#onDue = onDue
  }

  /** `Infinity` clears it. */
  set(id: string, atMs: number): void {
    if (atMs === Number.POSITIVE_INFINITY) return void this.#current.delete(id)
    if (this.#current.get(id) === atMs) return
    this.#current.set(id, atMs)
    const isFirst = atMs < (this.#heap.peek()?.[1] ?? Number.POSITIVE_INFINITY)
    if (this.#heap.length > 2 * this.#current.size + 1024) this.#heap = heapOf([...this.#current])
    else this.#heap.push([id, atMs])
    if (isFirst) this.#arm()
  }

  stop(): void {
    this.#stopped = true
    this.#cancel?.()
  }

  #arm(): void {
    this.#cancel?.()
    const first = this.#heap.peek()
    if (!first || this.#stopped) return
    const waitMs = Math.max(0, Math.min(MAX_WAIT_MS, first[1] - this.#clock.now()))
    this.#cancel = this.#clock.after(waitMs, () => this.#fire())
  }

  #fire(): void {
    const nowMs = this.#clock.now()
    for (let first = this.#heap.peek(); first && first[1] <= nowMs; first = this.#heap.peek()) {
      const [id, atMs] = first
      this.#heap.pop()
      if (this.#current.get(id) !== atMs) continue
      this.#current.delete(id)
      this.#onDue(id)
    }
    this.#arm()
  }
}
