import { sleep } from '../../base/async/abort.ts'
import { equalBytes } from '../../base/bytes.ts'
import { type Cancel, every } from '../../base/clock.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { keyBytes, type PeerId } from '../../base/keys.ts'
import { formatSize } from '../../base/sizes.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Stage } from '../blobs.pb.ts'
import { between } from '../model/bitfield.ts'
import { CHUNK_BYTES, chunkMatches, MAX_CHUNKS, type Manifest } from '../model/manifest.ts'
import { UPLOAD_ID_BYTES } from '../protocol.ts'
import { chunkPart } from '../storage/blob-store.ts'
import { chargeOf, StagedBlob } from '../storage/staged-blob.ts'

export const UPLOAD_LIMITS = { perPeer: 256, perAddress: 4096, total: 16_384 } as const
/**
 * An upload may pause this long: its source may be slow, or its user may be picking the file again after a reload.
 * That of a writer who has gone is dropped sooner if another needs its space.
 */
export const IDLE_EXPIRY_MS = 10 * 60_000
const SWEEP_MS = 10_000
/** An upload that has been quiet this long is not waited for at shutdown, and has no space kept for it. */
const ACTIVE_MS = 2000
const IDLE_POLL_MS = 50

interface Staged {
  peerId: PeerId
  /** The upload's id, as text. */
  id: string
  draft: StagedBlob
  chunks: Map<number, { length: number; hash: Uint8Array }>
  /** Charged so far, roughly. */
  bytes: number
  /** What it will take of the upload space when whole, or 0 if its size is unknown. */
  expectedBytes: number
  activeAtMs: number
  release: Cancel
}

/**
 * The chunks of uploads that have not been committed. They are charged to the upload space, beside the cache's
 * budget, so nothing is evicted for a blob until it is whole. Those of a blob that is to be kept go to the archive,
 * and only its user's quota bounds them.
 */
export class Staging {
  readonly #layers: GatewayLayers
  readonly #quota: { take(peerId: PeerId): Cancel }
  readonly #uploads = new Map<string, Staged>()
  /** The name of the latest upload with each id. */
  readonly #latest = new Map<string, string>()
  #stopSweeping: Cancel | undefined

  constructor(layers: GatewayLayers) {
    this.#layers = layers
    this.#quota = layers.access.quota({ what: 'uploads', ...UPLOAD_LIMITS })
  }

  /** Resolves when no connected peer has sent a chunk just now. */
  async idle(): Promise<void> {
    const { clock } = this.#layers.context
    const isActive = (it: Staged): boolean =>
      clock.elapsedMs() - it.activeAtMs < ACTIVE_MS && this.#isConnected(it)
    while ([...this.#uploads.values()].some(isActive)) await sleep(clock, IDLE_POLL_MS)
  }

  async add(
    peerId: PeerId,
    { upload, chunk, data, size }: Omit<Stage, 'isNew'>,
    toKeep: boolean,
  ): Promise<void> {
    const { clock, crypto } = this.#layers.context
    if (chunk >= MAX_CHUNKS || data.length === 0 || data.length > CHUNK_BYTES) {
      throw invalidArgument(`Chunk ${chunk} of ${data.length} bytes cannot be part of a blob.`)
    }
    const name = nameOf(peerId, upload)
    const knownBytes = (this.#uploads.get(name)?.chunks.size ?? 0) * CHUNK_BYTES
    const needsSpace = !(this.#uploads.get(name)?.draft.toKeep ?? toKeep)
    // A stream of unknown size is refused as soon as it is known to be too large.
    if (needsSpace && (!this.#uploads.has(name) || size === 0)) this.#checkSize(size || knownBytes)
    if (needsSpace && !this.#uploads.has(name) && !this.#hasSpaceFor(size)) {
      await this.#dropAbsent()
      if (!this.#uploads.has(name) && !this.#hasSpaceFor(size)) throw busy()
    }
    const staged = this.#uploads.get(name) ?? this.#open(peerId, upload, size, toKeep)
    staged.activeAtMs = clock.elapsedMs()
    const store = (): Promise<boolean> => staged.draft.add(chunk, data)
    const [hash, added] = await Promise.all([crypto.sha256(data), store()])
    if (!added && !(await this.#dropAbsent().then(store))) {
      // Of streams of unknown size that are in each other's way the oldest gives up, or all would wait.
      const givesUp = size === 0 && this.#uploads.values().next().value === staged
      this.#checkSize(size || knownBytes + data.length)
      throw givesUp ? noUploadSpace(this.#layers) : busy()
    }
    if (!staged.chunks.has(chunk)) staged.bytes += this.#layers.cache.charge(data.length, 1)
    staged.chunks.set(chunk, { length: data.length, hash })
  }

  /** What the peer's uploads that began before this one have in the archive, and so will take of its quota first. */
  bytesAhead(peerId: PeerId, upload: Uint8Array): number {
    const own = this.#uploads.get(nameOf(peerId, upload))
    let bytes = 0
    for (const staged of this.#uploads.values()) {
      if (staged === own) break
      if (staged.peerId === peerId && staged.draft.toKeep) bytes += staged.bytes
    }
    return bytes
  }

  /**
   * Hands `peerId` the upload of this blob that a writer who has gone left unfinished: a page has a new peer id
   * after a reload. Only an upload that is named after the blob's key, and only to a peer with its manifest.
   */
  resume(peerId: PeerId, upload: Uint8Array, manifest: Manifest): void {
    const name = nameOf(peerId, upload)
    const earlierName = this.#latest.get(upload.join()) ?? ''
    const earlier = this.#uploads.get(earlierName)
    if (!earlier || this.#uploads.has(name) || this.#isConnected(earlier)) return
    if (!equalBytes(upload, keyBytes(manifest.key).subarray(0, UPLOAD_ID_BYTES))) return
    const release = this.#quota.take(peerId)
    this.#close(earlierName)
    // A chunk that is still being stored adds itself to this very object.
    this.#register(
      Object.assign(earlier, { peerId, release, activeAtMs: this.#layers.context.clock.elapsedMs() }),
    )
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
  async publish(peerId: PeerId, upload: Uint8Array, manifest: Manifest, toKeep: boolean): Promise<void> {
    const name = nameOf(peerId, upload)
    const { cache } = this.#layers
    const heldBytes = cache.peek(manifest.key)?.bytes ?? 0
    // Checked while the upload is still open, so that a writer who is told to wait need not send it again.
    const needsRoom = !toKeep || this.#uploads.get(name)?.draft.toKeep === false
    if (needsRoom && chargeOf(cache, manifest.size) > cache.capacityBytes + heldBytes)
      throw this.#refusal(manifest.size)
    const staged = this.#close(name)
    const strays = [...(staged?.chunks.keys() ?? [])].filter((index) => index >= manifest.chunkCount)
    const draft = staged?.draft ?? new StagedBlob(this.#layers, toKeep)
    if (await draft.publish(manifest, { sync: true, delete: strays.map(chunkPart) })) return
    throw this.#refusal(manifest.size)
  }

  async abandon(peerId: PeerId, upload: Uint8Array): Promise<void> {
    await this.#close(nameOf(peerId, upload))?.draft.discard()
  }

  stop(): void {
    for (const name of [...this.#uploads.keys()]) void this.#close(name)?.draft.discard()
  }

  /** Beside what the uploads under way have yet to send. */
  #hasSpaceFor(size: number): boolean {
    if (size === 0) return true
    const { cache, context } = this.#layers
    let freeBytes = cache.uploadCapacityBytes
    for (const { expectedBytes, bytes, activeAtMs } of this.#uploads.values()) {
      if (context.clock.elapsedMs() - activeAtMs < ACTIVE_MS) freeBytes -= Math.max(0, expectedBytes - bytes)
    }
    return chargeOf(cache, size) <= freeBytes
  }

  /** Refuses a blob that would not fit even when the other transfers under way have ended. */
  #checkSize(size: number): void {
    const { cache } = this.#layers
    if (!this.#couldEverHold(size)) throw noRoom(this.#layers)
    if (chargeOf(cache, size) > cache.uploadSpaceBytes) throw noUploadSpace(this.#layers)
  }

  #couldEverHold(size: number): boolean {
    const { cache } = this.#layers
    return chargeOf(cache, size) <= cache.budgetBytes - cache.flaggedBytes() - cache.followedBytes
  }

  #refusal(size: number): SeedmeshError {
    return this.#couldEverHold(size) ? busy() : noRoom(this.#layers)
  }

  /** A writer that may never return must not keep out one that is here. */
  async #dropAbsent(): Promise<void> {
    const absent = [...this.#uploads].filter(([, staged]) => !this.#isConnected(staged))
    await Promise.all(absent.map(([name]) => this.#close(name)?.draft.discard()))
  }

  #open(peerId: PeerId, upload: Uint8Array, size: number, toKeep: boolean): Staged {
    this.#layers.context.stopping.throwIfAborted()
    // No quota counts what writers who have gone left in the archive, so the upload space bounds it.
    const left = toKeep
      ? [...this.#uploads.values()].filter((it) => it.draft.toKeep && !this.#isConnected(it))
      : []
    if (left.reduce((sum, it) => sum + it.bytes, 0) > this.#layers.cache.uploadSpaceBytes)
      void this.#dropAbsent()
    return this.#register({
      peerId,
      id: upload.join(),
      release: this.#takeSlot(peerId),
      draft: new StagedBlob(this.#layers, toKeep),
      chunks: new Map(),
      bytes: 0,
      expectedBytes: size > 0 && !toKeep ? chargeOf(this.#layers.cache, size) : 0,
      activeAtMs: 0,
    })
  }

  #takeSlot(peerId: PeerId): Cancel {
    try {
      return this.#quota.take(peerId)
    } catch {
      // It closes those uploads at once. Only deleting their chunks takes time.
      void this.#dropAbsent()
      return this.#quota.take(peerId)
    }
  }

  #register(staged: Staged): Staged {
    const name = `${staged.peerId}/${staged.id}`
    this.#uploads.set(name, staged)
    this.#latest.set(staged.id, name)
    this.#stopSweeping ??= every(this.#layers.context.clock, SWEEP_MS, () => this.#sweep())
    return staged
  }

  #close(name: string): Staged | undefined {
    const staged = this.#uploads.get(name)
    this.#uploads.delete(name)
    staged?.release()
    if (staged && this.#latest.get(staged.id) === name) this.#latest.delete(staged.id)
    if (this.#uploads.size === 0) {
      this.#stopSweeping?.()
      this.#stopSweeping = undefined
    }
    return staged
  }

  #sweep(): void {
    const nowMs = this.#layers.context.clock.elapsedMs()
    for (const [name, staged] of this.#uploads) {
      if (nowMs - staged.activeAtMs > IDLE_EXPIRY_MS) void this.#close(name)?.draft.discard()
    }
  }

  #isConnected({ peerId }: Staged): boolean {
    return this.#layers.pool.connections(peerId).length > 0
  }
}

/** With the writer's id in it, so that no peer can touch the upload of another that is connected. */
function nameOf(peerId: PeerId, upload: Uint8Array): string {
  if (upload.length !== UPLOAD_ID_BYTES) throw invalidArgument(`An upload id has ${UPLOAD_ID_BYTES} bytes.`)
  return `${peerId}/${upload.join()}`
}

function busy(): SeedmeshError {
  return new SeedmeshError(
    'RATE_LIMITED',
    "The gateway's cache is taken up by other uploads. Try again shortly.",
  )
}

export function noRoom({ cache }: GatewayLayers): SeedmeshError {
  return new SeedmeshError(
    'TOO_LARGE',
    `The gateway has no room for this blob: its cache is ${formatSize(cache.budgetBytes)}, less what is ` +
      'pinned and the docs that have subscribers. Start it with a larger --cache.',
  )
}

function noUploadSpace(layers: GatewayLayers): SeedmeshError {
  const { cache } = layers
  // By default it follows the budget, which is then the one to raise.
  if (cache.uploadSpaceBytes === cache.budgetBytes) return noRoom(layers)
  return new SeedmeshError(
    'TOO_LARGE',
    `The gateway has no room for this blob: it has ${formatSize(cache.uploadSpaceBytes)} for all uploads in ` +
      'progress. Start it with a larger --upload-space.',
  )
}
