import { expect, test } from 'vitest'
import { readGatewayOptions } from '../../../src/gateway/config/options.ts'
import { advertisedAddresses, parsePublicAddress } from '../../../src/gateway/config/public-address.ts'
import { createPeer } from '../../../src/index.ts'
import { startGateway } from '../../support/index.ts'

const read = (options) => readGatewayOptions({ quota: 0, ...options }, (name) => name)

test('a gateway listens on loopback, or everywhere once it has a public address, unless told where', () => {
  expect(read({}).hosts).toEqual(['127.0.0.1', '::1'])
  expect(read({ publicAddress: 'example.com' }).hosts).toEqual(['0.0.0.0', '::'])
  expect(read({ publicAddress: 'https://example.com', host: ' 127.0.0.1 ' }).hosts).toEqual(['127.0.0.1'])
  expect(read({ host: '[::1]' }).hosts).toEqual(['::1'])
})

test.each([
  [{ host: '0.0.0.0' }, /listens on 0\.0\.0\.0.*Set publicAddress/],
  [{ host: '::' }, /Set publicAddress/],
  [{ host: '192.168.1.5' }, /Set publicAddress/],
  [{ host: 'example.com' }, /^host must be an IP address/],
  [{ prot: 4001 }, /"prot".*Did you mean "port"/],
  [{ port: 70000 }, /^port must be a whole number/],
  [{ port: '40o1' }, /^port .*"40o1"/],
  [{ port: 1.5 }, /^port /],
  [{ cache: '2 gigs' }, /^cache must be .*"2 gigs"/],
  [{ cache: { size: 1 } }, /"size" is not a known option of cache/],
  [{ dataDir: '' }, /^dataDir must be a path/],
  [{ publicAddress: '0.0.0.0' }, /^publicAddress cannot be 0\.0\.0\.0/],
  [{ publicAddress: '' }, /^publicAddress cannot be ""/],
  [{ publicAddress: 'example.com/mesh' }, /starts with https:\/\//],
  [{ publicAddress: 'ftp://example.com' }, /^publicAddress cannot be/],
  [{ publicAddress: 'example.com:99999' }, /^publicAddress cannot be/],
  [{ publicAddress: '10.1' }, /^publicAddress cannot be/],
  [{ publicAddress: '4001' }, /^publicAddress cannot be/],
  [{ publicAddress: 'https://me:hunter2@example.com' }, /^(?!.*hunter2)publicAddress must not hold/],
  [{ tlsCert: 'cert.pem' }, /both tlsCert and tlsKey/],
  [{ join: 'example.com' }, /^join needs networkKey/],
  [{ join: 'ftp://example.com' }, /^join: .*not a gateway address/],
  [{ pin: ['s1bnope'] }, /^pin: .*not a Seedmesh key/],
  [{ pin: [7] }, /^pin must be a string/],
  [{ trustProxy: '10.0.0.0/33' }, /^trustProxy takes .*"10\.0\.0\.0\/33"/],
  [{ metricsAllow: 'prometheus' }, /^metricsAllow takes/],
  [{ allowOrigin: 'example.com' }, /^allowOrigin takes a scheme/],
  [{ allowOrigin: 'https://example.com/app' }, /^allowOrigin takes a scheme/],
  [{ stopTimeoutMs: -1 }, /^stopTimeoutMs/],
  [{ log: console.log }, /^log must have/],
])('%j is refused by name', (options, message) => {
  expect(() => read(options)).toThrow(message)
})

test.each([
  [
    ' Example.COM/ ',
    false,
    'http://example.com:4001',
    ['/dns/example.com/tcp/4001/ws', '/dns/example.com/tcp/4001'],
  ],
  ['203.0.113.7:80', false, 'http://203.0.113.7', ['/ip4/203.0.113.7/tcp/80/ws', '/ip4/203.0.113.7/tcp/80']],
  [
    '2001:DB8::1',
    false,
    'http://[2001:db8::1]:4001',
    ['/ip6/2001:db8::1/tcp/4001/ws', '/ip6/2001:db8::1/tcp/4001'],
  ],
  [
    'example.com:8443',
    true,
    'https://example.com:8443',
    ['/dns/example.com/tcp/8443/tls/ws', '/dns/example.com/tcp/8443'],
  ],
  ['example.com:443', false, 'https://example.com', ['/dns/example.com/tcp/443/tls/ws']],
  [
    'WSS://example.com/Mesh/',
    false,
    'https://example.com/Mesh',
    ['/dns/example.com/tcp/443/tls/ws/http-path/Mesh'],
  ],
])('the public address %j is advertised as it is reached', (text, tls, url, multiaddrs) => {
  const location = advertisedAddresses(parsePublicAddress(text, 'publicAddress'), {
    hosts: ['0.0.0.0'],
    port: 4001,
    tls,
  })
  expect(location).toMatchObject({ url, multiaddrs })
})

test.each([
  'token',
  'tokenSecret',
  'authorize',
  'allowOrigin',
  'networkKey',
  'archive',
  'tls',
  'tlsCert',
  'tlsKey',
])('a gateway does not start with %s named and unset', (name) => {
  for (const value of [undefined, null, ''])
    expect(() => read({ publicAddress: 'example.com', [name]: value })).toThrow(
      new RegExp(`"${name}".*leave the option out`),
    )
})

test.each([
  [startGateway, { allowOrigins: [] }, '"allowOrigins"'],
  [startGateway, { limits: { requestPerPeer: 1 } }, '"requestPerPeer"'],
  [startGateway, { relayLimits: { circuit: 1 } }, '"circuit"'],
  [startGateway, { pool: { retry: { attemps: 1 } } }, '"attemps"'],
  [createPeer, { seed: { bytesPerSec: 1 } }, '"bytesPerSec"'],
  [createPeer, { iceServers: [{ urls: 'stun:127.0.0.1', password: 'x' }] }, '"password"'],
  [createPeer, { author: undefined }, '"author"'],
])('a slip in the options is named, however deep: %#', async (create, options, name) => {
  await expect(create(options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining(name),
  })
})

test('a public gateway that admits anyone does not start without a quota', () => {
  const open = { publicAddress: 'example.com', quota: undefined }
  expect(() => read(open)).toThrow(/Close it with tokenSecret or token, or set quota/)
  for (const more of [{ quota: 0 }, { token: 'shared' }, { authorize: () => 'write' }])
    read({ ...open, ...more })
})

test('origins match as browsers send them', () => {
  const allowOrigin = [' HTTPS://App.example.com:443/ ', 'https://*.example.org', 'capacitor://localhost']
  const { allowsOrigin, peer } = read({ allowOrigin, publicAddress: 'example.com' })
  const allowed = ['https://app.example.com', 'https://a.b.example.org', 'capacitor://localhost']
  const others = ['http://app.example.com', 'https://app.example.com:8443', 'https://example.org', 'null']
  const lookalikes = ['https://app.example.com.evil.test', 'https://evilexample.org', 'http://a.example.org']
  expect([...allowed, ...others, ...lookalikes].filter(allowsOrigin)).toEqual(allowed)
  expect(peer.transports).not.toContain('webrtc-direct')
  expect(read({ allowOrigin: '*' }).allowsOrigin).toBeUndefined()
  expect(read({ allowOrigin: [] }).allowsOrigin('https://app.example.com')).toBe(false)
})
