import { sleep } from '../../base/async/abort.ts'
import { type Backoff, backoffMs } from '../../base/async/backoff.ts'
import { isRetryable } from '../../base/errors.ts'
import { Scope } from '../blobs.pb.ts'
import type { Found, GatewayBlobs } from '../deps.ts'
import { chunkPiece, manifestPiece, type Piece } from '../model/manifest.ts'
import { USE } from '../storage/blob-store.ts'
import { serveGets } from './get-handlers.ts'
import { servePuts } from './put-handlers.ts'
import { blobReplica } from './replica.ts'
import { Search } from './search.ts'
import { Staging } from './staging.ts'

const BACKOFF: Backoff = { initialDelayMs: 250, maxDelayMs: 1000, jitter: 0.2 }
const IDLE_POLL_MS = 50

/** A gateway serves, forwards and stores blobs for others. Its own calls go the same ways. */
export const gatewayBlobs: GatewayBlobs = (parts) => {
  const { context, cache, routing, copies } = parts
  const search = new Search(parts)
  const staging = new Staging(parts)
  serveGets(parts, search)
  servePuts(parts, staging)
  routing.registerKind('blob', blobReplica(parts, search))

  /** For its own calls a gateway is the originator, and so the one that retries. */
  async function retry<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    for (let failures = 1; ; failures++) {
      try {
        return await work()
      } catch (error) {
        if (!isRetryable(error)) throw error
        await sleep(context.clock, backoffMs(BACKOFF, failures, context.clock.random()), signal)
      }
    }
  }
  const find = <T>(piece: Piece<T>, signal: AbortSignal, onTransfer: () => void): Promise<Found<T>> =>
    retry(signal, () => search.find(piece, { scope: Scope.NETWORK, hops: 0 }, { signal, onTransfer }))

  return {
    manifest: (key, signal, progress) => find(manifestPiece(context.crypto, key), signal, progress),
    chunks: (manifest) => ({
      fetch: (chunk, signal, progress) => find(chunkPiece(context.crypto, manifest, chunk), signal, progress),
      close() {},
    }),
    // The blob is in this gateway's own cache by the time of the commit, so nothing is sent ahead.
    delivery: () => ({
      stage: async () => {},
      abandon() {},
      async commit(manifest, _read, { signal, progress }) {
        context.policy?.refuseBlocked(manifest.key)
        if (!cache.peek(manifest.key)) return
        await copies.write(manifest, { cause: USE, sync: true })
        await retry(signal, () =>
          routing.replicate(manifest.key, { cause: USE, signal, onProgress: () => progress() }),
        )
      },
    }),
    async idle() {
      while (staging.active) await sleep(context.clock, IDLE_POLL_MS)
    },
    stop: () => staging.stop(),
  }
}
