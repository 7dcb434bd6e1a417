import type { Call } from '../../base/async/calls.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { invalidArgument } from '../../base/errors.ts'
import { type BlobKey, parseKey } from '../../base/keys.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import { type Fetch, Scope } from '../blobs.pb.ts'
import type { BlobsContext, Found } from '../deps.ts'
import { chunkPiece, type Manifest, manifestPiece, type Piece } from '../model/manifest.ts'
import { GET_CHUNK, GET_MANIFEST } from '../protocol.ts'
import type { Search } from './search.ts'

type Asker = Omit<Caller, 'connection' | 'whenOver'>

/** Gives a manifest or a chunk to a reader that is no peer, as a GET would. */
export type GetPiece = (piece: Pick<Fetch, 'key' | 'chunk'>, call: Call) => Promise<Uint8Array>

/** Answers GETs from the cache, or else finds the piece and caches it on its way back. */
export function serveGets(parts: BlobsContext<GatewayLayers>, search: Search): GetPiece {
  const { context, cache, wire, access, copies, counters } = parts
  // Requests are merged only within one scope: a wider search waits for narrower ones on other
  // gateways, which must never wait for a wider one in turn.
  const flights = new SingleFlight<Found<unknown>>()

  function find<T>(piece: Piece<T>, request: Fetch, caller: Asker, keep: (value: T) => unknown) {
    const work = async (signal: AbortSignal, onTransfer: () => void): Promise<Found<T>> => {
      const found = await search.find(piece, { signal, onTransfer }, request)
      if (!found.fromReader) await keep(found.value)
      return found
    }
    // The caller sees no byte until the piece is whole, which from a slow holder takes longer than its timeout.
    const name = `${request.scope}/${piece.key}/${piece.chunk}`
    const found = flights.join(name, caller.signal, work, () => caller.progress('moved'))
    return withHeartbeat(context.clock, caller, found as Promise<Found<T>>)
  }

  async function findManifest(key: BlobKey, request: Fetch, caller: Asker): Promise<Found<Manifest>> {
    const keep = (manifest: Manifest): unknown => copies.fits(manifest) && copies.offer(manifest)
    const found = await find(manifestPiece(context.crypto, key), request, caller, keep)
    copies.remember(found.value)
    return found
  }

  function count(key: BlobKey, hit: boolean, { repair }: Fetch, { peerId }: Asker): void {
    if (repair && access.allows(peerId, 'gateway')) return
    counters[hit ? 'hits' : 'misses']++
    cache.touch(key)
  }

  async function getManifest(request: Fetch, caller: Asker) {
    const key = parseKey(request.key, 'blob')
    const held = await copies.manifest(key)
    count(key, held !== undefined, request, caller)
    if (held) return { data: held.encoded }
    const { value, fromReader } = await findManifest(key, request, caller)
    return { data: value.encoded, fromReader }
  }

  async function getChunk(request: Fetch, caller: Asker) {
    const key = parseKey(request.key, 'blob')
    const { chunk = 0 } = request
    const manifest =
      copies.recall(key) ?? (await copies.manifest(key)) ?? (await findManifest(key, request, caller)).value
    if (chunk >= manifest.chunkCount) throw invalidArgument(`${key} has no chunk ${chunk}.`)
    const held = await copies.chunkToSend(manifest, chunk)
    count(key, held !== undefined, request, caller)
    if (held) return { data: held }
    const keep = (data: Uint8Array): unknown =>
      copies.fits(manifest) && copies.offer(manifest, { index: chunk, data })
    const { value, fromReader } = await find(
      chunkPiece(context.crypto, manifest, chunk),
      request,
      caller,
      keep,
    )
    return { data: value, fromReader }
  }

  wire.serve(GET_MANIFEST, getManifest)
  wire.serve(GET_CHUNK, getChunk)
  return async (piece, { signal, progress }) => {
    const get = piece.chunk === undefined ? getManifest : getChunk
    const request = { ...piece, scope: Scope.NETWORK, hops: 0, repair: false, patient: false }
    return (await get(request, { peerId: '', signal, progress })).data
  }
}
