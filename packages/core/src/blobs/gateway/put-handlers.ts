import { forEach, inOrder } from '../../base/async/pipeline.ts'
import type { PutPins } from '../../base/pinning.ts'
import { REPLICATION_FACTOR } from '../../routing/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import type { BlobsContext } from '../deps.ts'
import { between, toBits } from '../model/bitfield.ts'
import { CHUNK_BYTES, type Manifest, readManifest } from '../model/manifest.ts'
import { ABANDON, COMMIT, STAGE } from '../protocol.ts'
import { USE } from '../storage/blob-store.ts'
import { chargeOf } from '../storage/staged-blob.ts'
import { noRoom, type Staging } from './staging.ts'

/** The limit in blobs.proto. */
const MAX_MISSING_BLOBS = 128

/** Answers PUTs. A commit is acknowledged once the blob, and any pin that it asks for, is on its homes' disks. */
export function servePuts(parts: BlobsContext<GatewayLayers>, staging: Staging, pins: PutPins): void {
  const { context, cache, wire, cluster, copies } = parts

  /** Reads every chunk: an acknowledgement must not rest on a copy that has been damaged. */
  async function holdsWhole(manifest: Manifest, caller: Caller): Promise<boolean> {
    if (!(await copies.isWhole(manifest))) return false
    for await (const data of inOrder(between(0, manifest.chunkCount), (chunk) =>
      copies.chunk(manifest, chunk),
    )) {
      if (!data) return false
      caller.signal.throwIfAborted()
    }
    return true
  }

  /** Resolves to the chunks that are missing. Without any, the blob is on disk. */
  async function store(
    manifest: Manifest,
    upload: Uint8Array,
    toKeep: boolean,
    caller: Caller,
  ): Promise<number[]> {
    const { peerId } = caller
    staging.resume(peerId, upload, manifest)
    let missing = staging.missing(peerId, upload, manifest)
    if (missing.length > 0 && cache.peek(manifest.key)) {
      if (await holdsWhole(manifest, caller)) {
        await staging.abandon(peerId, upload)
        if (!(await copies.write(manifest, { cause: USE, sync: true }))) throw noRoom(parts)
        return []
      }
      // The writer is spared the chunks that a read left in the cache, or that are intact in a damaged copy.
      await forEach(missing, async (chunk) => {
        caller.signal.throwIfAborted()
        const data = await copies.chunk(manifest, chunk)
        if (data) await staging.add(peerId, { upload, chunk, data, size: manifest.size }, toKeep)
      })
      missing = staging.missing(peerId, upload, manifest)
    }
    if (missing.length === 0) await staging.publish(peerId, upload, manifest, toKeep)
    return missing
  }

  /** Where this gateway may be no home of the blob, a small one is better passed on from the cache. */
  function goesToArchive(size: number): boolean {
    if (cache.archive.shared || cluster.members().length < REPLICATION_FACTOR) return true
    return size === 0 || size > Math.min(cache.capacityBytes, cache.uploadCapacityBytes) / 4
  }

  wire.serve(STAGE, async (request, { peerId, signal }) => {
    const { upload, pin, isNew, size, chunk, data } = request
    const bytes =
      chargeOf(cache, size || chunk * CHUNK_BYTES + data.length) + staging.bytesAhead(peerId, upload)
    const toKeep = pin !== undefined && (await pins.admit(peerId, pin, { bytes, isNew }, signal))
    await staging.add(peerId, request, toKeep && goesToArchive(size))
    return {}
  })

  wire.serve(COMMIT, async (request, caller) => {
    const manifest = await readManifest(context.crypto, request.manifest)
    context.blocked.refuse(manifest.key)
    const { pin, upload } = request
    const { peerId, signal } = caller
    const blob = { key: manifest.key, bytes: chargeOf(cache, manifest.size) }
    const isKept = pin && (await pins.admit(peerId, pin, blob, signal))
    const release = cache.protect(manifest.key)
    try {
      const missing = await withHeartbeat(
        context.clock,
        caller,
        store(manifest, upload, Boolean(isKept), caller),
      )
      if (missing.length > 0) return { missing: toBits(missing) }
      if (isKept) {
        const blobs = await withHeartbeat(context.clock, caller, pins.pin(peerId, pin, blob, signal))
        return { missingBlobs: blobs.slice(0, MAX_MISSING_BLOBS) }
      }
      await cluster.replicate(manifest.key, {
        cause: USE,
        signal: caller.signal,
        onProgress: caller.progress,
      })
      return {}
    } finally {
      release()
    }
  })

  wire.serve(ABANDON, async ({ upload }, { peerId }) => {
    await staging.abandon(peerId, upload)
    return {}
  })
}
