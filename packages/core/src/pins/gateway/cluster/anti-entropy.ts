import { abortable } from '../../../base/async/abort.ts'
import { forEachBatch } from '../../../base/async/batches.ts'
import { utf8, viewOf } from '../../../base/bytes.ts'
import type { Cancel } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import type { PeerId } from '../../../base/keys.ts'
import type { PinsDeps } from '../../contract.ts'
import { COMPARE_RECORDS } from '../protocol.ts'
import type { Book } from '../records/book.ts'
import { accountKey, idOf, isBlock, keptBy, type PinRecord } from '../records/record.ts'
import type { Gateways } from './gateways.ts'
import { isOlderGateway, type Publisher, RETRY_MS } from './publisher.ts'

/** A prime, so that the letters of a key spread evenly over them, and at most 256, so that a byte names one. */
const BUCKETS = 251
const DIGEST_BYTES = 8
const RECORDS_PER_TURN = 2048

/**
 * Brings this gateway's records and each neighbour's in step, when the neighbours change and when one has been
 * out of reach. The two compare a digest for each bucket of records, and exchange the buckets that differ.
 */
export class AntiEntropy {
  /** `settled`: rounds have ended, so the homes of what is kept here may be others. */
  readonly events = new Emitter<{ settled: undefined }>()
  readonly #deps: PinsDeps
  readonly #book: Book
  readonly #gateways: Gateways
  readonly #publisher: Publisher
  /** The latest round with each neighbour that has been in reach ever since. None rejects. */
  readonly #rounds = new Map<PeerId, Promise<void>>()
  readonly #hashes = new WeakMap<PinRecord, [bucket: number, high: number, low: number]>()
  readonly #failed = new Set<PeerId>()
  #cancels: Cancel[] = []
  #cancelRetry: Cancel | undefined

  constructor(deps: PinsDeps, book: Book, gateways: Gateways, publisher: Publisher) {
    this.#deps = deps
    this.#book = book
    this.#gateways = gateways
    this.#publisher = publisher
    gateways.serve(COMPARE_RECORDS, async ({ buckets: theirs }, { peerId, signal }) => {
      const { buckets, digests } = await this.#summarise(peerId)
      const differs = (bucket: number): boolean =>
        digests
          .subarray(bucket * DIGEST_BYTES, (bucket + 1) * DIGEST_BYTES)
          .some((byte, at) => byte !== (theirs[bucket * DIGEST_BYTES + at] ?? 0))
      const differing = [...buckets.keys()].filter(differs)
      await this.#send(peerId, buckets, differing, signal)
      return { buckets: Uint8Array.from(differing) }
    })
  }

  start(): void {
    const { routing, pool } = this.#deps
    const startOver = (): void => {
      this.#rounds.clear()
      this.#runDue(true)
    }
    this.#cancels = [
      this.#gateways.view.on('rebalance', startOver),
      // Writes pass over a suspect gateway, so it has to catch up even if it never left the table.
      routing.on('change', () => {
        for (const peerId of this.#rounds.keys())
          if (!this.#gateways.view.isUsable(peerId)) this.#rounds.delete(peerId)
        this.#runDue(false)
      }),
      pool.on('peer:disconnect', ({ peerId }) => this.#rounds.delete(peerId)),
    ]
  }

  /**
   * Resolves when every neighbour in reach has been compared with. An account is read only after this: a
   * gateway that has just started would otherwise list a pin that has ended, or miss one.
   */
  async caughtUp(signal: AbortSignal): Promise<void> {
    await abortable(this.#gateways.view.joined, signal)
    await abortable(Promise.all(this.#neighbours().map((it) => this.#roundWith(it))), signal)
  }

  stop(): void {
    for (const cancel of this.#cancels) cancel()
    this.#cancelRetry?.()
  }

  #neighbours(): PeerId[] {
    const { view } = this.#gateways
    return view.neighbours().filter((it) => view.isUsable(it))
  }

  /** With no records there is nothing to offer, and a neighbour that has some starts the round itself. */
  #runDue(homesChanged: boolean): void {
    if (this.#book.isEmpty) return
    if (!homesChanged && this.#neighbours().every((it) => this.#rounds.has(it))) return
    this.caughtUp(this.#deps.context.stopping).then(
      () => this.events.emit('settled', undefined),
      () => {},
    )
  }

  #roundWith(peerId: PeerId): Promise<void> {
    const round =
      this.#rounds.get(peerId) ?? this.#exchange(peerId).catch((error) => this.#onFailure(peerId, error))
    this.#rounds.set(peerId, round)
    return round
  }

  async #exchange(peerId: PeerId): Promise<void> {
    const signal = this.#deps.context.stopping
    const { buckets, digests } = await this.#summarise(peerId)
    const request = { buckets: digests.some(Boolean) ? digests : undefined }
    const differing = await this.#gateways.ask(peerId, COMPARE_RECORDS, request, signal)
    await this.#send(peerId, buckets, [...differing.buckets], signal)
  }

  #onFailure(peerId: PeerId, err: unknown): void {
    const { clock, log, stopping } = this.#deps.context
    if (stopping.aborted || isOlderGateway(err)) return
    log.debug({ err, peerId }, 'pins could not be compared with a gateway')
    this.#failed.add(peerId)
    this.#cancelRetry ??= clock.after(RETRY_MS, () => {
      this.#cancelRetry = undefined
      for (const failed of this.#failed) this.#rounds.delete(failed)
      this.#failed.clear()
      this.#runDue(false)
    })
  }

  /** Blocks go first, so that the other gateway does not fetch what it is about to delete. */
  #send(peerId: PeerId, buckets: PinRecord[][], differing: number[], signal: AbortSignal): Promise<void> {
    const records = differing.flatMap((bucket) => buckets[bucket] ?? [])
    return this.#publisher.write(
      peerId,
      [...records.filter(isBlock), ...records.filter((it) => !isBlock(it))],
      signal,
    )
  }

  /** The records here that `peerId` should have. A bucket's digest is the exclusive or of their hashes. */
  async #summarise(peerId: PeerId): Promise<{ buckets: PinRecord[][]; digests: Uint8Array }> {
    const { context, routing } = this.#deps
    const buckets = Array.from({ length: BUCKETS }, (): PinRecord[] => [])
    const digests = new Uint8Array(BUCKETS * DIGEST_BYTES)
    const view = viewOf(digests)
    const users = new Map<string, boolean>()
    const isShared = (record: PinRecord): boolean => {
      const { user } = record
      if (!users.has(user))
        users.set(user, isBlock(record) || routing.knownHomes(accountKey(user)).includes(peerId))
      const key = keptBy(record)
      return users.get(user) || (key !== undefined && routing.knownHomes(key).includes(peerId))
    }
    await forEachBatch(context, this.#book.all(), RECORDS_PER_TURN, (batch) => {
      for (const record of batch.filter(isShared)) {
        const [bucket, high, low] = this.#hashOf(record)
        const at = bucket * DIGEST_BYTES
        buckets[bucket]?.push(record)
        view.setInt32(at, view.getInt32(at) ^ high)
        view.setInt32(at + 4, view.getInt32(at + 4) ^ low)
      }
    })
    return { buckets, digests }
  }

  /** It leaves out `sizedAt`, which each home of a doc sets by its own clock. */
  #hashOf(record: PinRecord): [bucket: number, high: number, low: number] {
    const known = this.#hashes.get(record)
    if (known) return known
    const { root, member, stamp, ended, expires, bytes } = record
    const text = `${stamp} ${ended} ${expires} ${bytes} ${idOf(record)}`
    const hash = viewOf(this.#deps.context.crypto.sha256Sync(utf8(text)))
    // Every version of a record is in one bucket. A key is a hash, so a few of its letters spread them evenly.
    const bucket = Number.parseInt((member || root).slice(3, 9), 36) % BUCKETS
    const made: [number, number, number] = [bucket, hash.getInt32(0), hash.getInt32(4)]
    this.#hashes.set(record, made)
    return made
  }
}
