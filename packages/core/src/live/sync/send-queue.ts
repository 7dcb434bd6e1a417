import { concat } from '../../base/bytes.ts'
import { sessionEnded } from '../errors.ts'
import { MAX_FIELDS, PAGE_BYTES } from '../model/limits.ts'
import { newestFirst, type Update } from '../model/update.ts'

/**
 * What one neighbour still lacks, sent a page at a time. It holds references, and passes over what is
 * overwritten while it waits, so a slow neighbour gets merged updates and costs no more than the doc.
 * One that falls further behind in a log than a doc can be large loses its session, and catches up by slices.
 */
export class SendQueue {
  readonly #send: (page: Update[]) => Promise<void>
  readonly #onError: (error: unknown) => void
  readonly #queue = new Set<Update>()
  #waiters: PromiseWithResolvers<void> | undefined
  #sweepAt = 0
  #paused = true
  #sending = false
  #closed: { error: unknown } | undefined

  constructor(send: (page: Update[]) => Promise<void>, onError: (error: unknown) => void) {
    this.#send = send
    this.#onError = onError
  }

  get busy(): boolean {
    return this.#sending || this.#queue.size > 0
  }

  get size(): number {
    return this.#queue.size
  }

  add(updates: Iterable<Update>): void {
    if (this.#closed) return
    for (const update of updates) this.#queue.add(update)
    if (this.#queue.size > this.#sweepAt) {
      this.#sweep()
      this.#sweepAt = 2 * this.#queue.size + 8
      if (this.#queue.size > MAX_FIELDS) this.#onError(sessionEnded())
    }
    void this.#pump()
  }

  /** Takes the next page off the queue. */
  take(): Update[] {
    this.#sweep()
    const page: Update[] = []
    let bytes = 0
    for (const update of [...this.#queue].sort(newestFirst)) {
      if (bytes >= PAGE_BYTES) break
      bytes += update.prune().length
      page.push(update)
      this.#queue.delete(update)
    }
    this.#sweepAt = 2 * this.#queue.size + 8
    return page
  }

  clear(): void {
    this.#queue.clear()
  }

  pause(): void {
    this.#paused = true
  }

  resume(): void {
    this.#paused = false
    void this.#pump()
  }

  /** Resolves when the neighbour has merged all that is queued now. */
  async drained(): Promise<void> {
    if (this.#closed) throw this.#closed.error
    if (!this.busy) return
    this.#waiters ??= Promise.withResolvers()
    await this.#waiters.promise
  }

  close(error: unknown): void {
    this.#closed ??= { error }
    this.clear()
    this.#waiters?.reject(error)
  }

  #sweep(): void {
    for (const update of this.#queue) if (update.liveEntries === 0) this.#queue.delete(update)
  }

  async #pump(): Promise<void> {
    if (this.#sending) return
    this.#sending = true
    try {
      while (!this.#paused && !this.#closed && (this.#queue.size > 0 || this.#waiters)) {
        const page = this.take()
        // Those who wait from now on need what is added from now on, so they wait for a later page.
        const waiters = this.#queue.size === 0 ? this.#waiters : undefined
        if (waiters) this.#waiters = undefined
        const sent = page.length > 0 ? this.#send(page) : undefined
        waiters?.resolve(sent)
        await sent
      }
    } catch (error) {
      this.close(error)
      this.#onError(error)
    } finally {
      this.#sending = false
    }
  }
}

export function encodePage(page: readonly Update[]): Uint8Array {
  return page.length === 1 ? (page[0] as Update).bytes : concat(page.map((update) => update.bytes))
}
