// The browser's side of the transport layer: its WebSocket, WebRTC and WebCrypto, plugged into core's libp2p node.
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import type { TransportInit } from '#core/platform.ts'
import type { TransportLayer } from '#core/transport/contract.ts'
import { createLibp2pTransport } from '#core/transport/libp2p/node.ts'
import { webCipher } from './record-cipher.ts'
import { probeUdp } from './webrtc-probe.ts'
import { socketConfig } from './websocket.ts'

/** `identity` is the seed of an Ed25519 key, and then its public key. */
export async function openTransport(init: TransportInit, identity: Uint8Array): Promise<TransportLayer> {
  // A worker has no WebRTC, nor has a browser whose user switched it off.
  const hasWebRtc = typeof RTCPeerConnection === 'function'
  return createLibp2pTransport(init, {
    privateKey: privateKeyFromRaw(identity),
    cipher: webCipher(),
    webRtc: {
      hasWebRtc,
      createPeerConnection: async (iceServers) => new RTCPeerConnection({ iceServers }),
      resolvesMdns: true,
      probeUdp: hasWebRtc ? probeUdp : async () => undefined,
    },
    config: socketConfig(init.settings),
  })
}
