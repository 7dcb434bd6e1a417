// A leaf's downloads. scheduler.ts decides who is asked for which chunk, from what is known of each source
// (source.ts), of the downlink that they share (downlink.ts) and of who has what (availability.ts). None of those does
// I/O. swarm.ts finds the leaves that have a blob, or others of its folder or stream. download.ts is the state of one
// blob, and this file makes the requests.

import { onAbort, sharedController } from '../../../base/async/abort.ts'
import { type Cancel, every } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import { hasCode } from '../../../base/errors.ts'
import type { BlobKey, PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import type { LeafLayers } from '../../../routing/deps.ts'
import type { RequestOptions } from '../../../wire/contract.ts'
import { Scope } from '../../blobs.pb.ts'
import type { ChunkSource, Found, Origin, ReadPlan, Supply } from '../../deps.ts'
import { between } from '../../model/bitfield.ts'
import {
  CHUNK_BYTES,
  chunkLength,
  chunkPiece,
  INLINE_BYTES,
  type Manifest,
  manifestPiece,
  type Piece,
} from '../../model/manifest.ts'
import { WINDOW_CHUNKS } from '../../protocol.ts'
import { fetchPiece, HashMismatchError, MAX_LIARS } from '../../read/fetch-piece.ts'
import { pieceOverHttp } from '../../read/over-http.ts'
import { FairQueue, LONGEST_TURN } from '../fair-queue.ts'
import { hintOf } from '../key-hint.ts'
import { Download } from './download.ts'
import { type PendingChunk, type Request, Scheduler } from './scheduler.ts'
import { directConnection, MAX_BYTES_WITHOUT_HOLDERS, Swarm, type SwarmDeps } from './swarm.ts'

/** A stream's reader can use each chunk as it comes, so streams take short turns with one another. */
const STREAM_TURN = 8
const TICK_MS = 40
/** The read's own call has the time limit. */
const UNTIMED = Number.POSITIVE_INFINITY
/** For this many blobs, it is remembered who had what, and which swarm a leaf that asks about them belongs to. */
const RECENT_BLOBS = 32
const MAX_SWARMS = 32
/** A swarm that has been idle for as long as its connections last starts afresh. */
const SWARM_IDLE_MS = 60_000
/** The swarm of the small blobs that belong to no folder or stream. */
const LOOSE = ''
/** With `prefer: 'peers'`, how long a small read waits for holders. */
const SPARING_MS = 2000
/** A holder that has put a patient request off is asked again after this long. */
const PUT_OFF_MS = 50

interface Entry {
  readonly download: Download
  readonly swarm: Swarm
}

interface Job extends PendingChunk, Entry {
  readonly piece: Piece<unknown>
  readonly origin: Origin | undefined
  /** Aborts the requests for this chunk that lost the race. */
  readonly controller: AbortController
  gatewayError?: unknown
  progress(): void
  settle(outcome: { value: unknown; winner: Request } | { error: unknown }): void
}

/** One read of one blob. */
interface Read extends Required<Omit<ChunkSource, 'fetch'>> {
  fetch<T>(piece: Piece<T>, bytes: number, signal: AbortSignal, progress: () => void): Promise<Found<T>>
}

/** Fetches the chunks of all of a leaf's reads, from its gateway and from other leaves at once. */
export class Downloads {
  /** `change`: this peer has begun to read the blob, has stored a chunk of it, or has asked its gateway for one. */
  readonly events = new Emitter<{ change: BlobKey }>()
  readonly #deps: SwarmDeps
  readonly #swarms = new LruMap<string, Swarm>(MAX_SWARMS)
  /** These two are by the hint of the key, which is how other leaves ask. */
  readonly #open = new Map<string, Entry>()
  readonly #recent = new LruMap<string, Entry>(RECENT_BLOBS)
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
    const { gateways, wire, http } = this.#deps
    const early = http?.isInUse ? await pieceOverHttp(http, piece, options) : undefined
    if (early !== undefined) return { value: early }
    const untimed = { ...options, timeoutMs: UNTIMED }
    const { value } = await gateways.ask(
      (peerId) => fetchPiece(wire.request, peerId, piece, {}, untimed),
      options,
    )
    // Without `fromReader`: a leaf caches all that it reads, whoever had it.
    return { value }
  }

  /** A blob that is known to be all in its manifest is fetched as a chunk is, so that holders serve it too. */
  manifest(
    key: BlobKey,
    signal: AbortSignal,
    progress: () => void,
    supply?: Supply,
  ): Promise<Found<Manifest>> {
    const piece = manifestPiece(this.#deps.context.crypto, key)
    if (supply?.size !== undefined && supply.size <= INLINE_BYTES) {
      const swarm = this.#swarmFor(supply.swarm, supply.size, supply)
      if (swarm.hasStarted || supply.origin) {
        const read = this.#begin(key, 1, swarm, { count: 1, isStream: false, position: () => 0, supply })
        return read.fetch(piece, Math.max(1, supply.size), signal, progress).finally(read.close)
      }
    }
    return this.fromGateway(piece, { signal, onTransfer: progress })
  }

  open(manifest: Manifest, plan: ReadPlan): ChunkSource {
    const { key, size, chunkCount } = manifest
    const name = plan.supply?.swarm ?? (size > MAX_BYTES_WITHOUT_HOLDERS ? key : LOOSE)
    const swarm = this.#swarmFor(name, Math.min(size, plan.count * CHUNK_BYTES), plan.supply)
    const read = this.#begin(key, chunkCount, swarm, plan)
    const fetch: ChunkSource['fetch'] = (chunk, ...rest) =>
      read.fetch(
        chunkPiece(this.#deps.context.crypto, manifest, chunk),
        chunkLength(manifest, chunk),
        ...rest,
      )
    return { ...read, fetch }
  }

  /** The blob with this hint, if it is being read or has just been. `asker` is reading it too, and joins its swarm. */
  askedAbout(hint: string, asker: PeerId): Download | undefined {
    const entry = this.#open.get(hint) ?? this.#recent.get(hint)
    entry?.swarm.introduce(asker)
    return entry?.download
  }

  #swarmFor(name: string, bytes: number, supply: Supply | undefined): Swarm {
    const known = this.#swarms.get(name)
    const idleMs = known?.downloads.size ? 0 : this.#deps.context.clock.elapsedMs() - (known?.usedAtMs ?? 0)
    const swarm = known && idleMs < SWARM_IDLE_MS ? known : new Swarm(this.#deps)
    this.#swarms.set(name, swarm)
    // A deadline is a player's, which will go on reading.
    swarm.expect(supply?.dueAtMs === undefined ? bytes : Number.POSITIVE_INFINITY)
    return swarm
  }

  #begin(
    key: BlobKey,
    chunkCount: number,
    ownSwarm: Swarm,
    { count, isStream, position, supply }: ReadPlan,
  ): Read {
    const { context, settings, scheduler } = this.#deps
    const hint = hintOf(key)
    const entry = this.#open.get(hint) ?? {
      download: this.#recent.get(hint)?.download ?? new Download(context.id, key, chunkCount),
      swarm: ownSwarm,
    }
    const { download, swarm } = entry
    if (!this.#open.has(hint)) swarm.add(download)
    this.#open.set(hint, entry)
    download.readers++
    const isLarge = count * CHUNK_BYTES > MAX_BYTES_WITHOUT_HOLDERS
    const isSparing = settings.prefer === 'peers' && !isLarge
    const dueAtMs = supply?.dueAtMs ?? (isSparing ? context.clock.elapsedMs() + SPARING_MS : undefined)
    // The first choice is made among a whole window of chunks, or at the next tick if some are in the cache.
    let awaited = isLarge && swarm.hasStarted && !isStream ? Math.min(count, WINDOW_CHUNKS) : 0
    const nextTicket = this.#queue.open(count, isStream ? STREAM_TURN : LONGEST_TURN)
    const fetch: Read['fetch'] = (piece, bytes, signal, progress) =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted()
        const { chunk = 0 } = piece
        const { priority, served } = nextTicket()
        const job: Job = {
          ...entry,
          chunk,
          bytes,
          priority,
          availability: download.availability,
          isStream,
          isShort: !isLarge,
          dueAtMs,
          position,
          requests: [],
          failed: new Set(),
          piece,
          origin: supply?.origin,
          controller: sharedController(),
          progress,
          settle: (outcome) => {
            if (!download.pending.delete(job)) return
            const winner = 'winner' in outcome ? outcome.winner : undefined
            const hasLosers = job.requests.some((it) => it !== winner)
            scheduler.remove(job, context.clock.elapsedMs(), winner)
            off()
            if (hasLosers) job.controller.abort()
            if ('value' in outcome) {
              served()
              resolve({ value: outcome.value as never })
            } else {
              download.claimed.delete(chunk)
              reject(outcome.error)
            }
            this.#tidy(entry)
          },
        }
        const off = onAbort(signal, (error) => job.settle({ error }))
        if (download.pending.add(job).size === 1) this.events.emit('change', key)
        scheduler.add(job)
        this.#stopTicking ??= every(context.clock, TICK_MS, () => this.#tick())
        if (--awaited <= 0) this.#stepSoon()
      })
    return {
      fetch,
      stored: () => {
        download.held = undefined
        this.events.emit('change', key)
      },
      close: () => {
        download.readers--
        this.#tidy(entry)
      },
    }
  }

  #tidy(entry: Entry): void {
    const { download, swarm } = entry
    const hint = hintOf(download.key)
    if (download.readers === 0 && download.pending.size === 0 && this.#open.get(hint) === entry) {
      this.#open.delete(hint)
      this.#recent.set(hint, entry)
      swarm.remove(download)
      download.rest()
    }
    if (this.#deps.scheduler.queue.length > 0) this.#stepSoon()
    else {
      this.#stopTicking?.()
      this.#stopTicking = undefined
    }
  }

  #activeSwarms(): Set<Swarm> {
    return new Set(Array.from(this.#open.values(), (it) => it.swarm))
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
    for (const swarm of this.#activeSwarms()) swarm.step(nowMs)
    for (const request of scheduler.assign(nowMs)) void this.#request(request)
    const hopeless = (scheduler.queue as Job[]).filter((job) => job.gatewayError && scheduler.isHopeless(job))
    for (const job of hopeless) job.settle({ error: job.gatewayError })
  }

  async #request(request: Request): Promise<void> {
    const { context, wire, scheduler } = this.#deps
    const job = request.pending as Job
    const { peerId } = request.source
    const onTransfer = (receivedBytes: number): void => {
      scheduler.received(request, receivedBytes, context.clock.elapsedMs())
      this.#hasMoved = true
      job.progress()
    }
    const options = { signal: job.controller.signal, timeoutMs: UNTIMED, onTransfer }
    // Naming the connection keeps the pool from adding others, whose queues would delay the news between readers.
    const connection =
      peerId && job.dueAtMs !== undefined ? directConnection(this.#deps.pool, peerId) : undefined
    try {
      const { value } = await (peerId
        ? fetchPiece(
            wire.request,
            peerId,
            job.piece,
            { scope: Scope.LOCAL, patient: request.isPatient },
            { ...options, connection },
          )
        : this.#fromServer(job, options))
      onTransfer(job.bytes)
      job.settle({ value, winner: request })
    } catch (error) {
      scheduler.failed(request, hasCode(error, 'RATE_LIMITED'))
      if (!peerId) job.gatewayError = error
      else if (error instanceof HashMismatchError || !options.signal.aborted)
        this.#holderFailed(peerId, request, error)
      this.#stepSoon()
    }
  }

  /** From the gateway, or from the blob's origin, which the scheduler takes for the gateway. */
  async #fromServer(
    { download, chunk, piece, origin }: Job,
    options: { signal: AbortSignal; onTransfer(receivedBytes: number): void },
  ): Promise<Found<unknown>> {
    const isWhole = origin && download.availability.isAlone && origin.takeWhole()
    for (const claimed of isWhole ? between(0, download.chunkCount) : [chunk]) download.claimed.add(claimed)
    this.events.emit('change', download.key)
    if (!origin) return this.fromGateway(piece, options)
    return { value: await origin.fetch(piece, options.signal, options.onTransfer) }
  }

  #holderFailed(peerId: PeerId, { pending, source, isPatient }: Request, error: unknown): void {
    const { context, liars } = this.#deps
    if (error instanceof HashMismatchError) {
      liars.set(peerId, true)
      for (const each of [...this.#swarms.values(), ...this.#activeSwarms()]) each.drop(peerId)
    } else if (hasCode(error, 'RATE_LIMITED')) {
      if (isPatient) source.restUntilMs = context.clock.elapsedMs() + PUT_OFF_MS
      else source.rest(context.clock.elapsedMs())
    } else if (!hasCode(error, 'NOT_FOUND')) (pending as Job).swarm.drop(peerId)
  }
}
