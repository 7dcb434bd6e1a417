import { KIB } from '../../../base/bytes.ts'
import type { PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import { insertByPriority, remove } from '../../../base/sorted.ts'
import { CHUNK_BYTES } from '../../model/manifest.ts'
import { WINDOW_CHUNKS } from '../../protocol.ts'
import type { Availability } from './availability.ts'
import { Downlink, type Mix, TOP_UP_RATE } from './downlink.ts'
import { RateMeter } from './rate-meter.ts'
import { type RequestProgress, Source } from './source.ts'

// Rates are in bytes a millisecond.
/** Assumed until something has arrived: 256 kbit/s. */
const FIRST_RATE = 32
/** A holder that has sent nothing yet is taken to have this share of the downlink. */
const FIRST_SHARE = 1 / 4
/** Past two, a downlink gets one more busy source for each such rate. More would only delay the first chunk. */
const RATE_PER_SOURCE = (48 * KIB) / 1000
/** A holder that has been idle this long is measured afresh. */
const STALE_MS = 10_000
const MAX_SOURCES = 256
const MAX_HOLDER_REQUESTS = 16
/** A near gateway is asked for more only once it owes no more than this. */
const REFILL_BYTES = (3 / 4) * WINDOW_CHUNKS * CHUNK_BYTES
/** How many of the waiting chunks one decision looks at. */
const HORIZON = 2 * WINDOW_CHUNKS
/** While there is other work, a late chunk gets this much longer before it is asked for twice. */
const LATE_MS = 2000
/** The most that a blob waits to hear what connected leaves have: with time to spare, and without. */
const REPORTS_MS = { patient: 1500, pressing: 500 }
/** Beside the gateway, that wait may be only this share of the time that the waiting chunks take. */
const REPORTS_SHARE = 1 / 4
/** About how long a chunk takes to spread from one reader to a crowd, over home uplinks. */
const SPREAD_MS = 2000

/** A chunk that a read waits for. */
export interface PendingChunk {
  readonly chunk: number
  readonly bytes: number
  /** Lowest goes first. */
  readonly priority: number
  readonly availability: Availability
  readonly isStream: boolean
  /** Its read is too short to have chunks that are needed only later. */
  readonly isShort?: boolean
  /** When the app needs it, if that is known. Until then the gateway is spared, however much faster it is. */
  readonly dueAtMs?: number | undefined
  /** The chunk that the read will hand to the app next. */
  position(): number
  readonly requests: Request[]
  readonly failed: Set<Source<Request>>
  /** When another reader was first seen to be fetching it. */
  claimedAtMs?: number
}

export interface Request extends RequestProgress {
  readonly pending: PendingChunk
  readonly source: Source<Request>
  /** Its chunk has time to spare, so the holder may put it off. */
  readonly isPatient: boolean
}

type Sender = Source<Request>

/**
 * Decides which source is asked for which chunk, and when, for all the reads of one peer. Each source owes
 * what it delivers in a couple of round trips. A chunk goes to the source that would complete it first
 * (earliest completion first, as in multipath TCP), or to a holder if that is in time. One that is late is
 * asked for twice (hedging). It does no I/O.
 */
export class Scheduler {
  readonly gateway: Sender = new Source(undefined, 0)
  readonly downlink: Downlink
  /** All the chunks that reads wait for, by priority. */
  readonly queue: PendingChunk[] = []
  readonly #sparesGateway: boolean
  readonly #holders = new LruMap<PeerId, Sender>(MAX_SOURCES)
  readonly #busy = new Set<Sender>()
  #nowMs = 0
  #isWaiting = false
  #isBatching = false
  /** Of the holders that are sending, together. */
  #holdersRate = 0
  #made: Request[] = []

  constructor(prefer: 'speed' | 'peers') {
    this.#sparesGateway = prefer === 'peers'
    this.downlink = new Downlink(this.#sparesGateway)
  }

  /** How many sources this downlink is worth using at once. */
  get breadth(): number {
    return 2 + Math.floor(this.#downlinkRate() / RATE_PER_SOURCE)
  }

  /** What is known of a holder, from all the blobs that it has sent. The latency is for one that is new. */
  holder(peerId: PeerId, latencyMs = 0): Sender {
    const source = this.#holders.get(peerId) ?? new Source<Request>(peerId, latencyMs)
    if (!this.#holders.has(peerId)) this.#holders.set(peerId, source)
    return source
  }

  /** How long the chunks of one blob may wait to hear what other leaves have. */
  spareMs(chunks: Iterable<PendingChunk>, nowMs: number): number {
    this.#nowMs = nowMs
    if ([...chunks].some((it) => this.#leadMs(it) > 0)) return REPORTS_MS.patient
    const { mix } = this.downlink
    // Where holders are tried alone, the time that is lost counts against them.
    if (mix === 'holders') return REPORTS_MS.pressing
    const bytes = mix === 'gateway' ? 0 : bytesOf(this.queue.slice(0, HORIZON))
    return Math.min(REPORTS_MS.pressing, (REPORTS_SHARE * bytes) / this.#downlinkRate())
  }

  add(pending: PendingChunk): void {
    insertByPriority(this.queue, pending)
  }

  /** Nobody waits for the chunk any more. With `winner`, because that request has delivered it. */
  remove(pending: PendingChunk, nowMs: number, winner?: Request): void {
    this.#nowMs = nowMs
    remove(this.queue, pending)
    if (this.queue.length === 0) this.#isWaiting = false
    if (winner) winner.source.delivered++
    for (const request of [...pending.requests]) {
      const { source } = request
      if (winner && request !== winner && source.peerId && this.#isOverdue(request)) source.rest(nowMs)
      this.#release(request)
    }
  }

  /** This much of a request has arrived so far. */
  received(request: Request, receivedBytes: number, nowMs: number): void {
    const { source, pending } = request
    const bytes = request.leftBytes - Math.max(0, pending.bytes - receivedBytes)
    if (bytes <= 0 || !pending.requests.includes(request)) return
    const busy: Mix = !this.#busy.has(this.gateway) ? 'holders' : this.#busy.size > 1 ? 'both' : 'gateway'
    source.received(request, bytes, nowMs)
    this.downlink.received(bytes, source === this.gateway, busy, nowMs)
  }

  /** With `mayRetry`, the source may be asked for this chunk again. */
  failed(request: Request, mayRetry: boolean): void {
    this.#release(request)
    if (!mayRetry) request.pending.failed.add(request.source)
  }

  /** Whether the gateway has failed to give the chunk, and no holder is left to ask. */
  isHopeless(pending: PendingChunk): boolean {
    const isDead = pending.failed.has(this.gateway) && pending.requests.every((it) => this.#isOverdue(it))
    return isDead && this.#holdersOf(pending).length === 0
  }

  /** The requests to make now. They count as made. */
  assign(nowMs: number): Request[] {
    this.#nowMs = nowMs
    this.#made = []
    this.#isBatching = this.#hasPlenty(this.gateway)
    const sending = [...this.#busy].filter((it) => it.peerId && it.meter.rate)
    const rates = sending.map((it) => it.meter.rate as number)
    this.#holdersRate = rates.reduce((sum, it) => sum + it, 0)
    const waiting: PendingChunk[] = []
    for (const pending of this.queue)
      if (pending.requests.length === 0 && waiting.push(pending) === HORIZON) break
    this.#hedge(waiting)
    const holders = new Map(waiting.map((pending) => [pending, this.#holdersOf(pending)]))
    const offered = new Set([...holders.values(), sending].flat().filter((it) => it.meter.rate)).size
    this.downlink.update(nowMs, this.#isWaiting, { gateway: this.#gatewayRate(), holders: rates, offered })
    const pressing = this.#assignPatient(waiting, holders).filter(
      (pending) => !pending.availability.isAwaitingReports || holders.get(pending)?.length,
    )
    const isScarce = (pending: PendingChunk): boolean =>
      !pending.failed.has(this.gateway) &&
      (this.downlink.mix === 'gateway' && !this.#isSilent(this.gateway)
        ? true
        : holders.get(pending)?.length === 0 && !this.#isClaimed(pending))
    const scarce = pressing.filter(isScarce)
    const shared = pressing.filter((pending) => !scarce.includes(pending))
    this.#assignScarce(scarce)
    this.#assignShared(shared, holders, scarce)
    this.#isWaiting =
      ([...this.#busy].some((it) => it.peerId) || (this.#busy.size === 0 && waiting.length > 0)) &&
      this.queue.some((it) => it.chunk <= it.position() && this.#leadMs(it) === 0)
    return this.#made
  }

  /**
   * A chunk with time to spare is left to holders, or to the reader to whom it falls, for as long as the gateway
   * could still deliver it by its deadline. Returns the other chunks.
   */
  #assignPatient(chunks: PendingChunk[], holders: Map<PendingChunk, Sender[]>): PendingChunk[] {
    const gatewayMs = this.#doneInMs(this.gateway, bytesOf(chunks))
    const patient = new Set(
      chunks.filter((it) => this.#leadMs(it) > gatewayMs && !it.failed.has(this.gateway)),
    )
    const planned = new Map<Sender, number>()
    const order = ({ availability, chunk }: PendingChunk): number => availability.order(chunk)
    for (const pending of [...patient].sort((a, b) => order(a) - order(b))) {
      const { availability, chunk } = pending
      const leadMs = this.#leadMs(pending)
      const isCrowded = availability.with('wanted', chunk).length > 0
      const doneInMs = (it: Sender): number => this.#doneInMs(it, pending.bytes + (planned.get(it) ?? 0))
      // In a crowd a holder's rate says how busy it was, so any that is free will do.
      const best = least(
        holders.get(pending)?.filter((it) => !isCrowded || it.requests.length === 0) ?? [],
        doneInMs,
      )
      if (leadMs < SPREAD_MS && availability.needsSecondSource(chunk) && this.#hasRoom(this.gateway)) {
        this.#ask(this.gateway, pending)
      } else if (!best) {
        if (availability.fallsToUs(chunk)) patient.delete(pending)
      } else if (!isCrowded && doneInMs(best) > leadMs) patient.delete(pending)
      else if (this.#hasRoom(best)) this.#ask(best, pending, true)
      else planned.set(best, (planned.get(best) ?? 0) + pending.bytes)
    }
    return chunks.filter((it) => !patient.has(it))
  }

  /** What only the gateway can give comes first for it. Readers who come together each take their own part. */
  #assignScarce(chunks: PendingChunk[]): void {
    if (!this.#hasRoom(this.gateway)) return
    const isSlow = this.#rate(this.gateway) < TOP_UP_RATE
    const ranked = chunks.map((pending, index) => ({
      pending,
      index,
      // Scattering the chunks of short reads would finish those reads out of their order.
      deferral: pending.availability.deferral(pending.chunk, isSlow && !pending.isStream && !pending.isShort),
    }))
    ranked.sort((a, b) => a.index + a.deferral - b.index - b.deferral)
    for (const { pending } of ranked) {
      if (!this.#hasRoom(this.gateway)) return
      const { availability, chunk } = pending
      // A holder that is resting still counts, or one late chunk would hand the whole read to the gateway.
      const hasHolder = availability.isExpectingHolders || availability.with('chunks', chunk).length > 0
      const isOurs = !hasHolder && availability.deferral(chunk, false) === 0
      if (isOurs || this.downlink.mayTopUp) this.#ask(this.gateway, pending)
    }
  }

  /** Plans all the chunks in order, and makes those requests of the plan for which a source has room now. */
  #assignShared(chunks: PendingChunk[], holders: Map<PendingChunk, Sender[]>, scarce: PendingChunk[]): void {
    const { gateway, downlink } = this
    const scarceBytes = bytesOf(scarce.filter((it) => it.requests.length === 0))
    const planned = new Map([[gateway, this.#sparesGateway ? 0 : scarceBytes]])
    const doneInMs = (source: Sender, bytes: number): number =>
      this.#doneInMs(source, bytes + (planned.get(source) ?? 0))
    for (const pending of chunks) {
      const able = holders.get(pending)?.filter((it) => this.#busy.has(it) || this.#mayAddSource()) ?? []
      // Short reads have no chunk that can wait, so holders that could fill the downlink would never be measured.
      const untried = able.find((it) => !it.meter.rate && it.requests.length === 0)
      if (untried && pending.isShort && downlink.couldBeFilledBy(able.length)) {
        this.#ask(untried, pending)
        continue
      }
      let best = least(able, (it) => doneInMs(it, pending.bytes))
      if (
        downlink.mix !== 'holders' &&
        downlink.mayTopUp &&
        !pending.failed.has(gateway) &&
        !this.#isSilent(gateway)
      ) {
        const holderMs = best ? doneInMs(best, pending.bytes) : Number.POSITIVE_INFINITY
        if (holderMs > Math.max(this.#dueMs(pending) / 2, doneInMs(gateway, pending.bytes))) best = gateway
      }
      if (!best) continue
      if (this.#hasRoom(best)) this.#ask(best, pending)
      else planned.set(best, (planned.get(best) ?? 0) + pending.bytes)
    }
  }

  /** Asks a second source for a chunk that is late, but not for one that only shares a full downlink with others. */
  #hedge(waiting: PendingChunk[]): void {
    if (this.#holders.size === 0) return
    const roomRate = this.downlink.roomForGateway(this.#holdersRate)
    const owedBytes = [...this.#busy].reduce((sum, it) => sum + this.#owedBytes(it), 0)
    // Estimates are rough, but on a downlink that is mostly idle a needless request delays nothing.
    const margin = !this.#busy.has(this.gateway) && roomRate > this.#downlinkRate() / 2 ? 1 : 2
    const chunks = new Set([...this.#busy].flatMap((source) => source.requests.map((it) => it.pending)))
    for (const pending of [...chunks].sort((a, b) => a.chunk - b.chunk)) {
      const leftMs = Math.min(...pending.requests.map((it) => this.#leftMs(it)))
      if (this.#leadMs(pending) > 0 && !pending.requests.every((it) => this.#isOverdue(it))) {
        this.#rescue(pending, leftMs)
        continue
      }
      const hasOtherWork = waiting.some(
        (it) => it.availability === pending.availability || (it.isShort && pending.isShort),
      )
      const spareMs = hasOtherWork ? (leftMs - LATE_MS) / 4 : leftMs
      const drainMs = owedBytes / this.#downlinkRate()
      if (spareMs <= Math.max(drainMs, this.#dueMs(pending))) continue
      const others = [...this.#holdersOf(pending), this.gateway].filter(
        (source) => !pending.failed.has(source) && !pending.requests.some((it) => it.source === source),
      )
      const best = least(others, (it) => this.#doneInMs(it, pending.bytes))
      if (!best || spareMs <= drainMs + margin * this.#doneInMs(best, pending.bytes)) continue
      if (hasOtherWork ? best.requests.length < MAX_HOLDER_REQUESTS : this.#hasRoom(best))
        this.#ask(best, pending)
    }
  }

  /** A chunk that is on its way from a holder is asked of the gateway too only at the last moment before its deadline. */
  #rescue(pending: PendingChunk, leftMs: number): void {
    const { gateway } = this
    if (pending.failed.has(gateway) || pending.requests.some((it) => it.source === gateway)) return
    const gatewayMs = this.#doneInMs(gateway, pending.bytes)
    if (this.#leadMs(pending) < gatewayMs && leftMs > 2 * gatewayMs) this.#ask(gateway, pending)
  }

  #ask(source: Sender, pending: PendingChunk, isPatient = false): void {
    const request = { pending, source, isPatient, leftBytes: pending.bytes, heardAtMs: this.#nowMs }
    this.downlink.asked(pending.bytes, source === this.gateway, this.#busy.size === 0, this.#nowMs)
    source.asked(request, this.#nowMs)
    pending.requests.push(request)
    this.#busy.add(source)
    this.#made.push(request)
  }

  #release(request: Request): void {
    const { source, pending } = request
    remove(pending.requests, request)
    source.release(request)
    if (source.requests.length === 0) this.#busy.delete(source)
  }

  #holdersOf({ availability, chunk, failed }: PendingChunk): Sender[] {
    const sources = availability.with('chunks', chunk).map((peerId) => this.holder(peerId))
    return sources.filter((it) => !failed.has(it) && this.#nowMs >= it.restUntilMs && !this.#isSilent(it))
  }

  /** A claim is believed for as long as a few chunks take from the gateway, since the reader may be lying. */
  #isClaimed(pending: PendingChunk): boolean {
    // One with a deadline has waited as long as it could.
    if (pending.dueAtMs !== undefined) return false
    if (pending.availability.with('claimed', pending.chunk).length === 0) return false
    pending.claimedAtMs ??= this.#nowMs
    return this.#nowMs - pending.claimedAtMs < LATE_MS + (2 * CHUNK_BYTES) / this.#rate(this.gateway)
  }

  /** Requests that go together cost both ends less. So a window of many round trips is refilled in batches. */
  #hasPlenty(source: Sender): boolean {
    return this.#owedBytes(source) > Math.max(REFILL_BYTES, 3 * source.latencyMs * this.#rate(source))
  }

  #hasRoom(source: Sender): boolean {
    if (this.#isBatching && !source.peerId) return false
    // A holder earns its window, since one that is capped may send its first chunk at once.
    const most = source.peerId ? Math.min(MAX_HOLDER_REQUESTS, 1 + source.delivered) : WINDOW_CHUNKS
    if (source.requests.length >= most) return false
    const windowBytes = source.meter.rate ? source.windowBytes(source.meter.rate) : 2 * CHUNK_BYTES
    return this.#owedBytes(source) < windowBytes
  }

  #mayAddSource(): boolean {
    const { breadth } = this
    return this.#busy.size < breadth || [...this.#busy].filter((it) => !this.#isSilent(it)).length < breadth
  }

  /** Not counting what is overdue: a chunk that the gateway is searching for must not hold up other reads. */
  #owedBytes(source: Sender, last?: Request): number {
    const overdueAtMs = this.#nowMs - this.#patienceMs(source)
    let bytes = 0
    for (const request of source.requests) {
      if (request.heardAtMs >= overdueAtMs || request === last) bytes += request.leftBytes
      if (request === last) break
    }
    return bytes
  }

  #doneInMs(source: Sender, moreBytes: number): number {
    const rate = source.peerId ? this.#rate(source) : this.#gatewayRate()
    return source.latencyMs + (this.#owedBytes(source) + moreBytes) / rate
  }

  /**
   * The longer a request has been silent, the longer it is expected to stay so. On a full downlink its first bytes
   * can take seconds, which says little of the rest, so it is credited with its rate since then.
   */
  #leftMs(request: Request): number {
    const { source, pending, leftBytes, startedAtMs = 0 } = request
    const silentMs = this.#isOverdue(request) ? this.#nowMs - request.heardAtMs : 0
    const ownRate = (pending.bytes - leftBytes) / (1 + this.#nowMs - startedAtMs)
    return 4 * silentMs + this.#owedBytes(source, request) / Math.max(ownRate, this.#rate(source))
  }

  /** How long until the app needs a chunk, at the earliest. */
  #dueMs(pending: PendingChunk): number {
    const aheadBytes = Math.max(0, pending.chunk - pending.position()) * CHUNK_BYTES
    return Math.max(aheadBytes / this.#downlinkRate(), this.#leadMs(pending))
  }

  /** How long until its deadline. Zero without one. */
  #leadMs({ dueAtMs = 0 }: PendingChunk): number {
    return Math.max(0, dueAtMs - this.#nowMs)
  }

  #isOverdue({ source, heardAtMs }: Request): boolean {
    return this.#nowMs - heardAtMs > this.#patienceMs(source)
  }

  #isSilent(source: Sender): boolean {
    return source.requests.length > 0 && this.#nowMs - source.heardAtMs > this.#patienceMs(source)
  }

  #patienceMs(source: Sender): number {
    return source.patienceMs(this.#rate(source), this.#downlinkRate())
  }

  #rate(source: Sender): number {
    const isStale = source.peerId && source.requests.length === 0 && this.#nowMs - source.heardAtMs > STALE_MS
    if (isStale && source.meter.rate) source.meter = new RateMeter()
    return source.meter.rate ?? (source.peerId ? FIRST_SHARE * this.#downlinkRate() : FIRST_RATE)
  }

  /** Its own rate may date from a full downlink, so it is credited with what the holders leave if that is more. */
  #gatewayRate(): number {
    const rate = Math.max(this.#rate(this.gateway), this.downlink.roomForGateway(this.#holdersRate))
    return this.#sparesGateway ? Math.min(rate, TOP_UP_RATE) : rate
  }

  #downlinkRate(): number {
    return Math.max(this.downlink.rate, this.#gatewayRate())
  }
}

function bytesOf(chunks: readonly PendingChunk[]): number {
  return chunks.reduce((sum, it) => sum + it.bytes, 0)
}

function least<T>(items: readonly T[], cost: (item: T) => number): T | undefined {
  const costs = items.map(cost)
  return items[costs.indexOf(Math.min(...costs))]
}
