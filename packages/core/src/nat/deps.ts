import type { Access, GatewayAccess, GatewayCluster, Gateways } from '../access/contract.ts'
import type { Context } from '../base/context.ts'
import type { Cache } from '../cache/contract.ts'
import type { Pool } from '../pool/contract.ts'
import type { Settings } from '../settings.ts'
import type { Libp2pServices } from '../transport/circuit-contract.ts'
import type { IceServer, TransportLayer } from '../transport/contract.ts'
import type { Wire } from '../wire/contract.ts'

export interface NatDeps {
  context: Context
  settings: Settings
  cache: Cache
  pool: Pool
  wire: Wire
  access: Access
  transportLayer: TransportLayer & { services?: Libp2pServices }
}

export interface LeafNatDeps extends NatDeps {
  gateways: Gateways
  /** Kept up to date, in place, with the STUN servers of the gateways in use. */
  iceServers: IceServer[]
}

export interface GatewayNatDeps extends NatDeps {
  access: GatewayAccess
  cluster: Pick<GatewayCluster, 'gatewaysOf' | 'ask'>
}
