import { onAbort, sharedController } from '../../base/async/abort.ts'
import { KIB } from '../../base/bytes.ts'
import { every } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { Scope } from '../blobs.pb.ts'
import type { Found } from '../deps.ts'
import type { Piece } from '../model/manifest.ts'
import { fetchPiece } from '../read/fetch-piece.ts'

/** More than pings come to, so that a leaf which only answers those counts as silent. */
const SIGN_OF_LIFE_BYTES = 8 * KIB

export interface FetchOptions {
  signal: AbortSignal
  /** Bytes of the piece, or of one that is ahead of it, have arrived. */
  onTransfer?: (() => void) | undefined
}

/**
 * Fails with `TIMEOUT` when the leaf sends nothing for `patienceMs`. A fixed time limit would not do: on a slow
 * link the last of 32 chunks takes minutes while all is well.
 */
export async function fetchFromLeaf<T>(
  { context, pool, wire, access }: GatewayLayers,
  peerId: PeerId,
  piece: Piece<T>,
  patienceMs: number,
  { signal, onTransfer }: FetchOptions,
): Promise<Found<T>> {
  const received = (): number => pool.connections(peerId).reduce((sum, it) => sum + it.traffic.received, 0)
  const controller = sharedController()
  let seenBytes = received()
  const off = onAbort(signal, (reason) => controller.abort(reason))
  const stopWatching = every(context.clock, patienceMs, () => {
    if (Math.abs(received() - seenBytes) < SIGN_OF_LIFE_BYTES) {
      controller.abort(new SeedmeshError('TIMEOUT', `${peerId} has fallen silent.`))
    }
    seenBytes = received()
  })
  try {
    const options = { signal: controller.signal, timeoutMs: Number.POSITIVE_INFINITY, onTransfer }
    const { value } = await fetchPiece(wire.request, peerId, piece, { scope: Scope.LOCAL }, options)
    return { value, fromReader: !access.allows(peerId, 'write') }
  } finally {
    stopWatching()
    off()
  }
}
