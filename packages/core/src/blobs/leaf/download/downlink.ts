import { type Backoff, backoffMs } from '../../../base/async/backoff.ts'
import { KIB, MIB } from '../../../base/bytes.ts'
import { CHUNK_BYTES } from '../../model/manifest.ts'
import { RateMeter } from './rate-meter.ts'

/** With `prefer: 'peers'`, the gateway tops a read up to this rate, in bytes a millisecond. */
export const TOP_UP_RATE = (2 * MIB) / 1000
/** What the gateway may then send at once, while direct connections open. */
const HEAD_START_BYTES = 6 * CHUNK_BYTES
/** Holders may cost a read this much of its speed, and no more. */
const ENOUGH = 0.86
/**
 * Connections share a full downlink about evenly. So holders are tried alone when one of them keeps up with the
 * gateway and they have the first share of the downlink, or in any case when they have the second.
 */
const FAIR_SHARE = 0.4
const MAIN_SHARE = 0.8
/** They are also tried when there are enough of them to fill the downlink with home uplinks of 5 Mbit/s each. */
const HOME_UPLINK_RATE = 625
/** How far a trial may fall behind before it is given up. */
const LAG_MS = 250
const LAG_BYTES = 48 * KIB
const RETRIAL: Backoff = { initialDelayMs: 4000, maxDelayMs: 60_000, multiplier: 3 }
/** After this much from holders alone, the gateway joins in for a moment, in case the downlink has become faster. */
const REMEASURE_BYTES = 64 * CHUNK_BYTES
const REMEASURE_MS = 1000

/** Who is asked for the chunks that both the gateway and a holder have. */
export type Mix = 'both' | 'holders' | 'gateway'

/**
 * What this peer's own link to the internet delivers, and from that, whether the gateway is needed. Its capacity
 * shows only while it is full, so this runs trials: it takes the rate with the gateway's help as the capacity, tries
 * holders alone, and calls the gateway back when they fall behind. Holders that make things slower than the
 * gateway was alone, as by using up the processor, are set aside in the same way. It does no I/O.
 */
export class Downlink {
  mix: Mix = 'both'
  readonly #total = new RateMeter()
  readonly #sparesGateway: boolean
  readonly #fromHolders = new RateMeter()
  readonly #withGateway = new RateMeter()
  readonly #gatewayAlone = new RateMeter()
  /** Failed trials in a row, of holders alone and of holders beside the gateway. */
  readonly #failures = { holders: 0, both: 0 }
  #heardAtMs = 0
  #updatedAtMs = 0
  #keepUntilMs = 0
  #lagBytes = 0
  #bytesInMix = 0
  /** The most with the gateway's help in this mix. The rate itself sags as the gateway's last chunks end. */
  #peakRate = 0
  /** What the downlink delivered in the trial that failed last. */
  #failedRate = Number.POSITIVE_INFINITY
  #creditBytes = HEAD_START_BYTES

  constructor(sparesGateway: boolean) {
    this.#sparesGateway = sparesGateway
  }

  /** What the downlink can deliver, as far as is known. It is no less while a read is held up by slow holders. */
  get rate(): number {
    return Math.max(this.#total.rate ?? 0, this.#sparesGateway ? 0 : (this.#gatewayAlone.rate ?? 0))
  }

  /** What the gateway could add while holders send at this rate, judging by what it has given alone. */
  roomForGateway(holdersRate: number): number {
    return this.#sparesGateway ? 0 : (this.#gatewayAlone.rate ?? 0) - holdersRate
  }

  /** Whether the gateway may be asked for a chunk that holders have, or may soon have. */
  get mayTopUp(): boolean {
    return !this.#sparesGateway || this.#creditBytes >= CHUNK_BYTES
  }

  /** Whether so many holders on home uplinks could take the gateway's place, and have not failed to. */
  couldBeFilledBy(holders: number): boolean {
    return this.#failures.holders === 0 && holders * HOME_UPLINK_RATE > ENOUGH * (this.#total.rate ?? 0)
  }

  asked(bytes: number, isGateway: boolean, wasIdle: boolean, nowMs: number): void {
    if (wasIdle) this.#heardAtMs = nowMs
    if (isGateway) this.#spend(bytes)
  }

  /** `busy` says who owes something. */
  received(bytes: number, isGateway: boolean, busy: Mix, nowMs: number): void {
    const ms = nowMs - this.#heardAtMs
    this.#heardAtMs = nowMs
    this.#fromHolders.add(isGateway ? 0 : bytes, ms, this.#total.rate)
    this.#total.add(bytes, ms)
    if (busy !== 'holders') this.#withGateway.add(bytes, ms)
    this.#peakRate = Math.max(this.#peakRate, this.#withGateway.rate ?? 0)
    if (busy === 'gateway') this.#gatewayAlone.add(bytes, ms)
    if (!isGateway) this.#spend(bytes)
    this.#lagBytes -= bytes
    this.#bytesInMix += bytes
  }

  /**
   * `isWaiting`: since the last call, holders have been at work while the app waited for a chunk.
   * `rates`: of the gateway, and of each holder that is sending. `offered` counts those, and others that have sent before and could again.
   */
  update(
    nowMs: number,
    isWaiting: boolean,
    rates: { gateway: number; holders: number[]; offered: number },
  ): void {
    const ms = nowMs - this.#updatedAtMs
    this.#updatedAtMs = nowMs
    this.#creditBytes = Math.min(HEAD_START_BYTES, this.#creditBytes + ms * TOP_UP_RATE)
    const pace = this.#pace()
    const allowedBytes = pace * LAG_MS + LAG_BYTES
    this.#lagBytes = Math.max(-allowedBytes / 2, this.#lagBytes + (isWaiting ? pace * ms : 0))
    const isDue = nowMs >= this.#keepUntilMs
    const total = this.#total.rate ?? 0

    if (this.mix === 'gateway') {
      // If the gateway alone is no better, it was the downlink that had become slower.
      const isNoBetter = this.#bytesInMix > allowedBytes && (this.#gatewayAlone.rate ?? 0) < this.#failedRate
      if (isDue || isNoBetter) this.#use('both', nowMs)
    } else if (this.#lagBytes > allowedBytes) {
      this.#failedRate = total
      const keepMs = backoffMs(RETRIAL, ++this.#failures[this.mix])
      this.#use(this.mix === 'holders' ? 'both' : 'gateway', nowMs + keepMs)
    } else if (this.mix === 'both') {
      const rate = this.#fromHolders.rate ?? 0
      const share = rates.holders.some((it) => it > rates.gateway / 2) ? FAIR_SHARE : MAIN_SHARE
      const areMany = this.couldBeFilledBy(rates.offered)
      // Holders that already give more than in the last trial, as when one has been added, need not wait.
      const mayTry = isDue || ENOUGH * rate > this.#failedRate
      if (mayTry && (areMany || rate > share * total)) this.#use('holders', nowMs)
    } else if (this.#bytesInMix > REMEASURE_BYTES) {
      this.#failedRate = Number.POSITIVE_INFINITY
      this.#failures.holders = this.#failures.both = 0
      this.#use('both', nowMs + REMEASURE_MS)
    }
  }

  /** The rate that the present mix has to keep up. */
  #pace(): number {
    const alone = this.#gatewayAlone.rate ?? 0
    if (this.mix !== 'holders') return this.#sparesGateway ? 0 : ENOUGH * alone
    const pace = ENOUGH * Math.max(alone, this.#peakRate)
    return this.#sparesGateway ? Math.min(pace, TOP_UP_RATE) : pace
  }

  #use(mix: Mix, untilMs: number): void {
    this.mix = mix
    this.#keepUntilMs = untilMs
    this.#lagBytes = 0
    this.#bytesInMix = 0
    this.#peakRate = this.#withGateway.rate ?? 0
  }

  #spend(bytes: number): void {
    this.#creditBytes = Math.max(0, this.#creditBytes - bytes)
  }
}
