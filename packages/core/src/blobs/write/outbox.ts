import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { forEach } from '../../base/async/pipeline.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, SeedmeshError, undelivered } from '../../base/errors.ts'
import { type BlobKey, kindOf } from '../../base/keys.ts'
import { notAnywhere, type PinIntent } from '../../base/pinning.ts'
import { partOf, storedIntents } from '../../base/stored-intent.ts'
import { adjustCount } from '../../cache/ledger.ts'
import type { BlobsContext, BlobsRole, ChunkReader, Delivery, DeliveryWatcher } from '../deps.ts'
import type { Manifest } from '../model/manifest.ts'
import type { Report } from '../progress.ts'

/** Blobs that are sent at once in the background. */
const CONCURRENCY = 8
const UPDATE = { kind: 'update' } as const

type Pin = PinIntent | undefined

/** Sends the blobs that are stored here and marked as unacknowledged, and clears the mark. */
export class Outbox {
  readonly #parts: BlobsContext
  readonly #role: BlobsRole
  readonly #flights = new SingleFlight<void>()
  readonly #events = new Emitter<{ progress: { key?: BlobKey; bytes?: number } }>()
  /** Waiting for a turn, with the promise of the outcome. */
  readonly #queue = new Map<BlobKey, PromiseWithResolvers<void>>()
  readonly #running = new Map<BlobKey, Promise<void>>()
  readonly #senders = new Map<BlobKey, number>()
  /** Calls of `put` that have not ended. */
  readonly #puts = new Set<Promise<unknown>>()

  constructor(parts: BlobsContext, role: BlobsRole) {
    this.#parts = parts
    this.#role = role
  }

  /** Makes `flush` wait for a put that may not be stored yet. */
  expect(put: Promise<unknown>): void {
    const ended: Promise<unknown> = put.catch(() => {}).then(() => this.#puts.delete(ended))
    this.#puts.add(ended)
  }

  /** Tells `flush` that a put is getting on. */
  progress(): void {
    this.#events.emit('progress', {})
  }

  /** Sends a stored blob now, or waits with whoever is sending it already for the same pin. */
  async send(manifest: Manifest, pin: Pin, delivery: Delivery, watcher: DeliveryWatcher): Promise<void> {
    const { key } = manifest
    const flight = flightOf(key, pin)
    const off = this.#events.on('progress', (event) => event.key === key && watcher.progress(event.bytes))
    if (this.#flights.has(flight)) delivery.abandon()
    adjustCount(this.#senders, key, 1)
    try {
      await this.#flights.join(flight, watcher.signal, (signal) =>
        this.#deliver(manifest, pin, delivery, signal),
      )
    } finally {
      adjustCount(this.#senders, key, -1)
      off()
    }
  }

  /** Sends a blob that may be only cached here. Rejects with `NOT_FOUND` unless all of it is. */
  async sendCached(
    key: BlobKey,
    pin: PinIntent,
    { signal, progress }: DeliveryWatcher,
    report?: Report,
  ): Promise<void> {
    const { cache, copies } = this.#parts
    const release = cache.protect(key)
    try {
      const manifest = await copies.manifest(key)
      if (!manifest || !(await copies.isWhole(manifest))) throw notAnywhere(key)
      const { size } = manifest
      await this.send(manifest, pin, this.#role.delivery({ size, key, pin }), {
        signal,
        progress(bytes) {
          progress()
          if (bytes !== undefined) report?.(bytes, size)
        },
      })
    } finally {
      release()
    }
  }

  /** Adds to a folder's draft the blobs that `ask` names, until it names none. */
  async sendMissing(ask: () => Promise<BlobKey[]>, pin: PinIntent, watcher: DeliveryWatcher): Promise<void> {
    const sent = new Set<BlobKey>()
    const send = async (key: BlobKey): Promise<void> => {
      if (sent.has(key)) throw notAnywhere(key)
      sent.add(key)
      await this.sendCached(key, { ...pin, isIndex: false }, watcher)
    }
    for (let keys = await ask(); keys.length > 0; keys = await ask()) await forEach(keys, send, CONCURRENCY)
  }

  /** A folder's index may overtake the folder's blobs, or come after their draft has expired. */
  async commit(
    manifest: Manifest,
    pin: Pin,
    delivery: Delivery,
    read: ChunkReader,
    watcher: DeliveryWatcher,
  ): Promise<void> {
    const commit = (): Promise<BlobKey[]> => delivery.commit(manifest, read, watcher)
    await (pin?.isIndex ? this.sendMissing(commit, pin, watcher) : commit())
  }

  /** Stops protecting a blob whose put has failed for good, unless somebody else is sending it. */
  async withdraw(key: BlobKey, pin: Pin): Promise<void> {
    const isBeingSent =
      this.#flights.has(flightOf(key, pin)) || this.#queue.has(key) || this.#running.has(key)
    if (!isBeingSent) await this.#unmark(key, pin)
  }

  /** Sends a stored blob in the background. A failure is reported, and it is tried again later. */
  enqueue(key: BlobKey): Promise<void> {
    const known = this.#running.get(key) ?? this.#queue.get(key)?.promise
    if (known) return known
    const outcome = Promise.withResolvers<void>()
    outcome.promise.catch((error) => error instanceof SeedmeshError && this.#parts.context.report(error, key))
    this.#queue.set(key, outcome)
    this.#startQueued()
    return outcome.promise
  }

  /** Sends all that is marked: left by an earlier run, by another tab, or by a failure. */
  enqueueAll(): void {
    // What a caller is sending is left to it, or a put that is refused would go on being tried.
    for (const key of this.#marked()) if (!this.#senders.has(key)) void this.enqueue(key)
  }

  async flush(call: Call): Promise<void> {
    const off = this.#events.on('progress', call.progress)
    try {
      await abortable(Promise.all(this.#puts), call.signal)
      if (this.#marked().length === 0) return
      await this.#parts.gateways?.whenJoined(call.signal)
      // One blob that is refused must not end the wait for the others.
      const keys = this.#marked()
      const outcomes = await abortable(Promise.allSettled(keys.map((key) => this.enqueue(key))), call.signal)
      for (const [index, key] of keys.entries()) {
        const outcome = outcomes[index]
        if (outcome?.status === 'rejected') throw undelivered(outcome.reason, key)
      }
    } finally {
      off()
    }
  }

  #marked(): BlobKey[] {
    const keys = this.#parts.cache.flagged('unacknowledged').map((it) => it.key)
    return keys.filter((key): key is BlobKey => kindOf(key) === 'blob')
  }

  #startQueued(): void {
    for (const [key, outcome] of this.#queue) {
      if (this.#running.size >= CONCURRENCY) return
      this.#queue.delete(key)
      this.#running.set(key, outcome.promise)
      this.#sendStored(key)
        .finally(() => {
          this.#running.delete(key)
          this.#startQueued()
        })
        .then(outcome.resolve, outcome.reject)
    }
  }

  async #sendStored(key: BlobKey): Promise<void> {
    const { cache, copies, context } = this.#parts
    const isMarked = (): boolean => cache.peek(key)?.unacknowledged === true
    if (!isMarked()) return
    try {
      const manifest = (await copies.manifest(key)) ?? (await this.#lost(key))
      const stored = await storedIntents(cache, key)
      const send = (pin: Pin): Promise<void> =>
        this.send(manifest, pin, this.#role.delivery({ size: manifest.size, key, pin }), {
          signal: context.stopping,
          progress() {},
        })
      await Promise.all((stored.length > 0 ? stored : [undefined]).map(send))
    } catch (error) {
      // Unless the app forgot the blob meanwhile.
      if (!cache.peek(key)) return
      // It can never be sent, and must not fail every later `flush`.
      if (hasCode(error, 'BLOCKED', 'NOT_FOUND')) await this.#giveUp(key)
      throw error
    }
  }

  async #deliver(manifest: Manifest, pin: Pin, delivery: Delivery, signal: AbortSignal): Promise<void> {
    const { key } = manifest
    const progress = (bytes?: number): void => void this.#events.emit('progress', { key, bytes })
    const read = async (chunk: number): Promise<Uint8Array> =>
      (await this.#parts.copies.chunk(manifest, chunk)) ?? this.#lost(key)
    try {
      await this.commit(manifest, pin, delivery, read, { signal, progress })
    } catch (error) {
      // After a stop the gateway keeps the chunks for a while, so that a restart can resume.
      if (!hasCode(error, 'STOPPED')) delivery.abandon()
      throw error
    }
    await this.#unmark(key, pin)
    progress(manifest.size)
  }

  /** A copy that can never be sent must not fail every later `flush`. */
  async #lost(key: BlobKey): Promise<never> {
    await this.#giveUp(key)
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `The copy of ${key} here was damaged or forgotten before a gateway had it. Put it again.`,
    )
  }

  /** The blob stays marked while it is still to be sent for another pin. */
  async #unmark(key: BlobKey, pin: Pin): Promise<void> {
    const { cache } = this.#parts
    if (pin) await cache.write(key, { cause: UPDATE, delete: [partOf(pin)] })
    if ((await storedIntents(cache, key)).length === 0)
      await cache.write(key, { cause: UPDATE, flags: { unacknowledged: false } })
  }

  async #giveUp(key: BlobKey): Promise<void> {
    const { cache } = this.#parts
    const parts = (await storedIntents(cache, key)).map(partOf)
    await cache.write(key, { cause: UPDATE, delete: parts, flags: { unacknowledged: false } })
  }
}

function flightOf(key: BlobKey, pin: Pin): string {
  return pin ? `${key} ${partOf(pin)}` : key
}
