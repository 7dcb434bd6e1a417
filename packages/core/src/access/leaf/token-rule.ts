import { LOOPBACK, sourceOf } from '../../addresses/source.ts'

export const TOKEN_WITHHELD =
  'The token was not sent, since anybody on the path could answer at that address. ' +
  'Use https://, or end the address with /p2p/ and the peer id that the gateway prints.'

/**
 * Whether whoever answers at a configured multiaddr is surely the gateway that was meant. Every
 * connection is encrypted, but at any other address it could be to somebody on the path.
 */
export function provesIdentity(address: string): boolean {
  return (
    /^\/dns[46]?\/localhost\.?\//.test(address) ||
    sourceOf(address) === LOOPBACK ||
    /^(?:\/[^/]+){4}\/(?:tls|wss|webrtc-direct)(?:\/|$)|\/p2p\/\w{46,}$/.test(address)
  )
}
