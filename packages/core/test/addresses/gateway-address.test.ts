import { expect, test } from 'vitest'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'

const ID = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const CERTHASH = 'uEiAkH5a4DPGKUuOBjYw0CgwjvcJCJMD2K_1aluKR_tpevQ'

test.each([
  ['localhost:4001', '/dns/localhost/tcp/4001/ws'],
  ['localhost', '/dns/localhost/tcp/4001/ws'],
  ['  LocalHost:4002/ \n', '/dns/localhost/tcp/4002/ws'],
  ['example.com:80', '/dns/example.com/tcp/80/ws'],
  ['example.com:443', '/dns/example.com/tcp/443/tls/ws'],
  ['//example.com:81', '/dns/example.com/tcp/81/ws'],
  ['my_service:4001', '/dns/my_service/tcp/4001/ws'],
  ['192.0.2.1', '/ip4/192.0.2.1/tcp/4001/ws'],
  ['[2001:DB8:0::1]:9', '/ip6/2001:db8::1/tcp/9/ws'],
  ['[::1]', '/ip6/::1/tcp/4001/ws'],
  ['::1', '/ip6/::1/tcp/4001/ws'],
  ['http://example.com', '/dns/example.com/tcp/80/ws'],
  ['ws://example.com:443', '/dns/example.com/tcp/443/ws'],
  ['HTTPS://EXAMPLE.COM/', '/dns/example.com/tcp/443/tls/ws'],
  ['wss://example.com:80', '/dns/example.com/tcp/80/tls/ws'],
  ['https://bücher.example', '/dns/xn--bcher-kva.example/tcp/443/tls/ws'],
  ['https://example.com/App/mesh/', '/dns/example.com/tcp/443/tls/ws/http-path/App%2Fmesh'],
  ['https://example.com/mesh/seedmesh.js', '/dns/example.com/tcp/443/tls/ws/http-path/mesh'],
  ['http://localhost:4001/#some-key', '/dns/localhost/tcp/4001/ws'],
  [new URL('https://example.com:8443/mesh'), '/dns/example.com/tcp/8443/tls/ws/http-path/mesh'],
  [`192.0.2.1:4001/p2p/${ID}`, `/ip4/192.0.2.1/tcp/4001/ws/p2p/${ID}`],
  [`http://example.com/mesh/p2p/${ID}/`, `/dns/example.com/tcp/80/ws/http-path/mesh/p2p/${ID}`],
  [` /IP4/192.0.2.1/TCP/4001/WS/P2P/${ID}/ `, `/ip4/192.0.2.1/tcp/4001/ws/p2p/${ID}`],
  ['/dns4/Example.com/tcp/443/wss', '/dns4/example.com/tcp/443/wss'],
  ['/ip4/192.0.2.1/tcp/4002', '/ip4/192.0.2.1/tcp/4002'],
  [
    `/ip4/192.0.2.1/udp/4001/webrtc-direct/certhash/${CERTHASH}/p2p/${ID}`,
    `/ip4/192.0.2.1/udp/4001/webrtc-direct/certhash/${CERTHASH}/p2p/${ID}`,
  ],
])('reads %j', (input, expected) => {
  expect(parseGatewayAddress(input)).toBe(expected)
  expect(parseGatewayAddress(expected)).toBe(expected)
})

test.each([
  [undefined, 'neither text nor a URL'],
  [4001, 'neither text nor a URL'],
  ['  ', 'empty'],
  ['4001', 'localhost:4001'],
  [':4001', 'neither a name nor an IP address'],
  ['a:1,b:2', 'in a list'],
  ['localhost:0', 'port'],
  ['localhost:65536', 'port'],
  ['localhost:http', 'port'],
  ['ftp://example.com', 'scheme'],
  ['https://', 'no host'],
  ['10.1:4001', 'four decimal numbers'],
  ['010.0.0.1', 'four decimal numbers'],
  ['300.0.0.1', 'neither a name nor an IP address'],
  [`example.com${'/a'.repeat(400)}`, 'too long'],
  ['a..b', 'not a valid name'],
  ['0.0.0.0:4001', 'every interface'],
  ['/ip4/192.0.2.1', 'WebSocket, TCP or webrtc-direct'],
  ['/ip4/192.0.2.1/udp/1/quic-v1', 'WebSocket, TCP or webrtc-direct'],
  [`/ip4/192.0.2.1/tcp/1/ws/p2p/${ID}/p2p-circuit`, 'WebSocket, TCP or webrtc-direct'],
  ['/ip4/nonsense/tcp/1', 'well-formed'],
  [`localhost:4001/p2p/${ID.toLowerCase()}`, 'peer id'],
  [`localhost:4001/p2p/${ID.slice(0, -3)}`, 'peer id'],
])('refuses %j, and says why', (input, why) => {
  expect(() => parseGatewayAddress(input)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(why) }),
  )
})

test.each(['https://me:hunter2@example.com', 'https://example.com/?token=hunter2'])(
  'refuses %s without repeating the secret',
  (input) => {
    expect(() => parseGatewayAddress(input)).toThrow(/^(?!.*hunter2).*not a gateway address/)
  },
)
