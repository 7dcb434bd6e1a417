import { SingleFlight } from '../../base/async/single-flight.ts'
import { invalidArgument } from '../../base/errors.ts'
import { type BlobKey, parseKey } from '../../base/keys.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import type { Fetch } from '../blobs.pb.ts'
import type { BlobsContext, Found } from '../deps.ts'
import { chunkPiece, type Manifest, manifestPiece } from '../model/manifest.ts'
import { GET_CHUNK, GET_MANIFEST } from '../protocol.ts'
import type { Search } from './search.ts'

/** Answers GETs from the cache, or else finds the piece and caches it on its way back. */
export function serveGets(parts: BlobsContext, search: Search): void {
  const { context, cache, wire, access, copies, counters } = parts
  // Requests are merged only within one scope: a wider search waits for narrower ones on other
  // gateways, which must never wait for a wider one in turn.
  const manifests = new SingleFlight<Found<Manifest>>()
  const chunks = new SingleFlight<Found<Uint8Array>>()

  function findManifest(key: BlobKey, request: Fetch, caller: Caller): Promise<Found<Manifest>> {
    const found = manifests.join(`${request.scope}/${key}`, caller.signal, async (signal) => {
      const manifest = await search.find(manifestPiece(context.crypto, key), request, { signal })
      copies.remember(manifest.value)
      if (!manifest.fromReader && copies.fits(manifest.value)) await copies.offer(manifest.value)
      return manifest
    })
    return withHeartbeat(context.clock, caller, found)
  }

  function findChunk(
    manifest: Manifest,
    index: number,
    request: Fetch,
    caller: Caller,
  ): Promise<Found<Uint8Array>> {
    const find = async (signal: AbortSignal, onTransfer: () => void): Promise<Found<Uint8Array>> => {
      const chunk = await search.find(chunkPiece(context.crypto, manifest, index), request, {
        signal,
        onTransfer,
      })
      if (!chunk.fromReader && copies.fits(manifest))
        await copies.offer(manifest, { index, data: chunk.value })
      return chunk
    }
    // The caller sees no byte until the chunk is whole, which from a slow holder takes longer than its timeout.
    const name = `${request.scope}/${manifest.key}/${index}`
    const found = chunks.join(name, caller.signal, find, () => caller.progress('moved'))
    return withHeartbeat(context.clock, caller, found)
  }

  function count(key: BlobKey, hit: boolean, { repair }: Fetch, { peerId }: Caller): void {
    if (repair && access.allows(peerId, 'gateway')) return
    counters[hit ? 'hits' : 'misses']++
    cache.touch(key)
  }

  wire.serve(GET_MANIFEST, async (request, caller) => {
    const key = parseKey(request.key, 'blob')
    const held = await copies.manifest(key)
    count(key, held !== undefined, request, caller)
    if (held) return { data: held.encoded }
    const { value, fromReader } = await findManifest(key, request, caller)
    return { data: value.encoded, fromReader }
  })

  wire.serve(GET_CHUNK, async (request, caller) => {
    const key = parseKey(request.key, 'blob')
    const { chunk = 0 } = request
    const manifest =
      copies.recall(key) ?? (await copies.manifest(key)) ?? (await findManifest(key, request, caller)).value
    if (chunk >= manifest.chunkCount) throw invalidArgument(`${key} has no chunk ${chunk}.`)
    const held = await copies.chunkToSend(manifest, chunk)
    count(key, held !== undefined, request, caller)
    if (held) return { data: held }
    const { value, fromReader } = await findChunk(manifest, chunk, request, caller)
    return { data: value, fromReader }
  })
}
