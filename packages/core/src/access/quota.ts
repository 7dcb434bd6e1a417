import { LOOPBACK } from '../addresses/source.ts'
import type { Cancel } from '../base/clock.ts'
import { type Retry, SeedmeshError, withRetry } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { QuotaLimits } from './contract.ts'

export interface QuotaCounterLimits extends QuotaLimits {
  /**
   * `perAddress` for this machine's own peers. By default they have no limit: a proxy that is not
   * trusted, or a load test, puts every peer there.
   */
  onLoopback?: number
  /**
   * A peer that stays within this much is not refused for what others hold, so that one greedy
   * neighbour does not shut out an office.
   */
  guaranteed?: number
  /** `'later'` for what is let go within moments, as a request is. */
  retry?: Retry
}

/** How much of one thing each peer, each address and everybody holds. It forgets those that hold none. */
export class QuotaCounter {
  readonly #limits: QuotaCounterLimits
  readonly #byPeer = new Map<string, number>()
  readonly #bySource = new Map<string, number>()
  #total = 0

  constructor(limits: QuotaCounterLimits) {
    this.#limits = limits
  }

  take(peerId: PeerId, source: string | undefined, amount = 1): Cancel {
    const { what, perPeer, perAddress, onLoopback, total, guaranteed = 0 } = this.#limits
    const { retry = 'elsewhere', advice = 'Try again later.' } = this.#limits
    const check = (held: number, limit: number | undefined, whose: string): void => {
      if (limit === undefined || held + amount <= limit) return
      const message = `The limit of ${limit} ${what} ${whose} is reached. ${advice}`
      throw withRetry(retry, new SeedmeshError('RATE_LIMITED', message))
    }
    const held = this.#byPeer.get(peerId) ?? 0
    check(held, perPeer, 'per peer')
    if (held + amount > guaranteed) {
      if (source !== undefined) {
        check(
          this.#bySource.get(source) ?? 0,
          source === LOOPBACK ? onLoopback : perAddress,
          'per IP address',
        )
      }
      check(this.#total, total, 'in all')
    }
    this.#add(peerId, source, amount)
    let counted = true
    return () => {
      if (counted) this.#add(peerId, source, -amount)
      counted = false
    }
  }

  #add(peerId: PeerId, source: string | undefined, amount: number): void {
    this.#total += amount
    addTo(this.#byPeer, peerId, amount)
    if (source !== undefined) addTo(this.#bySource, source, amount)
  }
}

function addTo(counts: Map<string, number>, name: string, amount: number): void {
  const count = (counts.get(name) ?? 0) + amount
  if (count > 0) counts.set(name, count)
  else counts.delete(name)
}
