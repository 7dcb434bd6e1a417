import { type Cancel, every } from '../../base/clock.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { formatSize } from '../../base/sizes.ts'
import type { Stage } from '../blobs.pb.ts'
import { between } from '../chunk-bits.ts'
import { Draft } from '../draft.ts'
import { chunkPart } from '../local-copies.ts'
import { CHUNK_BYTES, chunkMatches, MAX_CHUNKS, type Manifest } from '../manifest.ts'
import { UPLOAD_ID_BYTES } from '../methods.ts'
import type { Layers } from '../parts.ts'

export const UPLOAD_LIMITS = { perPeer: 256, perAddress: 4096, total: 16_384 } as const
/** An upload may pause this long while its writer is connected, as when its source is slow. */
export const IDLE_EXPIRY_MS = 10 * 60_000
/** Long enough for a writer to reconnect and resume, but no longer, since its chunks are protected. */
export const ABSENT_EXPIRY_MS = 60_000
const SWEEP_MS = 10_000
/** At shutdown, an upload that has been quiet this long is not waited for. */
const ACTIVE_MS = 2000

interface Staged {
  peerId: PeerId
  draft: Draft
  chunks: Map<number, { length: number; hash: Uint8Array }>
  activeAtMs: number
  release: Cancel
}

/** The chunks of uploads that have not been committed: charged, protected and expiring. */
export class Staging {
  readonly #layers: Layers
  readonly #quota: { take(peerId: PeerId): Cancel }
  readonly #uploads = new Map<string, Staged>()
  #stopSweeping: Cancel | undefined

  constructor(layers: Layers) {
    this.#layers = layers
    this.#quota = layers.access.quota({ what: 'uploads', ...UPLOAD_LIMITS })
  }

  /** Whether a connected peer has sent a chunk just now. */
  get active(): boolean {
    const nowMs = this.#layers.context.clock.elapsedMs()
    return [...this.#uploads.values()].some(
      (it) => nowMs - it.activeAtMs < ACTIVE_MS && this.#isConnected(it),
    )
  }

  async add(peerId: PeerId, { upload, chunk, data, size }: Stage): Promise<void> {
    const { clock, crypto } = this.#layers.context
    if (chunk >= MAX_CHUNKS || data.length === 0 || data.length > CHUNK_BYTES) {
      throw invalidArgument(`Chunk ${chunk} of ${data.length} bytes cannot be part of a blob.`)
    }
    const name = nameOf(peerId, upload)
    const staged = this.#uploads.get(name) ?? this.#open(name, peerId, size)
    staged.activeAtMs = clock.elapsedMs()
    const [hash, added] = await Promise.all([crypto.sha256(data), staged.draft.add(chunk, data)])
    // Otherwise it was abandoned meanwhile.
    if (!added && this.#uploads.get(name) === staged) throw noRoom(this.#layers)
    staged.chunks.set(chunk, { length: data.length, hash })
  }

  /** The chunks of this blob that have not been staged, or were staged with other bytes. */
  missing(peerId: PeerId, upload: Uint8Array, manifest: Manifest): number[] {
    const chunks = this.#uploads.get(nameOf(peerId, upload))?.chunks
    return between(0, manifest.chunkCount).filter((index) => {
      const chunk = chunks?.get(index)
      return !chunk || !chunkMatches(manifest, index, chunk.length, chunk.hash)
    })
  }

  /** Makes an upload with nothing missing the blob's entry, on disk. */
  async publish(peerId: PeerId, upload: Uint8Array, manifest: Manifest): Promise<void> {
    const staged = this.#close(nameOf(peerId, upload))
    const strays = [...(staged?.chunks.keys() ?? [])].filter((index) => index >= manifest.chunkCount)
    const draft = staged?.draft ?? new Draft(this.#layers)
    if (!(await draft.publish(manifest, { sync: true, delete: strays.map(chunkPart) })))
      throw noRoom(this.#layers)
  }

  async abandon(peerId: PeerId, upload: Uint8Array): Promise<void> {
    await this.#close(nameOf(peerId, upload))?.draft.discard()
  }

  stop(): void {
    for (const name of [...this.#uploads.keys()]) void this.#close(name)?.draft.discard()
  }

  #open(name: string, peerId: PeerId, size: number): Staged {
    const { clock, stopping } = this.#layers.context
    stopping.throwIfAborted()
    const draft = new Draft(this.#layers)
    if (!draft.couldHold(size)) throw noRoom(this.#layers)
    const staged = { peerId, draft, chunks: new Map(), activeAtMs: 0, release: this.#quota.take(peerId) }
    this.#uploads.set(name, staged)
    this.#stopSweeping ??= every(clock, SWEEP_MS, () => this.#sweep())
    return staged
  }

  #close(name: string): Staged | undefined {
    const staged = this.#uploads.get(name)
    this.#uploads.delete(name)
    staged?.release()
    if (this.#uploads.size === 0) {
      this.#stopSweeping?.()
      this.#stopSweeping = undefined
    }
    return staged
  }

  #sweep(): void {
    const nowMs = this.#layers.context.clock.elapsedMs()
    for (const [name, staged] of this.#uploads) {
      const expiryMs = this.#isConnected(staged) ? IDLE_EXPIRY_MS : ABSENT_EXPIRY_MS
      if (nowMs - staged.activeAtMs > expiryMs) void this.#close(name)?.draft.discard()
    }
  }

  #isConnected({ peerId }: Staged): boolean {
    return this.#layers.pool.connections(peerId).length > 0
  }
}

/** With the writer's id in it, so that no peer can touch another's upload. */
function nameOf(peerId: PeerId, upload: Uint8Array): string {
  if (upload.length !== UPLOAD_ID_BYTES) throw invalidArgument(`An upload id has ${UPLOAD_ID_BYTES} bytes.`)
  return `${peerId}/${upload.join()}`
}

export function noRoom({ cache }: Layers): SeedmeshError {
  return new SeedmeshError(
    'TOO_LARGE',
    `The gateway has no room for this blob: its cache is ${formatSize(cache.budgetBytes)}, less what is ` +
      'pinned or being uploaded. Start it with a larger --cache.',
  )
}
