import type { PeerId } from '../base/keys.ts'

/** A leaf's address by way of a gateway, which relays the connection or only the WebRTC handshake. */
export interface CircuitAddress {
  /** The gateway's multiaddr, ending in its id. */
  gateway: string
  transport: 'relay' | 'webrtc'
  peerId: PeerId
}

export function formatCircuitAddress({ gateway, transport, peerId }: CircuitAddress): string {
  return `${gateway}/p2p-circuit${transport === 'webrtc' ? '/webrtc' : ''}/p2p/${peerId}`
}

export function parseCircuitAddress(address: string): CircuitAddress | undefined {
  const [, gateway, webrtc, peerId] =
    /^(.*?\/p2p\/\w+)\/p2p-circuit(\/webrtc)?\/p2p\/(\w+)$/.exec(address) ?? []
  return gateway && peerId ? { gateway, transport: webrtc ? 'webrtc' : 'relay', peerId } : undefined
}
