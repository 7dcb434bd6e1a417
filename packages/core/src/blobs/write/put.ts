import { sleep } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { inOrder } from '../../base/async/pipeline.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import type { BlobKey } from '../../base/keys.ts'
import type { PinIntent } from '../../base/pinning.ts'
import { formatSize } from '../../base/sizes.ts'
import { partOf, storedIntents } from '../../base/stored-intent.ts'
import type { Write } from '../../cache/contract.ts'
import type { BlobsContext, BlobsRole, Delivery, DeliveryWatcher } from '../deps.ts'
import { CHUNK_BYTES, INLINE_BYTES, type Manifest, makeManifest } from '../model/manifest.ts'
import type { Report } from '../progress.ts'
import { USE } from '../storage/blob-store.ts'
import { chargeOf, StagedBlob } from '../storage/staged-blob.ts'
import { chunksOf, type Input } from './input.ts'
import type { Outbox } from './outbox.ts'

/** A put that follows `createPeer` waits this long for the gateway before it stores the blob alone. */
const JOIN_WAIT_MS = 1000

export interface PutJob {
  input: Input
  call: Call
  report: Report
  /** Resolve once the blob is stored here, and send it in the background. */
  local: boolean
  /** Undefined for a blob that is only to be cached. */
  pin: PinIntent | undefined
}

/**
 * One call of `put`. Data that can be read again is hashed and stored first, so that the gateway can say which
 * chunks it lacks. A stream is sent as it is read, since its key is known only at its end.
 */
export class Put {
  readonly #parts: BlobsContext
  readonly #outbox: Outbox
  readonly #input: Input
  readonly #call: Call
  readonly #report: Report
  readonly #pin: PinIntent | undefined
  readonly #draft: StagedBlob
  readonly #role: BlobsRole
  #delivery: Delivery
  /** Whether the call ends when the blob is stored here. */
  readonly #local: boolean
  readonly #hasNetwork: boolean
  #keeping = true
  #unprotect: Cancel | undefined

  constructor(parts: BlobsContext, role: BlobsRole, outbox: Outbox, job: PutJob) {
    this.#parts = parts
    this.#role = role
    this.#outbox = outbox
    this.#input = job.input
    this.#call = job.call
    this.#report = job.report
    this.#pin = job.pin
    const { size = Number.POSITIVE_INFINITY } = job.input
    // A gateway's own put that may not fit in its cache goes straight to its archive.
    const mayNotFit = chargeOf(parts.cache, size) > parts.cache.capacityBytes
    const toKeep = mayNotFit && parts.context.role === 'gateway' && job.pin !== undefined && !job.local
    this.#draft = new StagedBlob(parts, toKeep)
    this.#delivery = role.delivery({ size: job.input.size, isNew: job.input.isNew, pin: job.pin })
    this.#hasNetwork = parts.context.role === 'gateway' || parts.settings.gateways.length > 0
    this.#local = job.local || !this.#hasNetwork
  }

  run(): Promise<BlobKey> {
    return this.#storeAndSend().finally(() => this.#unprotect?.())
  }

  async #storeAndSend(): Promise<BlobKey> {
    const { cache } = this.#parts
    let manifest: Manifest
    let wasMarked: boolean
    try {
      const { size } = this.#input
      this.#checkBudget(size ?? 0)
      const fits = this.#draft.toKeep || size === undefined || chargeOf(cache, size) <= cache.capacityBytes
      if (!fits) await this.#stopKeeping()
      manifest = await this.#readInput()
      this.#call.signal.throwIfAborted()
      if (this.#draft.toKeep) this.#unprotect = cache.protect(manifest.key)
      wasMarked = cache.peek(manifest.key)?.unacknowledged === true
      // Publishing replaces the entry's parts, and with them what an earlier put of these bytes asked for.
      const earlier = wasMarked ? await storedIntents(cache, manifest.key) : []
      const intents = new Set([...earlier, ...(this.#pin ? [this.#pin] : [])].map(partOf))
      const put = Array.from(intents, (part) => [part, new Uint8Array()] as const)
      const how = { flags: { unacknowledged: true }, put, sync: this.#local }
      await this.#keep(() => this.#draft.publish(manifest, how))
      if (!this.#keeping) await this.#reuseCopy(manifest, how)
      if (!this.#keeping) await this.#sendUnstored(manifest)
    } catch (error) {
      // Not awaited: a source that is stuck in a read would hold the error back.
      Promise.resolve(this.#input.cancel?.(error)).catch(() => {})
      this.#delivery.abandon()
      await this.#draft.discard()
      throw error
    }
    if (this.#keeping && !this.#local) await this.#sendStored(manifest, wasMarked)
    if (this.#local && this.#hasNetwork) void this.#outbox.enqueue(manifest.key)
    this.#report(manifest.size, manifest.size)
    return manifest.key
  }

  async #readInput(): Promise<Manifest> {
    const { crypto } = this.#parts.context
    const call = this.#call
    const sending = await this.#shouldSendAhead()
    const watcher = { signal: call.signal, progress: () => this.#progress() }
    let count = 0
    let size = 0
    const body: Uint8Array[] = []
    const results = inOrder(chunksOf(this.#input, call), async (data) => {
      const chunk = count++
      // Only the last chunk is short, so a short first one is the whole blob.
      if (chunk === 0 && data.length <= INLINE_BYTES) return { length: data.length, entry: data }
      const [hash] = await Promise.all([
        crypto.sha256(data),
        this.#keep(() => this.#draft.add(chunk, data)),
        sending && this.#delivery.stage(chunk, data, watcher),
      ])
      return { length: data.length, entry: hash }
    })
    for await (const { length, entry } of results) {
      body.push(entry)
      size += length
      this.#checkBudget(size)
      this.#progress()
      if ((sending || this.#local) && size > INLINE_BYTES) this.#report(size, this.#input.size)
    }
    const manifest = await makeManifest(crypto, size, body)
    // Named by its key, an upload goes on from where an earlier one of the same bytes stopped.
    if (!sending) this.#delivery = this.#role.delivery({ size, key: manifest.key, pin: this.#pin })
    return manifest
  }

  /** While offline, a blob that is sure to fit is stored whole first, so that it is not lost. */
  async #shouldSendAhead(): Promise<boolean> {
    const { gateways, context } = this.#parts
    const { size, slice, isNew } = this.#input
    // Asking first costs a round trip, which is not worth it for a single chunk.
    if (this.#local || (slice && !isNew && (size as number) > CHUNK_BYTES)) return false
    if (size === undefined || size <= INLINE_BYTES || !this.#keeping || !gateways?.offlineError()) return true
    const { signal } = this.#call
    return Promise.race([
      gateways.whenJoined(signal).then(() => true),
      sleep(context.clock, JOIN_WAIT_MS, signal).then(() => false),
    ])
  }

  /** Writes to the copy here. A leaf that waits for its gateway can do without one. */
  async #keep(write: () => Promise<boolean>): Promise<void> {
    if (!this.#keeping) return
    try {
      if (await write()) return
    } catch (error) {
      if (this.#mustKeep() || !hasCode(error, 'STORAGE_FAILED')) throw error
      if (this.#keeping) this.#parts.context.report(error)
    }
    await this.#stopKeeping()
  }

  #mustKeep(): boolean {
    return this.#local || this.#parts.context.role === 'gateway'
  }

  async #stopKeeping(): Promise<void> {
    this.#keeping = false
    await this.#draft.discard()
  }

  #checkBudget(size: number): void {
    if (this.#mustKeep() && !this.#draft.toKeep && size > this.#parts.cache.budgetBytes) throw this.#noRoom()
  }

  /** There is no room for a second copy, but the one that takes the room may be of these very bytes. */
  async #reuseCopy(manifest: Manifest, how: Pick<Write, 'flags' | 'put' | 'sync'>): Promise<void> {
    const { copies } = this.#parts
    try {
      this.#keeping =
        this.#parts.cache.peek(manifest.key) !== undefined &&
        (await copies.isWhole(manifest)) &&
        (await copies.write(manifest, { ...how, cause: USE, mustFit: true }))
    } catch (error) {
      if (this.#mustKeep() || !hasCode(error, 'STORAGE_FAILED')) throw error
    }
    if (!this.#keeping && this.#mustKeep()) throw this.#noRoom()
  }

  #noRoom(): SeedmeshError {
    const { capacityBytes, budgetBytes } = this.#parts.cache
    return new SeedmeshError(
      this.#local ? 'BUDGET_EXCEEDED' : 'TOO_LARGE',
      `The blob does not fit in the cache, which has ${formatSize(capacityBytes)} of ${formatSize(budgetBytes)} ` +
        'beside what is pinned, open or not yet sent. Raise the budget, or unpin or flush something.',
    )
  }

  #sendUnstored(manifest: Manifest): Promise<void> {
    const read = async (chunk: number): Promise<Uint8Array | undefined> =>
      this.#input.slice?.(chunk * CHUNK_BYTES, (chunk + 1) * CHUNK_BYTES)
    return this.#outbox.commit(manifest, this.#pin, this.#delivery, read, this.#watcher(manifest))
  }

  async #sendStored(manifest: Manifest, wasMarked: boolean): Promise<void> {
    try {
      await this.#outbox.send(manifest, this.#pin, this.#delivery, this.#watcher(manifest))
    } catch (error) {
      // A blob that only lacked a network goes out later. One that was refused or aborted does not.
      if (hasCode(error, 'OFFLINE', 'TIMEOUT')) void this.#outbox.enqueue(manifest.key)
      else if (!wasMarked && !hasCode(error, 'STOPPED')) await this.#outbox.withdraw(manifest.key, this.#pin)
      throw error
    }
  }

  #watcher({ size }: Manifest): DeliveryWatcher {
    return {
      signal: this.#call.signal,
      progress: (bytes) => {
        this.#call.progress()
        if (bytes !== undefined) this.#report(bytes, size)
        if (!this.#keeping) this.#outbox.progress()
      },
    }
  }

  #progress(): void {
    this.#call.progress()
    this.#outbox.progress()
  }
}
