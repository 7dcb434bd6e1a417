import { type Backoff, backoffMs } from '../../../base/async/backoff.ts'
import { KIB } from '../../../base/bytes.ts'
import type { PeerId } from '../../../base/keys.ts'
import { remove } from '../../../base/sorted.ts'
import { RateMeter } from './rate-meter.ts'

/** Beyond two round trips, a source is given work for this long: enough to cover a pause of either thread. */
const AHEAD_MS = 200
const AHEAD_BYTES = 16 * KIB
const LEAST_PATIENCE_MS = 150
const MAX_LATENCY_MS = 2000
const REST: Backoff = { initialDelayMs: 1000, maxDelayMs: 30_000 }

/** How far a source has got with one chunk that it was asked for. */
export interface RequestProgress {
  leftBytes: number
  /** When it was asked for, or when bytes last came of it or of one that is ahead of it. */
  heardAtMs: number
  /** When its first bytes came. */
  startedAtMs?: number
}

/** What is known of the gateway or of one holder: what it owes, and how fast it delivers. */
export class Source<Request extends RequestProgress = RequestProgress> {
  /** Undefined for the gateway. */
  readonly peerId: PeerId | undefined
  /** In the order of asking, which is the order in which it sends. */
  readonly requests: Request[] = []
  meter = new RateMeter()
  /** From a request to its first bytes. */
  latencyMs: number
  /** The size of the pieces in which its bytes arrive. */
  pieceBytes = 0
  /** Chunks since it was last found silent. */
  delivered = 0
  /** When it last sent bytes, or was asked while it owed nothing. */
  heardAtMs = 0
  /** It is given nothing before this time. */
  restUntilMs = 0
  #rests = 0
  #isTimingLatency = false

  constructor(peerId: PeerId | undefined, latencyMs: number) {
    this.peerId = peerId
    this.latencyMs = Math.min(MAX_LATENCY_MS, latencyMs)
  }

  /** How long it may send nothing before that means something. The slower the downlink, the longer. */
  patienceMs(rate: number, downlinkRate: number): number {
    return (
      LEAST_PATIENCE_MS + 2 * (this.latencyMs + Math.max(this.pieceBytes / rate, (32 * KIB) / downlinkRate))
    )
  }

  /** How much it should owe, so as not to run dry before the next request reaches it. */
  windowBytes(rate: number): number {
    return AHEAD_BYTES + rate * (2 * this.latencyMs + AHEAD_MS)
  }

  asked(request: Request, nowMs: number): void {
    if (this.requests.push(request) > 1) return
    this.heardAtMs = nowMs
    this.#isTimingLatency = true
  }

  received(request: Request, bytes: number, nowMs: number): void {
    const waitedMs = nowMs - this.heardAtMs
    if (this.#isTimingLatency) this.latencyMs += (Math.min(MAX_LATENCY_MS, waitedMs) - this.latencyMs) / 2
    this.#isTimingLatency = false
    this.meter.add(bytes, waitedMs)
    this.heardAtMs = nowMs
    this.pieceBytes = Math.max(bytes, this.pieceBytes / 2)
    request.leftBytes -= bytes
    request.startedAtMs ??= nowMs
    for (const it of this.requests.slice(this.requests.indexOf(request))) it.heardAtMs = nowMs
  }

  release(request: Request): void {
    remove(this.requests, request)
  }

  /** Leaves it alone for a while, and for longer each time. */
  rest(nowMs: number): void {
    if (nowMs < this.restUntilMs) return
    // One that has worked well since its last rest starts afresh.
    if (this.delivered > 8) this.#rests = 0
    this.delivered = 0
    this.restUntilMs = nowMs + backoffMs(REST, ++this.#rests)
  }
}
