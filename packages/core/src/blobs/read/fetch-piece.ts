import { SeedmeshError } from '../../base/errors.ts'
import type { BlobKey, PeerId } from '../../base/keys.ts'
import type { RequestOptions, Wire } from '../../wire/contract.ts'
import { Refusal } from '../../wire/index.ts'
import type { Fetch } from '../blobs.pb.ts'
import type { Found } from '../deps.ts'
import type { Piece } from '../model/manifest.ts'
import { GET_CHUNK, GET_MANIFEST } from '../protocol.ts'

/** Leaves that have sent wrong bytes are not asked again. Past this many, the oldest are forgotten. */
export const MAX_LIARS = 1024

/** A peer answered with bytes that do not match the key. To the app, it does not have the blob. */
export class HashMismatchError extends Refusal {
  constructor(peerId: PeerId, key: BlobKey) {
    super('NOT_FOUND', `${peerId} sent bytes that do not match ${key}, and no other source has it.`)
  }
}

/** Fetches one piece from one peer, and verifies it. */
export async function fetchPiece<T>(
  request: Wire['request'],
  peerId: PeerId,
  piece: Piece<T>,
  route: Partial<Pick<Fetch, 'scope' | 'hops' | 'repair' | 'patient'>>,
  options: RequestOptions,
): Promise<Found<T>> {
  const { key, chunk } = piece
  const method = chunk === undefined ? GET_MANIFEST : GET_CHUNK
  // A reader has other sources to turn to when this one is busy.
  const { data, fromReader } = await request(
    peerId,
    method,
    { key, chunk, ...route },
    { failIfBusy: true, ...options },
  )
  const value = await piece.verify(data)
  if (value === undefined) throw new HashMismatchError(peerId, key)
  return { value, fromReader }
}

export function notFound(key: BlobKey): SeedmeshError {
  return new SeedmeshError(
    'NOT_FOUND',
    `Nobody on this network has ${key}. It was never put here, or it has been evicted: pin what must last.`,
  )
}
