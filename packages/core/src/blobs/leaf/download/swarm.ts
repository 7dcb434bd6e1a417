import { sharedController, sleep } from '../../../base/async/abort.ts'
import { equalBytes, MIB } from '../../../base/bytes.ts'
import type { BlobKey, PeerId } from '../../../base/keys.ts'
import type { LruMap } from '../../../base/lru-map.ts'
import type { PooledConnection } from '../../../pool/contract.ts'
import type { LeafLayers } from '../../../routing/deps.ts'
import { between, hasBit } from '../../model/bitfield.ts'
import { HAVE, WINDOW_CHUNKS } from '../../protocol.ts'
import { hintOf, proofOf } from '../key-hint.ts'
import type { Availability } from './availability.ts'
import type { Download, Inquiry } from './download.ts'
import type { Scheduler } from './scheduler.ts'

/** Up to this much, the gateway is done before a direct connection could open. */
export const MAX_BYTES_WITHOUT_HOLDERS = 2 * MIB
const FIRST_HOLDERS = 4
const MAX_HOLDERS = 12
/** While the gateway is still needed, one more holder is tried this often. */
const WIDEN_MS = 500
/** While the gateway is still needed, holders are looked for again, and those that sent nothing make way, this often. */
const SEARCH_MS = 5000
/** The search waits at most this long for our own announcement. */
const ANNOUNCE_MS = 300
/** How long direct connections are expected to open. In a crowd, many handshakes are under way at once. */
const DIAL_PATIENCE_MS = 8000
/** The usual time between two questions to one leaf about one blob. It answers when it has news. */
const NEWS_MS = 100
/** Each open question holds a request, so only this many of the blobs that wait for a source are asked about. */
const MAX_BLOBS_ASKED_ABOUT = WINDOW_CHUNKS
const NONE = new Uint8Array()

interface Contact {
  /** How long its last first answer about a blob took. Undefined until it has given one. */
  answerMs?: number
}

export interface SwarmDeps extends LeafLayers {
  scheduler: Scheduler
  liars: LruMap<PeerId, true>
  /** Something has been learnt that the scheduler may act on. */
  onChange(): void
}

/**
 * The leaves that read what this one reads: one blob, or the files of a folder or a stream. It finds them among the
 * holders of the blob at hand, keeps them from one blob to the next, and follows what they have.
 */
export class Swarm {
  /** Its blobs that are being read, by what the scheduler knows of each. */
  readonly downloads = new Map<Availability, Download>()
  usedAtMs = 0
  readonly #deps: SwarmDeps
  readonly #contacts = new Map<PeerId, Contact>()
  #candidates: PeerId[] = []
  #expectedBytes = 0
  #startedAtMs: number | undefined
  #searchedAtMs = Number.NEGATIVE_INFINITY
  #isSearching = false
  #slots = FIRST_HOLDERS
  #widenedAtMs = 0

  constructor(deps: SwarmDeps) {
    this.#deps = deps
  }

  /** Until then, the gateway is the only source. */
  get hasStarted(): boolean {
    return this.#startedAtMs !== undefined
  }

  /** Counts bytes that are about to be read. Once they add up, other leaves are looked for. */
  expect(bytes: number): void {
    this.usedAtMs = this.#now()
    this.#expectedBytes += bytes
    if (this.hasStarted || this.#expectedBytes <= MAX_BYTES_WITHOUT_HOLDERS) return
    if (this.#deps.nat.canGoDirect) this.#startedAtMs = this.#widenedAtMs = this.#now()
  }

  /** Those who had the blob at an earlier read, and are still connected, serve at once. */
  add(download: Download): void {
    this.downloads.set(download.availability, download)
    for (const peerId of download.availability.reports.keys()) {
      this.introduce(peerId)
      if (!this.#contacts.has(peerId) || !this.#connectionTo(peerId)) download.forget(peerId)
    }
  }

  remove(download: Download): void {
    this.usedAtMs = this.#now()
    this.downloads.delete(download.availability)
  }

  /** Takes on a leaf that has asked about one of the blobs, and so is reading it. */
  introduce(peerId: PeerId): void {
    if (this.hasStarted && this.#contacts.size < MAX_HOLDERS && this.#connectionTo(peerId)) this.#add(peerId)
  }

  drop(peerId: PeerId): void {
    this.#contacts.delete(peerId)
    for (const download of this.downloads.values()) download.forget(peerId)
  }

  /** Call often, while chunks are wanted. */
  step(nowMs: number): void {
    if (this.#startedAtMs === undefined) return
    const { scheduler } = this.#deps
    const inOrder = [...new Set(scheduler.queue.flatMap((it) => this.downloads.get(it.availability) ?? []))]
    const later = new Set(inOrder.filter((it) => it.hasUnasked).slice(MAX_BLOBS_ASKED_ABOUT))
    const next = inOrder.filter((it) => !later.has(it))
    if (!next[0]) return
    const isSearchDue =
      nowMs - this.#searchedAtMs >= SEARCH_MS && scheduler.gateway.heardAtMs >= this.#searchedAtMs
    // The last blob, since the first ones will have come before a connection is open.
    if (isSearchDue && !this.#isSearching) void this.#search((next.at(-1) as Download).key)
    if (nowMs - this.#widenedAtMs >= WIDEN_MS && this.#needsMore()) {
      this.#widenedAtMs = nowMs
      this.#slots = Math.max(FIRST_HOLDERS, Math.min(this.#slots + 1, scheduler.breadth + 2))
    }
    while (this.#candidates.length > 0 && this.#hasSlot(next)) this.#add(this.#candidates.shift() as PeerId)

    const isDialling = [...this.#contacts.values()].some((it) => it.answerMs === undefined)
    const isStarting = nowMs - this.#startedAtMs < DIAL_PATIENCE_MS
    for (const download of next) {
      download.availability.isStarting = isStarting
      download.availability.isExpectingHolders = isStarting && (this.#isSearching || isDialling)
      this.#survey(download, nowMs)
    }
    for (const { availability } of later) availability.isAwaitingReports = this.#contacts.size > 0
  }

  /** Asks the contacts about a blob, and decides whether their first answers are worth waiting for. */
  #survey(download: Download, nowMs: number): void {
    download.survey ??= { atMs: nowMs, controller: sharedController() }
    const { survey, inquiries, availability, pending } = download
    let quickestMs = Number.POSITIVE_INFINITY
    for (const [peerId, contact] of this.#contacts) {
      const inquiry = inquiries.get(peerId) ?? { askAtMs: 0, digest: 0 }
      inquiries.set(peerId, inquiry)
      if (nowMs >= inquiry.askAtMs)
        void this.#ask(download, peerId, contact, inquiry, survey.controller.signal)
      if (!availability.reports.has(peerId)) quickestMs = Math.min(quickestMs, contact.answerMs ?? quickestMs)
    }
    const waitMs = Math.max(quickestMs, nowMs - survey.atMs)
    availability.isAwaitingReports =
      waitMs < Number.POSITIVE_INFINITY && waitMs < this.#deps.scheduler.spareMs(pending, nowMs)
  }

  #needsMore(): boolean {
    const { gateway, downlink } = this.#deps.scheduler
    return gateway.requests.length > 0 && downlink.mix !== 'gateway'
  }

  /** A leaf that neither has nor wants anything that we want takes up no slot. */
  #hasSlot(downloads: Download[]): boolean {
    const useless = [...this.#contacts.keys()].filter((peerId) =>
      downloads.every((it) => it.hasNoUseFor(peerId)),
    )
    return this.#contacts.size < Math.min(MAX_HOLDERS, this.#slots + useless.length)
  }

  #add(peerId: PeerId): void {
    const { context, liars } = this.#deps
    if (peerId === context.id || this.#contacts.has(peerId) || liars.has(peerId)) return
    this.#contacts.set(peerId, {})
  }

  async #search(key: BlobKey): Promise<void> {
    const { context, routing, scheduler } = this.#deps
    const { clock, stopping } = context
    const lastAtMs = this.#searchedAtMs
    this.#isSearching = true
    // Of two readers who start together, one is sure to find the other if each announces before it searches.
    const announced = Promise.race([routing.announced(stopping), sleep(clock, ANNOUNCE_MS, stopping)])
    // Without holders the gateway does it all, so a failed search is no failure.
    const holders = await announced.then(() => routing.holders(key, stopping)).catch(() => [])
    this.#isSearching = false
    this.#searchedAtMs = this.#now()
    const fresh = holders.map((it) => it.peerId).filter((peerId) => !this.#contacts.has(peerId))
    // Those that are connected already can serve at once, unless they were tried before and left over.
    const rank = (peerId: PeerId): number =>
      this.#candidates.includes(peerId) ? 0 : this.#connectionTo(peerId) ? 1 : 2
    this.#candidates = fresh.sort((a, b) => rank(a) - rank(b))
    if (scheduler.downlink.mix !== 'gateway') {
      const idle = [...this.#contacts].filter(
        ([peerId, { answerMs }]) => answerMs !== undefined && scheduler.holder(peerId).heardAtMs < lastAtMs,
      )
      for (const [peerId] of idle.slice(0, fresh.length)) this.drop(peerId)
    }
    this.#deps.onChange()
  }

  /** Connects to a leaf, and learns what it has of a blob: at once the first time, and then when that changes. */
  async #ask(
    download: Download,
    peerId: PeerId,
    contact: Contact,
    inquiry: Inquiry,
    signal: AbortSignal,
  ): Promise<void> {
    const { context, nat, wire, scheduler } = this.#deps
    const { key, chunkCount, inquiries, availability } = download
    const startMs = this.#now()
    inquiry.askAtMs = Number.POSITIVE_INFINITY
    try {
      // Over the relay the bytes would cost the gateway more than sending them itself.
      if (!this.#connectionTo(peerId)) await nat.connectDirectly(peerId, signal)
      const askedAtMs = this.#now()
      // Naming the connection keeps the pool from adding another for the sake of these small requests.
      const options = { signal, failIfBusy: true, connection: this.#connectionTo(peerId) }
      const held = await wire.request(peerId, HAVE, { hint: hintOf(key), unless: inquiry.digest }, options)
      if (inquiries.get(peerId) !== inquiry) return
      if (inquiry.digest === 0) contact.answerMs = this.#now() - askedAtMs
      scheduler.holder(peerId, contact.answerMs)
      const knowsKey = equalBytes(held.proof, proofOf(context.crypto, key, peerId))
      const report = knowsKey ? held : { chunks: NONE, claimed: NONE, wanted: NONE }
      availability.reports.set(peerId, report)
      inquiry.digest = held.digest
      if (!between(0, chunkCount).every((chunk) => hasBit(report.chunks, chunk))) {
        // A report grows with the blob, so those of a large one are asked for less often, and of a small one sooner.
        inquiry.askAtMs = askedAtMs + Math.max(Math.min(NEWS_MS, 5 * chunkCount), chunkCount / 16)
      }
    } catch {
      if (inquiries.get(peerId) === inquiry) this.drop(peerId)
      // The blob came before the answer did. A leaf that has gone silent must not be waited for at every blob.
      else if (inquiry.digest === 0 && contact.answerMs !== undefined)
        contact.answerMs = this.#now() - startMs
    }
    this.#deps.onChange()
  }

  #connectionTo(peerId: PeerId): PooledConnection | undefined {
    return directConnection(this.#deps.pool, peerId)
  }

  #now(): number {
    return this.#deps.context.clock.elapsedMs()
  }
}

export function directConnection(pool: LeafLayers['pool'], peerId: PeerId): PooledConnection | undefined {
  return pool.connections(peerId).find(({ transport }) => transport !== 'relay')
}
