import type { Access } from '../access/contract.ts'
import type { Context } from '../base/context.ts'
import type { Cache } from '../cache/contract.ts'
import type { NatTraversal } from '../nat/contract.ts'
import type { Pool } from '../pool/contract.ts'
import type { Settings } from '../settings.ts'
import type { Wire } from '../wire/contract.ts'
import type { Cluster, Routing } from './contract.ts'

/** The layers that routing is built on. */
export interface RoutingDeps {
  context: Context
  settings: Settings
  cache: Cache
  pool: Pool
  wire: Wire
  access: Access
  nat: NatTraversal
}

/** The layers that a gateway's cluster is built on. */
export type ClusterDeps = Pick<RoutingDeps, 'context' | 'cache' | 'pool' | 'wire'>

/** The layers that each kind of data is built on. */
export interface RoutedLayers extends RoutingDeps {
  routing: Routing
}

/** The gateway's half of this layer, from `gatewayRouting()`. */
export type GatewayRouting = (deps: RoutingDeps) => Cluster
