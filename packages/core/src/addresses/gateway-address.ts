// Apart from gateway-url.ts, so that a page which names its gateway by a URL starts without the multiaddr library.
import { multiaddr } from '@multiformats/multiaddr'
import { type Fail, readGatewayAddress } from './gateway-url.ts'

/** The protocol names of a multiaddr that a gateway can listen at. */
const DIALABLE =
  /^(?:ip[46]|dns[46]?) (?:tcp(?: (?:ws|wss|tls (?:sni )?ws)(?: http-path)?)?|udp webrtc-direct(?: certhash)+)(?: p2p)?$/

/** As `readGatewayAddress`, and checks every part of a multiaddr. */
export function parseGatewayAddress(input: unknown): string {
  return readGatewayAddress(input, checkMultiaddr)
}

function checkMultiaddr(text: string, fail: Fail): string {
  let address: ReturnType<typeof multiaddr>
  try {
    // Only the round trip through bytes checks every value.
    address = multiaddr(multiaddr(text).bytes)
  } catch {
    throw fail('it is not a well-formed multiaddr')
  }
  const names = address.getComponents().map((it) => it.name)
  if (DIALABLE.test(names.join(' '))) return address.toString()
  throw fail('a gateway is reached over WebSocket, TCP or webrtc-direct with a certhash')
}
