import type { Routing } from './contract.ts'
import type { GatewayRouting, RoutingDeps } from './deps.ts'
import { leafRouting } from './leaf/index.ts'

export type { GatewayRouting, RoutedLayers } from './deps.ts'

export function createRouting(deps: RoutingDeps & { gateway?: GatewayRouting | undefined }): Routing {
  return (deps.gateway ?? leafRouting)(deps) as Routing
}
