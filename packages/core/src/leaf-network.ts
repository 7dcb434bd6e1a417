// A leaf's layers from the pool up to routing. A page loads them, and libp2p, after its first read.
import { leafAccess } from './access/leaf/index.ts'
import type { Signer } from './base/crypto.ts'
import type { Base, Own } from './engine.ts'
import { createLinks } from './links.ts'
import { leafNat } from './nat/leaf/index.ts'
import type { Network } from './pool/api.ts'
import type { LeafLayers } from './routing/deps.ts'
import { leafRouting } from './routing/leaf/index.ts'
import type { IceServer, TransportLayer } from './transport/contract.ts'

export type LeafNetwork = LeafLayers & { network: Network }

export interface LeafNetworkDeps extends Base {
  transportLayer: TransportLayer
  author: Signer
  iceServers: IceServer[]
}

export function leafNetwork(deps: LeafNetworkDeps, own: Own): LeafNetwork {
  const { transportLayer, author, iceServers } = deps
  const base = createLinks(deps, own, {
    transportLayer,
    access: () => layers.access,
    resolver: (peerId, signal) => layers.nat.resolve(peerId, signal),
  })
  const { access, gateways } = own(leafAccess({ ...base, author }))
  const nat = own(leafNat({ ...base, access, gateways, iceServers }))
  const routing = own(leafRouting({ ...base, access, gateways, nat }))
  const layers: LeafNetwork = { ...base, access, gateways, nat, routing }
  return layers
}
