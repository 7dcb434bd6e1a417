import type { Cancel, Clock } from '#core/base/clock.ts'
import { Chance } from './chance.ts'

const EPOCH_MS = Date.UTC(2030, 0, 1)
// The test runner needs a turn of the real event loop now and then, to report and to time out.
const STEPS_PER_TURN = 5000

interface Timer {
  readonly atMs: number
  readonly order: number
  fn: (() => void) | undefined
}

const isBefore = (a: Timer, b: Timer): boolean => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order)

/** Called from a microtask, a tick runs only once the microtask queue is empty. */
const microtasksDone = (): Promise<void> => new Promise((resolve) => process.nextTick(resolve))

/**
 * A clock that moves only when told to. Timers fire in order of time, then of creation, and all the
 * promises that one sets off settle before the next fires. Only one caller may move it at a time.
 */
export class FakeClock implements Clock {
  readonly #chance: Chance
  readonly #heap: Timer[] = []
  #elapsedMs = 0
  #created = 0
  #live = 0
  #steps = 0
  #moving = false

  constructor(seed = 1) {
    this.#chance = new Chance(seed)
  }

  /** Timers that have neither fired nor been cancelled. */
  get pending(): number {
    return this.#live
  }

  /** Timers fired so far. Two runs of one seed agree on it. */
  get steps(): number {
    return this.#steps
  }

  now(): number {
    return EPOCH_MS + Math.floor(this.#elapsedMs)
  }

  elapsedMs(): number {
    return this.#elapsedMs
  }

  random(): number {
    return this.#chance.random()
  }

  after(delayMs: number, fn: () => void): Cancel {
    if (delayMs === Number.POSITIVE_INFINITY) return () => {}
    const timer: Timer = { atMs: this.#elapsedMs + Math.max(0, delayMs || 0), order: this.#created++, fn }
    this.#push(timer)
    this.#live++
    return () => {
      if (timer.fn) this.#live--
      timer.fn = undefined
    }
  }

  async advance(durationMs: number): Promise<void> {
    await this.#move(this.#elapsedMs + durationMs, () => false)
  }

  /** Moves until `condition` holds, which is checked after every timer. Throws after `limitMs`. */
  async until(condition: () => boolean, limitMs = 600_000): Promise<void> {
    if (await this.#move(this.#elapsedMs + limitMs, condition)) return
    throw new Error(`Still waiting after ${limitMs} ms of simulated time for: ${condition}`)
  }

  /** Moves until `promise` settles, and settles as it does. Throws after `limitMs`. */
  async run<T>(promise: Promise<T>, limitMs = 600_000): Promise<T> {
    let settled = false
    const mark = (): void => {
      settled = true
    }
    promise.then(mark, mark)
    if (await this.#move(this.#elapsedMs + limitMs, () => settled)) return promise
    throw new Error(`A promise was still pending after ${limitMs} ms of simulated time.`)
  }

  async #move(toMs: number, done: () => boolean): Promise<boolean> {
    if (this.#moving) throw new Error('The clock is already being moved. Inside run(), use sleep(clock, ms).')
    this.#moving = true
    try {
      await Promise.resolve()
      await microtasksDone()
      while (!done()) {
        const fn = this.#takeDue(toMs)
        if (!fn) {
          this.#elapsedMs = toMs
          return false
        }
        fn()
        await microtasksDone()
        if (++this.#steps % STEPS_PER_TURN === 0) await new Promise(setImmediate)
      }
      return true
    } finally {
      this.#moving = false
    }
  }

  #takeDue(toMs: number): (() => void) | undefined {
    for (let timer = this.#heap[0]; timer && timer.atMs <= toMs; timer = this.#heap[0]) {
      this.#dropFirst()
      const { fn } = timer
      if (!fn) continue
      timer.fn = undefined
      this.#live--
      this.#elapsedMs = timer.atMs
      return fn
    }
    return undefined
  }

  #push(timer: Timer): void {
    const heap = this.#heap
    let at = heap.length
    for (; at > 0 && isBefore(timer, heap[(at - 1) >> 1] as Timer); at = (at - 1) >> 1) {
      heap[at] = heap[(at - 1) >> 1] as Timer
    }
    heap[at] = timer
  }

  #dropFirst(): void {
    const heap = this.#heap
    const last = heap.pop() as Timer
    if (heap.length === 0) return
    let at = 0
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Timer, heap[child] as Timer)) child++
      if (!isBefore(heap[child] as Timer, last)) break
      heap[at] = heap[child] as Timer
      at = child
    }
    heap[at] = last
  }
}
