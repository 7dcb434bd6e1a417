import { hasCode, isRetryable, SeedmeshError } from '../../base/errors.ts'
import type { BlobKey, PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import { MAX_HOPS } from '../../routing/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { Refusal } from '../../wire/index.ts'
import { type Fetch, Scope } from '../blobs.pb.ts'
import type { BlobsContext, Found } from '../deps.ts'
import type { Piece } from '../model/manifest.ts'
import { fetchPiece, HashMismatchError, MAX_LIARS, notFound } from '../read/fetch-piece.ts'
import { type FetchOptions, fetchFromLeaf } from './fetch-from-leaf.ts'

const START: Pick<Fetch, 'scope' | 'hops'> = { scope: Scope.NETWORK, hops: 0 }
const MAX_LEADS = 4096
/** A leaf that sends nothing for this long is given up for another. */
const PATIENCE_MS = 5000
/** A leaf that is the only source may be capped to a trickle, and is better than nothing. */
const LAST_RESORT_PATIENCE_MS = 28_000

/** Finds a piece that a gateway does not hold. */
export class Search {
  readonly #layers: BlobsContext<GatewayLayers>
  readonly #liars = new LruMap<PeerId, true>(MAX_LIARS)
  /** Who gave a piece of each key last, so that the next chunk needs no look-up. */
  readonly #leads = new LruMap<BlobKey, PeerId>(MAX_LEADS)

  constructor(layers: BlobsContext<GatewayLayers>) {
    this.#layers = layers
  }

  /** The route is that of a request which is being answered. By default the search begins here. */
  async find<T>(piece: Piece<T>, options: FetchOptions, { scope, hops } = START): Promise<Found<T>> {
    const { signal } = options
    const { context, cluster } = this.#layers
    const { key } = piece
    context.blocked.refuse(key)
    if (scope === Scope.LOCAL || this.#layers.erasures.has(key)) throw notFound(key)
    if (scope === Scope.LEAVES) return this.#askAround(piece, false, options)
    const nextHops = hops < MAX_HOPS ? cluster.nextHops(key) : []
    // Once a read has the manifest from the bucket, its chunks are found there without a search.
    if (this.#layers.archive.shared && (piece.chunk === undefined || nextHops.length === 0)) {
      await cluster.refreshArchive()
      const value = await this.#layers.copies.piece(piece)
      if (value !== undefined) return { value }
    }
    for (const peerId of nextHops) {
      try {
        return await fetchPiece(this.#layers.cluster.ask, peerId, piece, { hops: hops + 1 }, options)
      } catch (error) {
        if (signal.aborted) throw error
        // A leaf of our own may hold it, though its announcement has not reached the homes.
        if (hasCode(error, 'NOT_FOUND') && !(error instanceof HashMismatchError))
          return this.#askAround(piece, false, options)
        // The request was delivered, and only its originator retries.
        if (error instanceof Refusal && hasCode(error, 'OFFLINE', 'RATE_LIMITED', 'BLOCKED')) throw error
      }
    }
    return this.#askAround(piece, true, options)
  }

  async #askAround<T>(piece: Piece<T>, everywhere: boolean, options: FetchOptions): Promise<Found<T>> {
    const { signal } = options
    const { context, cluster, access } = this.#layers
    const { key } = piece
    const asked = new Set<PeerId>([context.id])
    let doubt: unknown
    for await (const peerId of this.#candidates(key, everywhere, signal)) {
      if (asked.has(peerId) || this.#liars.has(peerId)) continue
      asked.add(peerId)
      const isLeaf = access.hasLeaf(peerId)
      const isOnlyLeaf = isLeaf && cluster.localHolders(key).length === 1 && this.#leads.get(key) === peerId
      const patienceMs = isOnlyLeaf ? LAST_RESORT_PATIENCE_MS : PATIENCE_MS
      try {
        const found = await (isLeaf
          ? fetchFromLeaf(this.#layers, peerId, piece, patienceMs, options)
          : fetchPiece(this.#layers.cluster.ask, peerId, piece, { scope: Scope.LEAVES }, options))
        this.#leads.set(key, peerId)
        return found
      } catch (error) {
        if (signal.aborted) throw error
        if (error instanceof HashMismatchError && isLeaf) this.#liars.set(peerId, true)
        if (isRetryable(error)) doubt = error
      }
    }
    this.#leads.delete(key)
    // Somebody who may have it did not say. Asked again, they answer or are passed over.
    if (doubt) throw new SeedmeshError('OFFLINE', `A holder of ${key} did not answer.`, { cause: doubt })
    throw notFound(key)
  }

  /** The cheapest first. Later ones are looked up only if the earlier ones fail. */
  async *#candidates(key: BlobKey, everywhere: boolean, signal: AbortSignal): AsyncGenerator<PeerId> {
    const { cluster, access } = this.#layers
    const lead = this.#leads.get(key)
    if (lead && (access.hasLeaf(lead) || (everywhere && access.allows(lead, 'gateway')))) yield lead
    if (everywhere) yield* this.#layers.cluster.knownHomes(key)
    yield* cluster.localHolders(key)
    if (!everywhere) return
    yield* await this.#layers.cluster.homes(key, signal)
    yield* (await cluster.holders(key, signal)).map(({ gatewayId }) => gatewayId)
  }
}
