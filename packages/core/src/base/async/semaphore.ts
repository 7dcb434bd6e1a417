import type { Cancel } from '../clock.ts'
import { abortable } from './abort.ts'

/** Lets so many holders in at once, and the others in the order in which they came. */
export class Semaphore {
  readonly #waiting = new Set<() => void>()
  #free: number

  constructor(count: number) {
    this.#free = count
  }

  /** Call the result once, to let the next one in. */
  async acquire(signal: AbortSignal): Promise<Cancel> {
    const release = (): void => {
      const [next] = this.#waiting
      if (!next) this.#free++
      else {
        this.#waiting.delete(next)
        next()
      }
    }
    if (this.#free > 0) this.#free--
    else {
      const { promise, resolve } = Promise.withResolvers<void>()
      this.#waiting.add(resolve)
      await abortable(promise, signal).catch((error) => {
        if (!this.#waiting.delete(resolve)) release()
        throw error
      })
    }
    return release
  }
}
