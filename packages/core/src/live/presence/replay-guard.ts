import { LruMap } from '../../base/lru-map.ts'
import type { HybridClock } from '../model/hybrid-clock.ts'
import type { EphemeralMessage } from './ephemeral-message.ts'
import { MAX_MEMBERS, MessageKind } from './protocol.ts'

/** Well past the difference between two peers' clocks, which each keeps within a minute of its gateway's. */
const WINDOW_MS = 600_000

/** Turns away a message that has come before, by another path or as a replay. It keeps a timestamp for each peer. */
export class ReplayGuard {
  readonly #time: HybridClock
  readonly #latest = new LruMap<string, { timestamp: number; atMs: number }>(4 * MAX_MEMBERS)

  constructor(time: HybridClock) {
    this.#time = time
  }

  /** Notes a message that is about to be shown. `forwarded` says that it did not come from its sender's own connection. */
  admits({ kind, peerId, timestamp }: EphemeralMessage, forwarded: boolean): boolean {
    const atMs = this.#time.networkNowMs()
    const name = kind + peerId
    const latest = this.#latest.get(name)?.timestamp ?? -1
    if (timestamp < latest) return false
    // A presence value may stand for hours, and comes again when its peer reconnects.
    if (kind === MessageKind.broadcast) {
      if (timestamp === latest || (forwarded && atMs - timestamp / 1000 > WINDOW_MS)) return false
    }
    this.#latest.set(name, { timestamp, atMs })
    return true
  }

  /** Forgets old timestamps, or a peer that restarts with its clock set back would go unheard for good. */
  sweep(): void {
    const nowMs = this.#time.networkNowMs()
    for (const [name, { atMs }] of this.#latest) {
      if (nowMs - atMs < 2 * WINDOW_MS) return
      this.#latest.delete(name)
    }
  }
}
