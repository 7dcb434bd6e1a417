import { onAbort, sharedController } from '../../base/async/abort.ts'
import { KIB } from '../../base/bytes.ts'
import { every } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Fetch } from '../blobs.pb.ts'
import type { BlobsDeps, Found } from '../deps.ts'
import type { Piece } from '../model/manifest.ts'
import { fetchPiece } from '../read/fetch-piece.ts'

/** A peer that owes an answer and sends nothing for this long is given up for another. */
export const IDLE_TIMEOUT_MS = 5000
/** More than pings come to, so that a peer which only answers those counts as silent. */
const SIGN_OF_LIFE_BYTES = 8 * KIB

export interface FetchOptions {
  signal: AbortSignal
  /** Bytes of the piece, or of one that is ahead of it, have arrived. */
  onTransfer?: (() => void) | undefined
  patienceMs?: number
}

/**
 * As `fetchPiece`, but it fails with `TIMEOUT` when the peer falls silent. A fixed time limit would not
 * do: on a slow link the last of 32 chunks takes minutes while all is well.
 */
export async function fetchWithIdleTimeout<T>(
  { context, pool, wire, access }: BlobsDeps,
  peerId: PeerId,
  piece: Piece<T>,
  route: Partial<Fetch>,
  { signal, onTransfer, patienceMs = IDLE_TIMEOUT_MS }: FetchOptions,
): Promise<Found<T>> {
  const received = (): number => pool.connections(peerId).reduce((sum, it) => sum + it.traffic.received, 0)
  const isLeaf = access.hasLeaf(peerId)
  const controller = sharedController()
  let seenBytes = received()
  let heard = false
  const off = onAbort(signal, (reason) => controller.abort(reason))
  const stopWatching = every(context.clock, patienceMs, () => {
    if (!heard && Math.abs(received() - seenBytes) < SIGN_OF_LIFE_BYTES) {
      controller.abort(new SeedmeshError('TIMEOUT', `${peerId} has fallen silent.`))
    }
    seenBytes = received()
    heard = false
  })
  // A gateway's word that it is still looking is believed. A leaf could say so for ever.
  const onProgress = (): void => {
    heard = !isLeaf
  }
  try {
    const { value, fromReader } = await fetchPiece(wire, peerId, piece, route, {
      signal: controller.signal,
      dial: !isLeaf,
      onProgress,
      onTransfer,
    })
    return { value, fromReader: isLeaf ? !access.allows(peerId, 'write') : fromReader }
  } finally {
    stopWatching()
    off()
  }
}
