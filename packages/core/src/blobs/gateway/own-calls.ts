import type { Backoff } from '../../base/async/backoff.ts'
import { retry } from '../../base/async/retry.ts'
import { every } from '../../base/clock.ts'
import type { BlobKey } from '../../base/keys.ts'
import type { PutPins } from '../../base/pinning.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { BlobsContext, BlobsRole, Found } from '../deps.ts'
import { chunkPiece, manifestPiece, type Piece } from '../model/manifest.ts'
import { USE } from '../storage/blob-store.ts'
import { chargeOf } from '../storage/staged-blob.ts'
import type { Search } from './search.ts'
import { noRoom } from './staging.ts'

const backoff: Backoff = { initialDelayMs: 250, maxDelayMs: 1000, jitter: 0.2 }

/** A gateway's own gets and puts. Here it is the originator, and so the one that retries. */
export function ownCalls(
  parts: BlobsContext<GatewayLayers>,
  search: Search,
  pins: PutPins,
): Pick<BlobsRole, 'manifest' | 'chunks' | 'delivery'> {
  const { context, cache, cluster, copies } = parts
  const { clock, crypto } = context
  const find = <T>(piece: Piece<T>, signal: AbortSignal, onTransfer: () => void): Promise<Found<T>> =>
    retry(clock, { backoff, signal }, () => search.find(piece, { signal, onTransfer }))

  return {
    manifest: (key, signal, progress) => find(manifestPiece(crypto, key), signal, progress),
    chunks: (manifest) => ({
      fetch: (chunk, signal, progress) => find(chunkPiece(crypto, manifest, chunk), signal, progress),
      close() {},
    }),
    // The blob is in this gateway's own cache by the time of the commit, so nothing is sent ahead.
    delivery: ({ pin }) => ({
      stage: async () => {},
      abandon() {},
      async commit(manifest, _read, { signal, progress }) {
        context.blocked.refuse(manifest.key)
        if (!cache.peek(manifest.key)) return []
        await copies.write(manifest, { cause: USE, sync: true })
        const blob = { key: manifest.key, bytes: chargeOf(cache, manifest.size) }
        return retry(clock, { backoff, signal }, async () => {
          if (pin && (await pins.admit(context.id, pin, blob, signal)))
            return pins
              .pin(context.id, pin, blob, signal)
              .finally(every(clock, 1000, () => progress())) as Promise<BlobKey[]>
          if (blob.bytes > cache.budgetBytes) throw noRoom(parts)
          await cluster.replicate(manifest.key, { cause: USE, signal, onProgress: () => progress() })
          return []
        })
      },
    }),
  }
}
