// A gateway is a peer that others connect to. start.ts builds it from core's layers in their gateway roles and
// from these parts: config/ checks the options, tcp/, http/ and udp/ serve its ports, cluster/ joins other
// gateways, and ops/ is what an operator sees.
import type { Gateway, GatewayOptions } from './api.ts'
import { startGateway } from './start.ts'

export type { Gateway, GatewayOptions } from './api.ts'

/**
 * Starts a gateway in this process, and resolves when it is listening.
 *
 * @example
 * const gateway = await createGateway({ dataDir: '/var/lib/seedmesh' })
 * const peer = await createPeer({ gateways: gateway.url })
 */
export function createGateway(options?: GatewayOptions): Promise<Gateway> {
  return startGateway(options, (option) => option)
}
