import type { Cluster } from '../../routing/contract.ts'
import type { GatewayBlobs } from '../deps.ts'
import { serveGets } from './get-handlers.ts'
import { ownCalls } from './own-calls.ts'
import { servePuts } from './put-handlers.ts'
import { blobReplica } from './replica.ts'
import { Search } from './search.ts'
import { Staging } from './staging.ts'

/** A gateway serves, forwards and stores blobs for others. Its own calls go the same ways. */
export const gatewayBlobs: GatewayBlobs = (parts) => {
  const cluster = parts.routing.cluster as Cluster
  const search = new Search(parts, cluster)
  const staging = new Staging(parts)
  serveGets(parts, search)
  servePuts(parts, staging)
  parts.routing.registerKind('blob', blobReplica(parts, cluster, search))
  return { ...ownCalls(parts, search), idle: () => staging.idle(), stop: () => staging.stop() }
}
