import type { Clock } from '../../base/clock.ts'
import type { MergeRule } from './merge-rule.ts'
import { MAX_LEAD_MS } from './update.ts'

const HOUR_MS = 3_600_000
/** A write that is further ahead is deferred, so that no timestamp can freeze a field. */
const HORIZON_MS = 48 * HOUR_MS
/** A smaller difference from the gateway's clock may be only the delay of its reply. */
const TOLERANCE_MS = 60_000
/** A gateway that is years ahead must not drag timestamps to where every other one defers them. */
const MAX_ADVANCE_MS = 25 * HOUR_MS

/** The hybrid logical clock. A timestamp is microseconds, whose last digits serve as the counter. */
export class HybridClock {
  readonly #clock: Clock
  #offsetMs = 0

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** A leaf whose clock is wrong goes by its gateway's. */
  syncTo(gatewayNowMs: number): void {
    const offsetMs = gatewayNowMs - this.#clock.now()
    this.#offsetMs = Math.abs(offsetMs) > TOLERANCE_MS ? offsetMs : 0
  }

  syncToHorizon(timestamp: number): void {
    this.syncTo(timestamp / 1000 - HORIZON_MS)
  }

  /** The gateway's time, to within a minute. */
  networkNowMs(): number {
    return this.#clock.now() + this.#offsetMs
  }

  /** This peer's own time, whatever it has seen. */
  nowTimestamp(): number {
    return Math.floor((this.#clock.now() + Math.min(this.#offsetMs, MAX_ADVANCE_MS)) * 1000)
  }

  /** The latest timestamp that is accepted now. */
  maxAcceptedTimestamp(): number {
    return (this.networkNowMs() + HORIZON_MS) * 1000
  }

  /** The timestamp for a write, which outranks the `overwritten` timestamps and all else that is not dated far ahead. */
  next(layers: readonly MergeRule[], overwritten = (): number[] => []): number {
    let seen = Math.max(0, ...layers.map((it) => it.timestamp))
    const near = (this.networkNowMs() + MAX_LEAD_MS) * 1000
    if (seen > near) {
      // Following one wrong clock would date everybody's writes ahead, and order them by a mere counter.
      seen = 0
      for (const { timestamp } of layers.flatMap((it) => [...it.updates.values()]))
        if (timestamp <= near) seen = Math.max(seen, timestamp)
      for (const timestamp of overwritten()) seen = Math.max(seen, timestamp)
    }
    return Math.max(this.nowTimestamp(), seen + 1)
  }
}
