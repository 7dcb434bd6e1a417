import type { Call } from '../base/async/calls.ts'
import type { BlobKey } from '../base/keys.ts'
import type { PinIntent } from '../base/pinning.ts'
import type { Layers } from '../routing/deps.ts'
import type { Manifest, Piece } from './model/manifest.ts'
import type { BlobStore } from './storage/blob-store.ts'

/** The layers that blobs are built on, and what the blobs of one peer share. */
export type BlobsContext<Below extends Layers = Layers> = Below & {
  copies: BlobStore
  /** Requests of other peers that the cache could answer, and that it could not. */
  counters: { hits: number; misses: number }
}

/** What the layers above know of a blob, which helps a leaf to take it from other leaves. */
export interface Supply {
  /** Names its folder or stream. Blobs that share the name are likely to have the same holders. It is never sent. */
  swarm: string
  /** As it is stored. Only a blob that is known to be small can be asked of holders without its manifest. */
  size?: number | undefined
  manifest?: Manifest | undefined
  /** By the clock's `elapsedMs`, when the app needs it. Until then, holders are waited for. */
  dueAtMs?: number | undefined
  /** Takes the gateway's place. */
  origin?: Origin
}

/** A server outside the network that has one blob. */
export interface Origin {
  /** Offered when no other leaf has or wants any of the blob. Returns whether all of it will now come in one piece. */
  takeWhole(): boolean
  /** Resolves to the piece, verified. */
  fetch<T>(piece: Piece<T>, signal: AbortSignal, onTransfer: (receivedBytes: number) => void): Promise<T>
}

/** What a read will ask of a `ChunkSource`. */
export interface ReadPlan {
  /** About how many chunks. */
  count: number
  /** Whether the app uses each chunk as it comes, as opposed to waiting for all of them. */
  isStream: boolean
  /** The chunk that the app gets next. */
  position(): number
  supply?: Supply | undefined
}

/** A manifest or a chunk that has been fetched and verified. */
export interface Found<T> {
  value: T
  /** It came from a leaf that may only read. A gateway does not cache it, or that leaf could evict writers' data. */
  fromReader?: boolean
}

/** Verified chunks of one blob, from wherever they are. */
export interface ChunkSource {
  /** `progress` is called as its bytes move, or those of other chunks that it waits behind. */
  fetch(chunk: number, signal: AbortSignal, progress: () => void): Promise<Found<Uint8Array>>
  /** A fetched chunk is in the cache, where other leaves can have it. */
  stored?(): void
  /** No more will be asked for. Fetches under way still finish. */
  close(): void
}

/** One blob on its way to being acknowledged. */
export interface Delivery {
  /** Sends a chunk ahead, before the key is known. */
  stage(chunk: number, data: Uint8Array, call: Pick<Call, 'signal' | 'progress'>): Promise<void>
  /**
   * Resolves when the blob is acknowledged. `read` gives the chunks that have not been sent ahead. For a folder's
   * index, it resolves to some of the folder's blobs if those must be sent first.
   */
  commit(manifest: Manifest, read: ChunkReader, watcher: DeliveryWatcher): Promise<BlobKey[]>
  abandon(): void
}

/** Gives undefined for a chunk that can no longer be had. */
export type ChunkReader = (chunk: number) => Promise<Uint8Array | undefined>

export interface DeliveryWatcher {
  signal: AbortSignal
  /** With how many of the blob's bytes have arrived, if that has changed. */
  progress(bytes?: number): void
}

/** What differs between a leaf and a gateway: where blobs come from, and where they go. */
export interface BlobsRole {
  manifest(key: BlobKey, signal: AbortSignal, progress: () => void, supply?: Supply): Promise<Found<Manifest>>
  chunks(manifest: Manifest, plan: ReadPlan): ChunkSource
  delivery(blob: Outgoing): Delivery
}

/** What is known of a blob when its delivery begins. */
export interface Outgoing {
  size: number | undefined
  /** Given for a blob that is stored here, so that a delivery resumes an earlier one. */
  key?: BlobKey
  /** Undefined for a blob that is only to be cached. */
  pin: PinIntent | undefined
  /** No gateway can have these bytes. */
  isNew?: boolean | undefined
}
