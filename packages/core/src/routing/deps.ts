import type { Access, GatewayAccess, Gateways } from '../access/contract.ts'
import type { HttpSource } from '../access/leaf/http-source.ts'
import type { Archive } from '../archive/contract.ts'
import type { Context } from '../base/context.ts'
import type { Cache } from '../cache/contract.ts'
import type { ArchivedCache } from '../cache/gateway/archived-cache.ts'
import type { LeafNat } from '../nat/contract.ts'
import type { Pool } from '../pool/contract.ts'
import type { Settings } from '../settings.ts'
import type { Wire } from '../wire/contract.ts'
import type { Cluster, Erasures, LeafRouting } from './contract.ts'

/** The layers that a gateway's cluster is built on. */
export interface ClusterDeps {
  context: Context
  cache: Cache
  pool: Pool
  wire: Wire
}

export interface GatewayBase extends ClusterDeps {
  archive: Archive
  cache: ArchivedCache
}

/** The layers that each kind of data is built on. The optional ones belong to one role. */
export interface Layers extends ClusterDeps {
  settings: Settings
  access: Access
  gateways?: Gateways
  nat?: LeafNat
  /** In a page. */
  http?: HttpSource
}

export interface LeafLayers extends Layers {
  gateways: Gateways
  nat: LeafNat
  routing: LeafRouting
}

export interface GatewayLayers extends Layers, GatewayBase {
  cache: ArchivedCache
  access: GatewayAccess
  cluster: Cluster
  erasures: Erasures
}
