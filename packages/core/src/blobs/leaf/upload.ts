import { abortable } from '../../base/async/abort.ts'
import { forEach } from '../../base/async/pipeline.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type BlobKey, keyBytes, type PeerId, parseKey } from '../../base/keys.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { ChunkReader, Delivery, DeliveryWatcher, Outgoing } from '../deps.ts'
import { between, hasBit } from '../model/bitfield.ts'
import { CHUNK_BYTES, chunkLength, type Manifest } from '../model/manifest.ts'
import { ABANDON, COMMIT, STAGE, UPLOAD_ID_BYTES } from '../protocol.ts'
import type { FairQueue, Ticket } from './fair-queue.ts'

// A gateway that still misses chunks that it has just taken, this many times over, will never be content.
const MAX_ROUNDS = 8
const UNTIMED = Number.POSITIVE_INFINITY

/**
 * A PUT from a leaf. The gateway answers a commit with the chunks that it lacks, so one loop serves
 * a first upload, one that resumes, and one that has moved to another gateway.
 */
export class Upload implements Delivery {
  readonly #layers: LeafLayers
  readonly #upload: Uint8Array
  readonly #blob: Omit<Outgoing, 'key'>
  readonly #nextTicket: () => Ticket
  /** The gateways that were sent chunks. */
  readonly #used = new Set<PeerId>()
  readonly #underWay = new Set<Promise<unknown>>()
  /** The one that took a chunk last. */
  #taker: PeerId | undefined

  constructor(layers: LeafLayers, { key, ...blob }: Outgoing, queue: FairQueue) {
    this.#nextTicket = queue.open(Math.ceil((blob.size ?? Number.POSITIVE_INFINITY) / CHUNK_BYTES))
    this.#layers = layers
    this.#blob = blob
    this.#upload = key
      ? keyBytes(key).slice(0, UPLOAD_ID_BYTES)
      : layers.context.crypto.randomBytes(UPLOAD_ID_BYTES)
  }

  async stage(chunk: number, data: Uint8Array, { signal, progress }: DeliveryWatcher): Promise<void> {
    const { wire } = this.#layers
    const { priority, served } = this.#nextTicket()
    await this.#ask(signal, async (peerId) => {
      signal.throwIfAborted()
      this.#used.add(peerId)
      this.#taker ??= peerId
      const request = { ...this.#blob, upload: this.#upload, chunk, data }
      const sent = wire.request(peerId, STAGE, request, {
        signal,
        finishIfBegun: true,
        timeoutMs: UNTIMED,
        priority,
        onTransfer: () => progress(),
      })
      const answered: Promise<unknown> = sent.catch(() => {}).then(() => this.#underWay.delete(answered))
      this.#underWay.add(answered)
      await abortable(sent, signal)
      this.#taker = peerId
    })
    served()
    progress()
  }

  async commit(manifest: Manifest, read: ChunkReader, watcher: DeliveryWatcher): Promise<BlobKey[]> {
    const { signal } = watcher
    const request = { upload: this.#upload, manifest: manifest.encoded, pin: this.#blob.pin }
    const options = { signal, onProgress: () => watcher.progress() }
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const { missing, missingBlobs } = await this.#ask(signal, async (peerId) => {
        const reply = await this.#layers.wire.request(peerId, COMMIT, request, options)
        if (reply.missing.length === 0) this.#used.delete(peerId)
        // The chunks must go to the gateway that asks for them: the one that took the last may be unable to commit.
        else this.#taker = peerId
        return reply
      })
      if (missing.length === 0) {
        this.abandon()
        return missingBlobs.map((it) => parseKey(it, 'blob'))
      }
      const chunks = between(0, manifest.chunkCount).filter((chunk) => hasBit(missing, chunk))
      let arrivedBytes = chunks.reduce((sum, chunk) => sum - chunkLength(manifest, chunk), manifest.size)
      await forEach(chunks, async (chunk) => {
        const data = await read(chunk)
        if (!data) throw cannotResend()
        await this.stage(chunk, data, watcher)
        arrivedBytes += data.length
        watcher.progress(arrivedBytes)
      })
    }
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `The gateway keeps losing chunks of ${manifest.key}. See its log.`,
    )
  }

  abandon(): void {
    // A chunk that arrived after the word to drop them would open the upload again.
    void Promise.all(this.#underWay).then(() => {
      for (const peerId of this.#used) {
        // If this does not get through, the gateway lets the chunks expire.
        this.#layers.wire.request(peerId, ABANDON, { upload: this.#upload }).catch(() => {})
      }
      this.#used.clear()
    })
  }

  /** Prefers the gateway that has the chunks so far. */
  #ask<T>(signal: AbortSignal, request: (peerId: PeerId) => Promise<T>): Promise<T> {
    return this.#layers.gateways.ask(request, { signal, prefer: this.#taker })
  }
}

function cannotResend(): SeedmeshError {
  return new SeedmeshError(
    'OFFLINE',
    'The gateway was lost in mid-upload, and this stream was too large for the cache to keep a copy to ' +
      'send again. Put it again: a Blob, or a larger cache.budget, lets an upload recover by itself.',
  )
}
