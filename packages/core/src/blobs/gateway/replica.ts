import { forEach } from '../../base/async/pipeline.ts'
import type { BlobKey } from '../../base/keys.ts'
import type { CopyOptions, Replicable } from '../../routing/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { Scope } from '../blobs.pb.ts'
import type { BlobsContext, Found } from '../deps.ts'
import { between } from '../model/bitfield.ts'
import { chunkPiece, type Manifest, manifestPiece, type Piece } from '../model/manifest.ts'
import { fetchPiece } from '../read/fetch-piece.ts'
import { StagedBlob } from '../storage/staged-blob.ts'
import type { Search } from './search.ts'
import { noRoom } from './staging.ts'

type Source = <T>(piece: Piece<T>) => Promise<Found<T>>

/** How a gateway gets a whole copy of a blob: after a PUT, as a repair, or for a remote pin. */
export function blobReplica(parts: BlobsContext<GatewayLayers>, search: Search): Replicable {
  const { context, cache, copies, cluster } = parts

  async function manifestOf(key: BlobKey, source: Source): Promise<Manifest> {
    return (await copies.manifest(key)) ?? (await source(manifestPiece(context.crypto, key))).value
  }

  /** The caller protects the key until it is pinned. */
  async function archive(manifest: Manifest, source: Source, onProgress: () => void): Promise<void> {
    if (cache.peek(manifest.key)?.remote && (await copies.isWhole(manifest))) return
    const draft = new StagedBlob(parts, true)
    try {
      await forEach(between(0, manifest.chunkCount), async (index) => {
        const held = await copies.chunk(manifest, index)
        await draft.add(index, held ?? (await source(chunkPiece(context.crypto, manifest, index))).value)
        onProgress()
      })
      await draft.publish(manifest, { sync: true })
    } finally {
      await draft.discard()
    }
  }

  async function copy(key: BlobKey, source: Source, { cause, keep, onProgress }: CopyOptions): Promise<void> {
    const repair = cause.kind === 'repair'
    const manifest = await manifestOf(key, source)
    if (keep || cache.peek(key)?.remote) return archive(manifest, source, onProgress)
    const need = (hasRoom: boolean): void => {
      if (!hasRoom) throw noRoom(parts)
    }
    need(copies.fits(manifest, manifest.size - (await copies.heldBytes(manifest))))
    // A repair is not protected while it runs, or it would push out keys that are in more demand.
    const release = repair ? undefined : cache.protect(key)
    const how = { cause, mustFit: !repair }
    try {
      if (manifest.chunkCount > 0) need(await copies.write(manifest, how))
      const held = new Set(await copies.heldChunks(manifest))
      const missing = between(0, manifest.chunkCount).filter((chunk) => !held.has(chunk))
      await forEach(missing, async (index) => {
        const { value: data } = await source(chunkPiece(context.crypto, manifest, index))
        need(await copies.write(manifest, how, { index, data }))
        onProgress()
      })
      need((await copies.write(manifest, { ...how, sync: true })) && (await copies.isWhole(manifest)))
    } finally {
      release?.()
    }
  }

  return {
    async isWhole(key) {
      const manifest = await copies.manifest(key as BlobKey)
      return manifest !== undefined && copies.isWhole(manifest)
    },
    copyFrom(key, peerId, options) {
      const route = { scope: Scope.LOCAL, repair: options.cause.kind === 'repair' }
      const fetchOptions = { signal: options.signal, onTransfer: options.onProgress }
      const source: Source = (piece) => fetchPiece(cluster.ask, peerId, piece, route, fetchOptions)
      return copy(key as BlobKey, source, options)
    },
    fetch: (key, options) =>
      copy(
        key as BlobKey,
        (piece) => search.find(piece, { signal: options.signal, onTransfer: options.onProgress }),
        options,
      ),
    sizeOf: async (key, signal) =>
      (await manifestOf(key as BlobKey, (piece) => search.find(piece, { signal }))).size,
  }
}
