import type { Startable, Transport } from '@libp2p/interface'
import type { TransportCertificate, WebRTCDirectTransportComponents } from '@libp2p/webrtc'
import { multiaddr } from '@multiformats/multiaddr'
import { addressOfIp } from '#core/addresses/scope.ts'
import { bindUdp, type UdpPort } from './stun.ts'

/** Takes webrtc-direct connections into the libp2p node that `components` belongs to. */
export async function listenForWebRtcDirect(
  components: WebRTCDirectTransportComponents,
  certificate: TransportCertificate,
  host: string,
  wanted: number,
): Promise<UdpPort> {
  // The native listener neither picks a free port nor says why it could not bind one.
  const { port, close } = await bindUdp([host], wanted)
  await close()
  const { webRTCDirect } = await import('@libp2p/webrtc')
  const transport = webRTCDirect({ certificate, rtcConfiguration: { iceServers: [] } })(components)
  await (transport as Transport & Startable).start()
  const listener = transport.createListener({ upgrader: components.upgrader })
  await listener.listen(multiaddr(`${addressOfIp(host)}/udp/${port}/webrtc-direct`))
  return { port, close: () => listener.close() }
}
