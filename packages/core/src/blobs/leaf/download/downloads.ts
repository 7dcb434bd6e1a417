// A leaf's downloads. scheduler.ts decides who is asked for which chunk, from what is known of each source
// (source.ts), of the downlink that they share (downlink.ts) and of who has what (availability.ts). None of those does
// I/O. swarm.ts finds the leaves that have a blob, and this file makes the requests.

import { onAbort, sharedController } from '../../../base/async/abort.ts'
import { type Cancel, every } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import { hasCode } from '../../../base/errors.ts'
import type { BlobKey, PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import type { LeafLayers } from '../../../routing/deps.ts'
import type { RequestOptions } from '../../../wire/contract.ts'
import { Scope } from '../../blobs.pb.ts'
import type { ChunkSource, Found, ReadPlan } from '../../deps.ts'
import { chunkLength, chunkPiece, type Manifest, type Piece } from '../../model/manifest.ts'
import { WINDOW_CHUNKS } from '../../protocol.ts'
import { fetchPiece, HashMismatchError, MAX_LIARS } from '../../read/fetch-piece.ts'
import { FairQueue, LONGEST_TURN } from '../fair-queue.ts'
import type { Availability } from './availability.ts'
import { type PendingChunk, type Request, Scheduler } from './scheduler.ts'
import { Swarm, type SwarmDeps } from './swarm.ts'

/** Up to 2 MiB the gateway is done before a direct connection could open. */
const MAX_CHUNKS_WITHOUT_SWARM = 8
/** A stream's reader can use each chunk as it comes, so streams take short turns with one another. */
const STREAM_TURN = 8
const TICK_MS = 40
/** The read's own call has the time limit. */
const UNTIMED = Number.POSITIVE_INFINITY
/** For this many blobs, it is remembered who had what. A video is read a range at a time. */
const RECENT_BLOBS = 8

interface Job extends PendingChunk {
  readonly manifest: Manifest
  readonly swarm: Swarm
  /** Aborts the requests for this chunk that lost the race. */
  readonly controller: AbortController
  gatewayError?: unknown
  progress(): void
  settle(outcome: { data: Uint8Array; winner: Request } | { error: unknown }): void
}

/** Fetches the chunks of all of a leaf's reads, from its gateway and from other leaves at once. */
export class Downloads {
  /** `change`: this peer has stored a chunk of the blob, or has asked its gateway for one. */
  readonly events = new Emitter<{ change: BlobKey }>()
  readonly swarms = new Map<BlobKey, Swarm>()
  readonly #deps: SwarmDeps
  readonly #recent = new LruMap<BlobKey, Availability>(RECENT_BLOBS)
  readonly #queue = new FairQueue()
  #stopTicking: Cancel | undefined
  #isStepDue = false
  #hasMoved = false

  constructor(deps: LeafLayers) {
    const scheduler = new Scheduler(deps.settings.prefer)
    this.#deps = { ...deps, scheduler, liars: new LruMap(MAX_LIARS), onChange: () => this.#stepSoon() }
  }

  async fromGateway<T>(
    piece: Piece<T>,
    options: RequestOptions & { signal: AbortSignal },
  ): Promise<Found<T>> {
    const { gateways, wire } = this.#deps
    const untimed = { ...options, timeoutMs: UNTIMED }
    const { value } = await gateways.ask(
      (peerId) => fetchPiece(wire.request, peerId, piece, {}, untimed),
      options,
    )
    // Without `fromReader`: a leaf caches all that it reads, whoever had it.
    return { value }
  }

  open(manifest: Manifest, { count, isStream, position }: ReadPlan): ChunkSource {
    const { context, nat, scheduler } = this.#deps
    const { key } = manifest
    const swarm = this.swarms.get(key) ?? new Swarm(this.#deps, manifest)
    this.swarms.set(key, swarm)
    swarm.readers++
    const isLarge = count > MAX_CHUNKS_WITHOUT_SWARM && nat.canGoDirect
    if (isLarge) swarm.start(this.#recent.get(key))
    // The first choice is made among a whole window of chunks, or at the next tick if some are in the cache.
    let awaited = isLarge && !isStream ? Math.min(count, WINDOW_CHUNKS) : 0
    const nextTicket = this.#queue.open(count, isStream ? STREAM_TURN : LONGEST_TURN)
    const fetch: ChunkSource['fetch'] = (chunk, signal, progress) =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted()
        const { priority, served } = nextTicket()
        const job: Job = {
          chunk,
          bytes: chunkLength(manifest, chunk),
          priority,
          availability: swarm.availability,
          isStream,
          position,
          requests: [],
          failed: new Set(),
          manifest,
          swarm,
          controller: sharedController(),
          progress,
          settle: (outcome) => {
            if (!swarm.pending.delete(job)) return
            const winner = 'winner' in outcome ? outcome.winner : undefined
            const hasLosers = job.requests.some((it) => it !== winner)
            scheduler.remove(job, context.clock.elapsedMs(), winner)
            off()
            if (hasLosers) job.controller.abort()
            if ('data' in outcome) {
              served()
              resolve({ value: outcome.data })
            } else {
              swarm.claimed.delete(chunk)
              reject(outcome.error)
            }
            this.#tidy(key, swarm)
          },
        }
        const off = onAbort(signal, (error) => job.settle({ error }))
        swarm.pending.add(job)
        scheduler.add(job)
        this.#stopTicking ??= every(context.clock, TICK_MS, () => this.#tick())
        if (--awaited <= 0) this.#stepSoon()
      })
    return {
      fetch,
      stored: () => {
        swarm.held = undefined
        this.events.emit('change', key)
      },
      close: () => {
        swarm.readers--
        this.#tidy(key, swarm)
      },
    }
  }

  #tidy(key: BlobKey, swarm: Swarm): void {
    if (swarm.readers === 0 && swarm.pending.size === 0 && this.swarms.get(key) === swarm) {
      this.swarms.delete(key)
      swarm.stop()
      if (swarm.availability.reports.size > 0) this.#recent.set(key, swarm.availability)
    }
    if (this.#deps.scheduler.queue.length > 0) this.#stepSoon()
    else {
      this.#stopTicking?.()
      this.#stopTicking = undefined
    }
  }

  #tick(): void {
    const jobs = this.#deps.scheduler.queue as Job[]
    // A chunk that waits for its turn while others arrive has not stalled.
    if (this.#hasMoved) for (const job of jobs) if (job.requests.length === 0) job.progress()
    this.#hasMoved = false
    this.#stepSoon()
  }

  /** Once for all that happens in one turn, so that a read's first chunks are planned together. */
  #stepSoon(): void {
    if (this.#isStepDue) return
    this.#isStepDue = true
    Promise.resolve().then(() => {
      this.#isStepDue = false
      this.#step()
    })
  }

  #step(): void {
    const { context, scheduler } = this.#deps
    const nowMs = context.clock.elapsedMs()
    for (const swarm of this.swarms.values()) if (swarm.pending.size > 0) swarm.step(nowMs)
    for (const request of scheduler.assign(nowMs)) void this.#request(request)
    const hopeless = (scheduler.queue as Job[]).filter((job) => job.gatewayError && scheduler.isHopeless(job))
    for (const job of hopeless) job.settle({ error: job.gatewayError })
  }

  async #request(request: Request): Promise<void> {
    const { context, wire, scheduler } = this.#deps
    const job = request.pending as Job
    const { peerId } = request.source
    const piece = chunkPiece(context.crypto, job.manifest, job.chunk)
    const onTransfer = (receivedBytes: number): void => {
      scheduler.received(request, receivedBytes, context.clock.elapsedMs())
      this.#hasMoved = true
      job.progress()
    }
    const options = { signal: job.controller.signal, timeoutMs: UNTIMED, onTransfer }
    if (!peerId) {
      job.swarm.claimed.add(job.chunk)
      this.events.emit('change', piece.key)
    }
    try {
      const { value: data } = await (peerId
        ? fetchPiece(wire.request, peerId, piece, { scope: Scope.LOCAL }, options)
        : this.fromGateway(piece, options))
      onTransfer(data.length)
      job.settle({ data, winner: request })
    } catch (error) {
      scheduler.failed(request, hasCode(error, 'RATE_LIMITED'))
      if (!peerId) job.gatewayError = error
      else if (error instanceof HashMismatchError || !options.signal.aborted)
        this.#holderFailed(peerId, job, error)
      this.#stepSoon()
    }
  }

  #holderFailed(peerId: PeerId, { swarm }: Job, error: unknown): void {
    const { context, scheduler, liars } = this.#deps
    if (error instanceof HashMismatchError) {
      liars.set(peerId, true)
      for (const each of this.swarms.values()) each.drop(peerId)
    } else if (hasCode(error, 'RATE_LIMITED')) scheduler.holder(peerId).rest(context.clock.elapsedMs())
    else if (!hasCode(error, 'NOT_FOUND')) swarm.drop(peerId)
  }
}
