import { expect, test, vi } from 'vitest'
import { readUrlOf } from '#core/access/leaf/http-source.ts'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { digest, freePort, nextEvent, seededBytes, startGateway } from '../support/index.ts'
import { pageLike } from './pages.ts'

const text = (bytes) => new TextDecoder().decode(bytes)
const post = (gateway, body, headers = {}) =>
  fetch(`${gateway.url}/read`, {
    method: 'POST',
    headers,
    body: typeof body === 'string' ? body : JSON.stringify({ version: PROTOCOL_VERSION, ...body }),
  })

test('small, chunked, encrypted and packed files are read, counted and cached before libp2p has loaded', async () => {
  const gateway = await startGateway()
  const large = seededBytes(3_000_000)
  const { peer } = await pageLike(gateway)
  expect(text(await peer.get(await gateway.put('small')))).toBe('small')
  const key = await gateway.put(large)
  expect(digest(await peer.get(key))).toBe(digest(large))
  expect(text(await peer.get(await gateway.put('sealed', { encrypt: true })))).toBe('sealed')
  expect(text(await peer.get(`${await gateway.putFiles([{ path: 'a.txt', data: 'packed' }])}/a.txt`))).toBe(
    'packed',
  )
  expect(await peer.stat(key)).toMatchObject({ heldBytes: large.length })
  expect(peer.status().online).toBe(false)
  expect(peer.status().traffic.gateway.received).toBeGreaterThan(large.length)
})

test('once a gateway is joined, the wire carries every read', async () => {
  const gateway = await startGateway()
  const { peer, reads, connect } = await pageLike(gateway)
  connect()
  await nextEvent(peer, 'online')
  expect(text(await peer.get(await gateway.put('by libp2p')))).toBe('by libp2p')
  expect(reads).toEqual([])
})

test('reads beyond the first few wait, and go by the wire once that is there', async () => {
  const gateway = await startGateway()
  const words = Array.from({ length: 20 }, (_, at) => `word ${at}`)
  const keys = await Promise.all(words.map((it) => gateway.put(it)))
  const { peer, reads, connect } = await pageLike(gateway, { alter: (bytes) => online.then(() => bytes) })
  const online = nextEvent(peer, 'online')
  const all = Promise.all(keys.map((key) => peer.get(key).then(text)))
  await vi.waitUntil(() => reads.length > 0)
  connect()
  expect(await all).toEqual(words)
  expect(reads).toHaveLength(4)
})

test('wrong bytes are not handed on, and end the use of HTTP', async () => {
  const gateway = await startGateway()
  const alter = (bytes) => {
    page.connect()
    return bytes.with(-1, 0)
  }
  const page = await pageLike(gateway, { alter })
  expect(text(await page.peer.get(await gateway.put('the truth')))).toBe('the truth')
  expect(page.reads).toHaveLength(1)
})

test('a gateway that is down is passed over for the next', async () => {
  const gateway = await startGateway()
  const { peer, reads } = await pageLike([`127.0.0.1:${await freePort()}`, gateway.url])
  for (const word of ['one', 'two']) expect(text(await peer.get(await gateway.put(word)))).toBe(word)
  expect(reads).toHaveLength(3)
})

test("a missing key, a blocked key and a wrong token fail with the wire's own errors", async () => {
  const gateway = await startGateway({ token: 'right' })
  const [key, blocked] = await Promise.all(['shared', 'taken down'].map((it) => gateway.put(it)))
  const missing = await (await startGateway()).put('elsewhere')
  await gateway.block(blocked)
  for (const [token, asked, code] of [
    ['right', missing, 'NOT_FOUND'],
    ['right', blocked, 'BLOCKED'],
    ['wrong', key, 'FORBIDDEN'],
  ]) {
    const { peer, reads, connect } = await pageLike(gateway, { token })
    const failure = peer.get(asked).catch((error) => error.code)
    await vi.waitUntil(() => reads.length === 1)
    connect()
    expect(await failure).toBe(code)
  }
  const { peer } = await pageLike(gateway, { token: async () => 'right' })
  expect(text(await peer.get(key))).toBe('shared')
})

test('the route refuses what a join would, and says what is wrong with a request', async () => {
  const gateway = await startGateway({ token: 'right' })
  const read = { key: await gateway.put('shared'), token: 'right' }
  const statusOf = async (...request) => (await post(gateway, ...request)).status
  expect(await statusOf(read)).toBe(200)
  for (const change of [{ token: undefined }, { version: PROTOCOL_VERSION - 1 }, { gateway: 'another' }])
    expect(await statusOf({ ...read, ...change })).toBe(403)
  expect(await statusOf(read, { origin: 'https://other.example' })).toBe(403)
  const changes = [
    { key: 'nonsense' },
    { chunk: 0 },
    { chunk: -1 },
    { chunk: null },
    { last: '1' },
    { token: 1 },
  ]
  for (const body of ['', 'null', '{', ' '.repeat(60_000), ...changes.map((it) => ({ ...read, ...it }))])
    expect(await statusOf(body)).toBe(400)
})

test.each([
  ['localhost:4001', 'http://localhost:4001/read'],
  ['[::1]:4001', 'http://[::1]:4001/read'],
  ['https://example.com/mesh/a', 'https://example.com:443/mesh/a/read'],
  ['/dns4/example.com/tcp/8443/wss', 'https://example.com:8443/read'],
  ['example.com:4001', undefined],
  ['192.168.1.2:4001', undefined],
  ['127.0.0.1.example.com:4001', undefined],
  ['/ip4/127.0.0.1/tcp/4001', undefined],
])('nothing goes over plain HTTP to another machine: %s', (address, url) => {
  expect(readUrlOf(parseGatewayAddress(address))).toBe(url)
})

test('handlers, addresses and a local put that come before libp2p take effect with it', async () => {
  const gateway = await startGateway()
  const { peer, connect } = await pageLike(gateway)
  const heard = Promise.withResolvers()
  peer.network.handle('/early/1', ({ peerId }) => heard.resolve(peerId))
  expect(() => peer.network.handle('/early/1', () => {})).toThrow(/handled already/)
  peer.addresses.add('/ip4/203.0.113.7/tcp/4002')
  const key = await peer.put('early', { wait: 'local' })
  await expect(peer.network.dial(gateway.id, { timeoutMs: 1 })).rejects.toMatchObject({ code: 'OFFLINE' })
  connect()
  await peer.flush()
  expect(text(await gateway.get(key))).toBe('early')
  await gateway.network.openStream(peer.id, '/early/1')
  expect(await heard.promise).toBe(gateway.id)
  expect(peer.addresses.list()).toEqual([`/ip4/203.0.113.7/tcp/4002/p2p/${peer.id}`])
})
