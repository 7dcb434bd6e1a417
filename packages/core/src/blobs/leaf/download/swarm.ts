import { sharedController, sleep } from '../../../base/async/abort.ts'
import type { BlobKey, PeerId } from '../../../base/keys.ts'
import type { LruMap } from '../../../base/lru-map.ts'
import type { PooledConnection } from '../../../pool/contract.ts'
import type { LeafLayers } from '../../../routing/deps.ts'
import { between, hasBit } from '../../model/bitfield.ts'
import type { Manifest } from '../../model/manifest.ts'
import { HAVE, WINDOW_CHUNKS } from '../../protocol.ts'
import { Availability } from './availability.ts'
import type { PendingChunk, Scheduler } from './scheduler.ts'

const FIRST_HOLDERS = 4
const MAX_HOLDERS = 12
/** While the gateway is still needed, one more holder is tried this often. */
const WIDEN_MS = 500
/** Holders are looked for again, and those that sent nothing make way for others, this often. */
const SEARCH_MS = 5000
/** The search waits at most this long for our own announcement. */
const ANNOUNCE_MS = 300
/** How long direct connections are expected to open. In a crowd, many handshakes are under way at once. */
const DIAL_PATIENCE_MS = 8000
/** The least time between two questions to one leaf, which answers when it has news. */
const NEWS_MS = 100
const NONE = new Uint8Array()

interface Contact {
  /** Infinite while it is being asked, and once it has the whole blob. */
  askAtMs: number
  /** Of its last report. */
  digest: number
}

export interface SwarmDeps extends LeafLayers {
  scheduler: Scheduler
  liars: LruMap<PeerId, true>
  /** Something has been learnt that the scheduler may act on. */
  onChange(): void
}

/** Finds the leaves that hold or are reading one blob, connects to them, and follows what they have. */
export class Swarm {
  readonly availability: Availability
  readonly pending = new Set<PendingChunk>()
  /** The chunks that the gateway has been asked for. */
  readonly claimed = new Set<number>()
  /** What the cache holds, so that it is looked up once for all who ask. Cleared when that changes. */
  held: Promise<number[]> | undefined
  /** Reads that have not been closed. */
  readers = 0
  readonly #deps: SwarmDeps
  readonly #key: BlobKey
  readonly #chunkCount: number
  readonly #contacts = new Map<PeerId, Contact>()
  #ending: AbortController | undefined
  #candidates: PeerId[] = []
  #startedAtMs = 0
  #searchedAtMs = Number.NEGATIVE_INFINITY
  #isSearching = false
  #slots = FIRST_HOLDERS
  #widenedAtMs = 0

  constructor(deps: SwarmDeps, { key, chunkCount }: Manifest) {
    this.#deps = deps
    this.#key = key
    this.#chunkCount = chunkCount
    this.availability = new Availability(deps.context.id)
  }

  /**
   * Begins to look for other leaves. Until then, the gateway is the only source. Those that an earlier read of
   * the blob found, and that are still connected, serve at once.
   */
  start(earlier: Availability | undefined): void {
    if (this.#ending) return
    this.#ending = sharedController()
    this.#startedAtMs = this.#widenedAtMs = this.#now()
    for (const [peerId, { chunks }] of earlier?.reports ?? []) {
      this.introduce(peerId)
      if (this.#contacts.has(peerId))
        this.availability.reports.set(peerId, { chunks, claimed: NONE, wanted: NONE })
    }
  }

  stop(): void {
    this.#ending?.abort()
  }

  /** Takes on a leaf that has asked about the blob, and so is reading it. */
  introduce(peerId: PeerId): void {
    if (this.#ending && this.#contacts.size < MAX_HOLDERS && this.#connectionTo(peerId)) this.#add(peerId)
  }

  /** What we wait for, and the next window of chunks, so that readers a little apart divide them alike. */
  wanted(): number[] {
    const chunks = Array.from(this.pending, (it) => it.chunk)
    const next = chunks.reduce((last, chunk) => Math.max(last, chunk + 1), 0)
    return next === 0 ? [] : [...chunks, ...between(next, Math.min(this.#chunkCount, next + WINDOW_CHUNKS))]
  }

  drop(peerId: PeerId): void {
    this.#contacts.delete(peerId)
    this.availability.reports.delete(peerId)
  }

  /** Call often, while chunks are wanted. */
  step(nowMs: number): void {
    const signal = this.#ending?.signal
    if (!signal) return
    const { scheduler } = this.#deps
    if (nowMs - this.#searchedAtMs >= SEARCH_MS && !this.#isSearching) void this.#search(signal)
    if (nowMs - this.#widenedAtMs >= WIDEN_MS && this.#needsMore()) {
      this.#widenedAtMs = nowMs
      this.#slots = Math.max(FIRST_HOLDERS, Math.min(this.#slots + 1, scheduler.breadth + 2))
    }
    while (this.#candidates.length > 0 && this.#hasSlot()) this.#add(this.#candidates.shift() as PeerId)
    for (const [peerId, contact] of this.#contacts) {
      if (nowMs >= contact.askAtMs) void this.#ask(peerId, contact, signal)
    }
    const isFindingHolders = this.#isSearching || this.#contacts.size > this.availability.reports.size
    this.availability.isStarting = nowMs - this.#startedAtMs < DIAL_PATIENCE_MS
    this.availability.isExpectingHolders = isFindingHolders && this.availability.isStarting
  }

  #needsMore(): boolean {
    const { gateway, downlink } = this.#deps.scheduler
    return gateway.requests.length > 0 && downlink.mix !== 'gateway'
  }

  /** A leaf that neither has nor wants anything that we want takes up no slot. */
  #hasSlot(): boolean {
    const chunks = Array.from(this.pending, (it) => it.chunk)
    const useless = [...this.availability.reports.values()].filter(
      (it) => !chunks.some((chunk) => hasBit(it.chunks, chunk) || hasBit(it.wanted, chunk)),
    )
    return this.#contacts.size < Math.min(MAX_HOLDERS, this.#slots + useless.length)
  }

  #add(peerId: PeerId): void {
    const { context, liars } = this.#deps
    if (peerId === context.id || this.#contacts.has(peerId) || liars.has(peerId)) return
    this.#contacts.set(peerId, { askAtMs: 0, digest: 0 })
  }

  async #search(signal: AbortSignal): Promise<void> {
    const { context, routing, scheduler } = this.#deps
    const lastAtMs = this.#searchedAtMs
    this.#isSearching = true
    // Of two readers who start together, one is sure to find the other if each announces before it searches.
    const announced = Promise.race([routing.announced(signal), sleep(context.clock, ANNOUNCE_MS, signal)])
    // Without holders the gateway does it all, so a failed search is no failure.
    const holders = await announced.then(() => routing.holders(this.#key, signal)).catch(() => [])
    this.#isSearching = false
    this.#searchedAtMs = this.#now()
    const fresh = holders.map((it) => it.peerId).filter((peerId) => !this.#contacts.has(peerId))
    // Those that are connected already can serve at once, unless they were tried before and left over.
    const rank = (peerId: PeerId): number =>
      this.#candidates.includes(peerId) ? 0 : this.#connectionTo(peerId) ? 1 : 2
    this.#candidates = fresh.sort((a, b) => rank(a) - rank(b))
    if (this.#needsMore()) {
      const idle = [...this.availability.reports.keys()].filter(
        (it) => scheduler.holder(it).heardAtMs < lastAtMs,
      )
      for (const peerId of idle.slice(0, fresh.length)) this.drop(peerId)
    }
    this.#deps.onChange()
  }

  /** Connects to a leaf, and learns what it has: at once the first time, and then when that changes. */
  async #ask(peerId: PeerId, contact: Contact, signal: AbortSignal): Promise<void> {
    const { nat, wire, scheduler } = this.#deps
    contact.askAtMs = Number.POSITIVE_INFINITY
    try {
      // Over the relay the bytes would cost the gateway more than sending them itself.
      if (!this.#connectionTo(peerId)) await nat.connectDirectly(peerId, signal)
      const askedAtMs = this.#now()
      // Naming the connection keeps the pool from adding another for the sake of these small requests.
      const options = { signal, failIfBusy: true, connection: this.#connectionTo(peerId) }
      const report = await wire.request(peerId, HAVE, { key: this.#key, unless: contact.digest }, options)
      if (this.#contacts.get(peerId) !== contact) return
      if (report.chunks.length + report.wanted.length === 0) throw report
      scheduler.holder(peerId, this.#now() - askedAtMs)
      this.availability.reports.set(peerId, report)
      contact.digest = report.digest
      if (!between(0, this.#chunkCount).every((chunk) => hasBit(report.chunks, chunk))) {
        // A report grows with the blob, so those of a large one are asked for less often.
        contact.askAtMs = askedAtMs + Math.max(NEWS_MS, this.#chunkCount / 16)
      }
    } catch {
      if (this.#contacts.get(peerId) === contact) this.drop(peerId)
    }
    this.#deps.onChange()
  }

  #connectionTo(peerId: PeerId): PooledConnection | undefined {
    return this.#deps.pool.connections(peerId).find(({ transport }) => transport !== 'relay')
  }

  #now(): number {
    return this.#deps.context.clock.elapsedMs()
  }
}
