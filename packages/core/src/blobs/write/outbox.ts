import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, SeedmeshError, undelivered } from '../../base/errors.ts'
import { type BlobKey, kindOf } from '../../base/keys.ts'
import type { PutGuard } from '../../base/pinning.ts'
import type { BlobsContext, BlobsRole, Delivery, DeliveryWatcher } from '../deps.ts'
import type { Manifest } from '../model/manifest.ts'
import type { Report } from '../progress.ts'

/** Blobs that are sent at once in the background. */
const CONCURRENCY = 8

/** Sends the blobs that are stored here and marked as unacknowledged, and clears the mark. */
export class Outbox {
  readonly #parts: BlobsContext
  readonly #role: BlobsRole
  readonly #flights = new SingleFlight<void>()
  readonly #events = new Emitter<{ progress: { key?: BlobKey; bytes?: number } }>()
  /** Waiting for a turn, with the promise of the outcome. */
  readonly #queue = new Map<BlobKey, PromiseWithResolvers<void>>()
  readonly #running = new Map<BlobKey, Promise<void>>()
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

  /** Sends a stored blob now, or waits with whoever is sending it already. */
  async send(manifest: Manifest, delivery: Delivery, watcher: DeliveryWatcher): Promise<void> {
    const { key } = manifest
    const off = this.#events.on('progress', (event) => event.key === key && watcher.progress(event.bytes))
    if (this.#flights.has(key)) delivery.abandon()
    try {
      await this.#flights.join(key, watcher.signal, (signal) => this.#deliver(manifest, delivery, signal))
    } finally {
      off()
    }
  }

  /** Sends a blob that is only cached here. Resolves to false, having sent nothing, unless all of it is here. */
  async sendCached(key: BlobKey, call: Call, report: Report, guard: PutGuard): Promise<boolean> {
    const { cache, copies } = this.#parts
    const manifest = await copies.manifest(key)
    if (!manifest || !(await copies.isWhole(manifest))) return false
    const { size } = manifest
    const progress = (bytes = 0): void => {
      call.progress()
      report(bytes, size)
    }
    const release = cache.protect(key)
    try {
      await guard.keep(key, size, call)
      await this.send(manifest, this.#role.delivery({ size, key }), { signal: call.signal, progress })
      return true
    } finally {
      release()
    }
  }

  /** Stops protecting a blob whose put has failed for good, unless somebody else is sending it. */
  async withdraw(key: BlobKey): Promise<void> {
    if (!this.#flights.has(key) && !this.#queue.has(key) && !this.#running.has(key)) await this.#unmark(key)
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
  enqueueAll(): Promise<void>[] {
    return this.#marked().map((key) => this.enqueue(key))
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
      const delivery = this.#role.delivery({ size: manifest.size, key })
      await this.send(manifest, delivery, { signal: context.stopping, progress() {} })
    } catch (error) {
      // Unless the app forgot the blob meanwhile.
      if (cache.peek(key)) throw error
    }
  }

  async #deliver(manifest: Manifest, delivery: Delivery, signal: AbortSignal): Promise<void> {
    const { key } = manifest
    const progress = (bytes?: number): void => void this.#events.emit('progress', { key, bytes })
    const read = async (chunk: number): Promise<Uint8Array> =>
      (await this.#parts.copies.chunk(manifest, chunk)) ?? this.#lost(key)
    try {
      await delivery.commit(manifest, read, { signal, progress })
    } catch (error) {
      // After a stop the gateway keeps the chunks for a while, so that a restart can resume.
      if (!hasCode(error, 'STOPPED')) delivery.abandon()
      throw error
    }
    await this.#unmark(key)
    progress(manifest.size)
  }

  /** A copy that can never be sent must not fail every later `flush`. */
  async #lost(key: BlobKey): Promise<never> {
    await this.#unmark(key)
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `The copy of ${key} here was damaged or forgotten before a gateway had it. Put it again.`,
    )
  }

  async #unmark(key: BlobKey): Promise<void> {
    await this.#parts.cache.write(key, { cause: { kind: 'update' }, flags: { unacknowledged: false } })
  }
}
