import type { GatewayLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import type { BlobsContext } from '../deps.ts'
import { between, toBits } from '../model/bitfield.ts'
import { type Manifest, readManifest } from '../model/manifest.ts'
import { forEach, inOrder } from '../pipeline.ts'
import { ABANDON, COMMIT, STAGE } from '../protocol.ts'
import { USE } from '../storage/blob-store.ts'
import { noRoom, type Staging } from './staging.ts'

/** Answers PUTs. A commit is acknowledged once the blob is on this disk and on its homes'. */
export function servePuts(parts: BlobsContext<GatewayLayers>, staging: Staging): void {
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
  async function store(manifest: Manifest, upload: Uint8Array, caller: Caller): Promise<number[]> {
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
        if (data) await staging.add(peerId, { upload, chunk, data, size: manifest.size })
      })
      missing = staging.missing(peerId, upload, manifest)
    }
    if (missing.length === 0) await staging.publish(peerId, upload, manifest)
    return missing
  }

  wire.serve(STAGE, async (request, { peerId }) => {
    await staging.add(peerId, request)
    return {}
  })

  wire.serve(COMMIT, async (request, caller) => {
    const manifest = await readManifest(context.crypto, request.manifest)
    context.blocked.refuse(manifest.key)
    const release = cache.protect(manifest.key)
    try {
      const missing = await withHeartbeat(context.clock, caller, store(manifest, request.upload, caller))
      if (missing.length > 0) return { missing: toBits(missing) }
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
