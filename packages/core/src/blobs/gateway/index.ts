import type { PutPins } from '../../base/pinning.ts'
import type { Replicable } from '../../routing/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { BlobsContext, BlobsRole } from '../deps.ts'
import { type GetPiece, serveGets } from './get-handlers.ts'
import { ownCalls } from './own-calls.ts'
import { servePuts } from './put-handlers.ts'
import { blobReplica } from './replica.ts'
import { Search } from './search.ts'
import { Staging } from './staging.ts'

export interface GatewayBlobs extends BlobsRole {
  readonly replicable: Replicable
  readonly piece: GetPiece
  /** Resolves when no other peer is in the middle of an upload. */
  idle(): Promise<void>
  stop(): void
}

/** A gateway serves, forwards and stores blobs for others. Its own calls go the same ways. */
export function gatewayBlobs(parts: BlobsContext<GatewayLayers>, pins: PutPins): GatewayBlobs {
  const search = new Search(parts)
  const staging = new Staging(parts)
  const piece = serveGets(parts, search)
  servePuts(parts, staging, pins)
  return {
    ...ownCalls(parts, search, pins),
    replicable: blobReplica(parts, search),
    piece,
    idle: () => staging.idle(),
    stop: () => staging.stop(),
  }
}
