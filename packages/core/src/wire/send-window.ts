import { KIB } from '../base/bytes.ts'

/** Above TCP's own first window, so that it costs a fast path nothing. */
const FIRST_BYTES = 32 * KIB
/** What a connection may always have queued in the path. It gives each an equal share of a crowded link. */
const LEAST_BYTES = 8 * KIB
const LEAST_SLICE_BYTES = LEAST_BYTES / 2
/** How long a small frame may have to wait behind content, in buffers that we cannot see or reorder. */
const TARGET_DELAY_MS = 40
/** Where other traffic keeps a queue, ours may be as long, up to this. With less, it would lose its share. */
const MAX_RIVAL_DELAY_MS = 200
/** A rate limiter may let this much through at once, so less says little of the path's speed. */
const BURST_BYTES = 48 * KIB
const IDLE_MS = 1000
/** A fresh baseline is believed. A queue that comes so soon is more often of our own other connections. */
const LEAST_BASELINE_AGE_MS = 4000
const BASELINE_AGE_MS = 10_000

interface Probe {
  atMs: number
  /** The count of bytes sent before it. Its echo acknowledges them. */
  sentBytes: number
  /** Zero for a probe that measures the baseline. */
  inFlightBytes: number
}

/**
 * A delay-based congestion window, as in FAST TCP: enough bytes in flight to fill the path, and too few to
 * queue in it. Probe frames that follow the data serve as acknowledgements. It does no I/O.
 */
export class SendWindow {
  bytes = FIRST_BYTES
  readonly #probes: Probe[] = []
  #sentBytes = 0
  #probedBytes = 0
  #ackedBytes = 0
  #sentAtMs = Number.NEGATIVE_INFINITY
  /** The round trip with none of our own bytes in the path. */
  #baselineMs = 0
  #baselineAtMs = Number.NEGATIVE_INFINITY
  #leastMs = Number.POSITIVE_INFINITY
  /** The queue that recent baselines had in them. */
  #rivalDelayMs = 0
  /** The widest window since the baseline was measured. */
  #peakBytes = 0
  /** Slow start, which lasts until a queue first shows. */
  #isStarting = true
  #isDraining = false

  get isOpen(): boolean {
    // With no echo to come nothing would open it, and a stall can cut it below what no probe has followed yet.
    if (this.#probes.length === 0) return true
    return !this.#isDraining && this.#sentBytes - this.#ackedBytes < this.bytes
  }

  /** How much to write at once. A receiver sees nothing of a write until it has all of it. */
  get sliceBytes(): number {
    return Math.max(LEAST_SLICE_BYTES, Math.floor(this.bytes / 4))
  }

  /** Call before each write. Returns whether to send a probe first, which then counts as sent. */
  beforeWrite(nowMs: number): boolean {
    const isEmpty = this.#probes.length === 0 && (this.#isDraining || nowMs - this.#sentAtMs > IDLE_MS)
    this.#sentAtMs = nowMs
    if (!isEmpty) return false
    this.#isDraining = false
    this.#ackedBytes = this.#sentBytes
    this.#baselineAtMs = nowMs
    this.#peakBytes = this.bytes
    return this.#probe(nowMs)
  }

  /** Call after each write. Returns whether to send a probe now, which then counts as sent. */
  afterWrite(bytes: number, nowMs: number): boolean {
    this.#sentBytes += bytes
    return this.#sentBytes - this.#probedBytes >= this.sliceBytes && this.#probe(nowMs)
  }

  echoed(nowMs: number): void {
    const probe = this.#probes.shift()
    if (!probe) return
    const { atMs, sentBytes, inFlightBytes } = probe
    const roundTripMs = Math.max(0.1, nowMs - atMs)
    const share = Math.min(1, (sentBytes - this.#ackedBytes) / this.bytes)
    this.#ackedBytes = sentBytes
    if (inFlightBytes === 0 || roundTripMs < this.#baselineMs) this.#baselineMs = roundTripMs
    this.#leastMs = Math.min(this.#leastMs, roundTripMs)
    if (inFlightBytes === 0) {
      const queueMs = Math.min(MAX_RIVAL_DELAY_MS, roundTripMs - this.#leastMs)
      this.#rivalDelayMs = Math.max(queueMs, this.#rivalDelayMs / 2)
      return
    }

    // A long path has more jitter, which must not be taken for a queue.
    const targetMs = 1.25 * this.#baselineMs + TARGET_DELAY_MS + this.#rivalDelayMs
    const fittingBytes = LEAST_BYTES + (inFlightBytes * targetMs) / roundTripMs
    if (roundTripMs <= targetMs) {
      // Growth is tied to what was in flight, so that a window which is not used does not widen.
      const mostBytes = (inFlightBytes > BURST_BYTES ? 16 : 2.5) * inFlightBytes
      const slowStartBytes = this.#isStarting ? 2.5 * inFlightBytes : 0
      this.bytes = Math.max(this.bytes, slowStartBytes, Math.min(mostBytes, fittingBytes))
    } else {
      this.#isStarting = false
      this.bytes += share * (fittingBytes - this.bytes)
    }
    this.#peakBytes = Math.max(this.#peakBytes, this.bytes)
    // Delay that outlasts a cut may be other traffic's. As in BBR, let the path drain and measure it again:
    // otherwise a download would starve beside any other user of the link.
    const maxAgeMs = this.bytes < 0.5 * this.#peakBytes ? LEAST_BASELINE_AGE_MS : BASELINE_AGE_MS
    const isInDoubt = nowMs - this.#baselineAtMs > maxAgeMs
    if (isInDoubt && this.#probes.length > 0) this.#isDraining = true
  }

  #probe(atMs: number): true {
    const sentBytes = this.#sentBytes
    this.#probedBytes = sentBytes
    this.#probes.push({ atMs, sentBytes, inFlightBytes: sentBytes - this.#ackedBytes })
    return true
  }
}
