import { sleep } from '../../base/async/abort.ts'
import { concat, KIB } from '../../base/bytes.ts'
import type { PeerId } from '../../base/keys.ts'
import type { DocsContext } from '../context.ts'
import { sessionEnded } from '../errors.ts'
import { MAX_FIELDS, PAGE_BYTES } from '../model/limits.ts'
import { newestFirst, type Update } from '../model/update.ts'

/** Pages that come further apart than this are a trickle, as typing is. Those of a flood are spaced so. */
const GAP_MS = 5
/** So many pages with no such gap are a flood. Fewer never wait for a timer, which a hidden tab holds back. */
const FLOOD_PAGES = 8
/** Together these bound what a slow neighbour is sent before its updates begin to merge. */
const MAX_UNHURRIED_BYTES = 2 * KIB
const MAX_UNANSWERED = 16

/** Resolves when the neighbour has merged the page. `unhurried` is the request's option. */
type Send = (page: Update[], unhurried: boolean) => Promise<void>

/**
 * What one neighbour still lacks, sent a page at a time. It holds references, and passes over what is
 * overwritten while it waits, so a slow neighbour gets merged updates and costs no more than the doc.
 * One that falls further behind in a log than a doc can be large loses its session, and catches up by slices.
 *
 * The pages of a trickle do not wait for each other's replies, so those need no packets of their own.
 * A message costs several times what an update does, so in a flood the updates gather between pages.
 */
export class SendQueue {
  readonly #deps: DocsContext
  readonly #peerId: PeerId
  readonly #send: Send
  readonly #onError: (error: unknown) => void
  readonly #queue = new Set<Update>()
  /** The unhurried pages. */
  readonly #unanswered = new Set<Promise<void>>()
  /** When the last page went, or the pause after it ended. */
  #idleSinceMs = Number.NEGATIVE_INFINITY
  /** How many pages have followed each other with no gap. */
  #run = 0
  #waiters: PromiseWithResolvers<void> | undefined
  #sweepAt = 0
  #paused = true
  #sending = false
  #closed: { error: unknown } | undefined

  constructor(deps: DocsContext, peerId: PeerId, send: Send, onError: (error: unknown) => void) {
    this.#deps = deps
    this.#peerId = peerId
    this.#send = send
    this.#onError = onError
  }

  get busy(): boolean {
    return this.#sending || this.#queue.size > 0 || this.#unanswered.size > 0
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
    if (this.#unanswered.size > 0) this.#deps.wire.hurry(this.#peerId)
    if (this.#sending || this.#queue.size > 0) this.#waiters ??= Promise.withResolvers()
    await Promise.all([this.#waiters?.promise, ...this.#unanswered])
  }

  close(error: unknown): void {
    this.#closed ??= { error }
    this.clear()
    this.#unanswered.clear()
    this.#waiters?.reject(error)
  }

  #sweep(): void {
    for (const update of this.#queue) if (update.liveEntries === 0) this.#queue.delete(update)
  }

  async #pump(): Promise<void> {
    if (this.#sending) return
    this.#sending = true
    const { clock } = this.#deps.context
    try {
      while (!this.#paused && !this.#closed && (this.#queue.size > 0 || this.#waiters)) {
        const page = this.take()
        const nowMs = clock.elapsedMs()
        this.#run = nowMs - this.#idleSinceMs < GAP_MS ? this.#run + 1 : 0
        this.#idleSinceMs = nowMs
        if (this.#run === 0 && this.#sendUnhurried(page)) continue
        // Those who wait from now on need what is added from now on, so they wait for a later page.
        const waiters = this.#queue.size === 0 ? this.#waiters : undefined
        if (waiters) this.#waiters = undefined
        const sent = page.length > 0 ? this.#send(page, false) : undefined
        waiters?.resolve(sent)
        await sent
        const isFlood = this.#run >= FLOOD_PAGES && !waiters && !this.#waiters
        const leftMs = nowMs + GAP_MS - clock.elapsedMs()
        if (isFlood && leftMs > 0) await sleep(clock, leftMs)
        // The wait was no gap if updates came meanwhile.
        if (this.#queue.size > 0) this.#idleSinceMs = clock.elapsedMs()
      }
    } catch (error) {
      this.#fail(error)
    } finally {
      this.#sending = false
    }
  }

  /** Returns whether the page may go so, and has. */
  #sendUnhurried(page: Update[]): boolean {
    const { context, access, pool } = this.#deps
    if (this.#waiters || this.#unanswered.size >= MAX_UNANSWERED) return false
    const bytes = page.reduce((sum, it) => sum + it.bytes.length, 0)
    if (bytes === 0 || bytes > MAX_UNHURRIED_BYTES) return false
    // Gateways take each other's silence for a fault.
    if (context.role === 'gateway' && access.allows(this.#peerId, 'gateway')) return false
    // Over two connections, one page could overtake another.
    if (pool.connections(this.#peerId).length !== 1) return false
    const sent = this.#send(page, true)
    this.#unanswered.add(sent)
    sent.then(
      () => this.#unanswered.delete(sent),
      (error) => this.#fail(error),
    )
    return true
  }

  #fail(error: unknown): void {
    this.close(error)
    this.#onError(error)
  }
}

export function encodePage(page: readonly Update[]): Uint8Array {
  return page.length === 1 ? (page[0] as Update).bytes : concat(page.map((update) => update.bytes))
}
