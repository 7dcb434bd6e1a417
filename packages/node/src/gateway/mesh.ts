import { invalidArgument } from '#core/base/errors.ts'
import type { Engine } from '#core/engine.ts'
import { gatewayRouting } from '#core/routing/gateway/index.ts'
import type { GatewayRouting } from '#core/routing/index.ts'

export interface MeshOptions {
  /** The secret that the gateways of one network share. Without it the gateway stands alone. */
  networkKey?: string | undefined
  /** Multiaddrs of gateways to join through. */
  join: readonly string[]
  /** The multiaddrs at which other gateways reach this one, without its peer id. */
  addresses: readonly string[]
}

export interface PreparedMesh {
  role: GatewayRouting
  extras: Record<string, never>
  /** Resolves when the first attempt to join has ended, well or badly. */
  start(engine: Engine): Promise<void>
  stop(): Promise<void>
}

/** Sets up a gateway's part in a network of gateways. */
export async function prepareMesh({ networkKey, join }: MeshOptions): Promise<PreparedMesh> {
  if (networkKey === undefined && join.length > 0) {
    throw invalidArgument('Joining other gateways needs their network key: set SEEDMESH_NETWORK_KEY.')
  }
  return { role: gatewayRouting(), extras: {}, async start() {}, async stop() {} }
}
