// Node's side of the transport layer: a stored identity, WebSocket, TCP, native WebRTC and AES-GCM, plugged
// into core's libp2p node. A gateway's listeners are in ../gateway/.
import type { Logger } from '@libp2p/interface'
import type { TransportInit } from '#core/platform.ts'
import type { TransportLayer } from '#core/transport/contract.ts'
import { type Libp2pConfig, mergeConfigs } from '#core/transport/libp2p/config.ts'
import { createLibp2pTransport } from '#core/transport/libp2p/node.ts'
import { loadIdentity } from './identity.ts'
import { nodeCipher, noiseCrypto } from './record-cipher.ts'
import { socketConfig } from './sockets.ts'
import { nodeWebRtc } from './webrtc.ts'

const ignore = (): void => {}
/** libp2p makes loggers for every stream, 13 KB for a connection, which print only what `DEBUG` names. */
const silent: Logger = Object.assign(() => {}, {
  error: ignore,
  trace: ignore,
  enabled: false,
  newScope: () => silent,
})

export async function openTransport(init: TransportInit, config?: Libp2pConfig): Promise<TransportLayer> {
  const privateKey = await loadIdentity(init.records)
  return createLibp2pTransport(init, {
    privateKey,
    logger: process.env.DEBUG ? undefined : { forComponent: () => silent },
    cipher: nodeCipher,
    noiseCrypto: noiseCrypto(),
    webRtc: await nodeWebRtc(init),
    config: mergeConfigs(socketConfig(init.settings), config),
  })
}
