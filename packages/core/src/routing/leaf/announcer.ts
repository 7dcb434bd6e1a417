import type { Cancel } from '../../base/clock.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import type { ClusterDeps } from '../deps.ts'
import { ANNOUNCE, BATCH_KEYS, MAX_KEYS_PER_LEAF } from '../protocol.ts'
import type { Announce } from '../routing.pb.ts'

// Long enough that a run of small reads shares one message, too short for a reader to notice.
const BATCH_DELAY_MS = 20
const RETRY_MS = 3000
const RETRY_WHEN_FULL_MS = 5 * 60_000

/**
 * Announces to one gateway what enters and leaves this leaf's cache, with one message in flight at a time.
 */
export class Announcer {
  readonly #deps: ClusterDeps
  readonly #gatewayId: PeerId
  /** Whether each key that changed since the last message is now held. */
  readonly #changes = new Map<Key, boolean>()
  /** Cached keys that are waiting for a full announcement, least recently used first. */
  #backlog: Key[] = []
  /** A message that failed may or may not have arrived, so it is sent again as it was. */
  #failed: Announce | undefined
  #waiters: (() => void)[] = []
  #state: 'idle' | 'waiting' | 'sending' | 'stopped' = 'idle'
  #cancelWait: Cancel | undefined
  #cancelRelist: Cancel | undefined

  constructor(deps: ClusterDeps, gatewayId: PeerId) {
    this.#deps = deps
    this.#gatewayId = gatewayId
    this.#listAll()
  }

  changed(key: Key, held: boolean): void {
    // An add and a drop between two messages cancel out, which also bounds the map.
    if (this.#changes.get(key) === !held) this.#changes.delete(key)
    else this.#changes.set(key, held)
    this.#sendIn(BATCH_DELAY_MS)
  }

  /** Resolves when the gateway has everything up to now, or an attempt to tell it has failed. */
  flush(): Promise<void> {
    if (this.#state === 'idle') return Promise.resolve()
    return new Promise((resolve) => {
      this.#waiters.push(resolve)
      if (this.#state === 'waiting') void this.#send()
    })
  }

  stop(): void {
    this.#state = 'stopped'
    this.#cancelWait?.()
    this.#cancelRelist?.()
    for (const resolve of this.#waiters.splice(0)) resolve()
  }

  #listAll(): void {
    this.#cancelRelist = undefined
    this.#backlog = Array.from(this.#deps.cache.entries(), (it) => it.key).slice(-MAX_KEYS_PER_LEAF)
    this.#sendIn(0)
  }

  #sendIn(delayMs: number): void {
    if (this.#state !== 'idle' || this.#isEmpty()) return
    this.#state = 'waiting'
    this.#cancelWait = this.#deps.context.clock.after(delayMs, () => void this.#send())
  }

  #isEmpty(): boolean {
    return !this.#failed && this.#changes.size + this.#backlog.length === 0
  }

  #take(): Announce {
    const held: Key[] = []
    const dropped: Key[] = []
    let capacity = BATCH_KEYS
    for (const [key, isHeld] of this.#changes) {
      if (capacity === 0) break
      capacity--
      this.#changes.delete(key)
      ;(isHeld ? held : dropped).push(key)
    }
    const old = this.#backlog.splice(0, capacity).filter((key) => this.#deps.cache.peek(key))
    return { held: [...old, ...held], dropped }
  }

  async #send(): Promise<void> {
    const { context, wire } = this.#deps
    this.#cancelWait?.()
    this.#state = 'sending'
    const message = this.#failed ?? this.#take()
    this.#failed = undefined
    const answered = this.#isEmpty() ? this.#waiters.splice(0) : []
    let full = false
    try {
      if (message.held.length + message.dropped.length > 0) {
        full = (await wire.request(this.#gatewayId, ANNOUNCE, message, { timeoutMs: 10_000 })).full
      }
    } catch (error) {
      context.log.debug({ err: error, peerId: this.#gatewayId }, 'could not announce what is held')
      this.#failed = message
    }
    if (this.#failed || this.#isEmpty()) answered.push(...this.#waiters.splice(0))
    for (const resolve of answered) resolve()
    if (this.#state !== 'sending') return
    this.#state = 'idle'
    if (full) this.#cancelRelist ??= context.clock.after(RETRY_WHEN_FULL_MS, () => this.#listAll())
    this.#sendIn(this.#failed ? RETRY_MS : this.#waiters.length > 0 ? 0 : BATCH_DELAY_MS)
  }
}
