import { expect, test, vi } from 'vitest'
import { digest, joinedLeaf, seededBytes, startGateway, startLeaf } from '../support/index.ts'
import { startOrigin } from './origin.ts'

const RANGES = { 'cache-control': 'max-age=600', 'accept-ranges': 'bytes', 'content-type': 'video/mp2t' }
/** A deadline that no test reaches, so that nothing depends on the machine's speed. */
const PATIENT = { dueInMs: 1_000_000 }
const digestOf = async (response) => digest(new Uint8Array(await (await response).arrayBuffer()))

async function site(files) {
  const origin = await startOrigin(files)
  const gateway = await startGateway({ mirror: `${origin.url}/v/` })
  // Leaves that listen need no WebRTC.
  const reader = () =>
    joinedLeaf(gateway, { listen: '/ip4/127.0.0.1/tcp/0', transports: ['tcp', 'websocket'] })
  return { origin, gateway, reader }
}

test('a second reader takes files of any size from the first, and then from its own cache', async () => {
  const bodies = [3_000_000, 600_000, 100_000, 2000].map((size, i) => seededBytes(size, i))
  const files = Object.fromEntries(bodies.map((body, i) => [`/v/${i}`, { body, headers: RANGES }]))
  const { origin, gateway, reader } = await site(files)
  const [first, second] = [await reader(), await reader()]
  const readAll = async (peer, options) => {
    for (const [path, { body }] of Object.entries(files)) {
      const response = await peer.fetch(origin.url + path, options)
      expect([response.url, response.headers.get('content-type')]).toEqual([origin.url + path, 'video/mp2t'])
      expect(await digestOf(response)).toBe(digest(body))
    }
  }
  // It waits for no key, and so caches the files once it has their keys.
  await readAll(first, { dueInMs: 0 })
  await vi.waitFor(() => expect(first.cache.entries()).toHaveLength(4), 20_000)
  // The gateway has no bytes, so it finds a key only once the first reader has announced it.
  for (const { key } of first.cache.entries()) await vi.waitFor(() => gateway.stat(key), 20_000)
  await second.network.dial(first.id)
  await readAll(second, PATIENT)
  await first.stop()
  await readAll(second, PATIENT)
  for (const who of ['gateway', 'reader']) expect(origin.pathsBy(who).sort()).toEqual(Object.keys(files))
})

test('a lone reader asks for a segment once, and for a large file by ranges where its server has them', async () => {
  const [segment, large] = [seededBytes(600_000), seededBytes(2_200_000)]
  const files = {
    '/v/a': { body: segment, headers: RANGES },
    '/v/b': { body: large, headers: RANGES },
    '/v/c': { body: seededBytes(2_200_000, 2) },
  }
  const { origin, reader } = await site(files)
  const peer = await reader()
  for (const [path, { body }] of Object.entries(files)) {
    expect(await digestOf(peer.fetch(origin.url + path, PATIENT))).toBe(digest(body))
  }
  expect(origin.pathsBy('reader')).toEqual(['/v/a', ...Array(9).fill('/v/b'), '/v/c'])
  expect(peer.cache.entries()).toHaveLength(3)
})

test('a file that has changed since the gateway saw it comes from its URL, and is not passed on', async () => {
  const answer = (response, isGateway) => response.writeHead(200, RANGES).end(isGateway ? 'old' : 'new')
  const { origin, reader } = await site({ '/v/a': answer })
  const peer = await reader()
  for (const options of [{ dueInMs: 0 }, PATIENT])
    expect(await (await peer.fetch(`${origin.url}/v/a`, options)).text()).toBe('new')
  expect(peer.cache.entries()).toEqual([])
})

test('any other request is a plain fetch, of which the gateway hears nothing', async () => {
  const { origin, reader } = await site({ '/v/a': { body: 'a' }, '/other': { body: 'a' } })
  const peer = await reader()
  const url = `${origin.url}/v/a`
  for (const request of [
    [`${origin.url}/other`],
    [url, { method: 'POST', body: 'sent' }],
    [new Request(url, { method: 'POST', body: 'sent' })],
    [url, { headers: { authorization: 'Bearer mine' } }],
    [url, { credentials: 'include' }],
    [url, { cache: 'no-store' }],
  ])
    expect(await (await peer.fetch(...request)).text()).toBe('a')
  expect(origin.requests.map((it) => it.by)).toEqual(Array(6).fill('reader'))
  expect((await peer.fetch(`${origin.url}/v/missing`)).status).toBe(404)
  await expect(peer.fetch('not a URL')).rejects.toThrow(TypeError)
  await expect(peer.fetch(url, { signal: AbortSignal.abort('enough') })).rejects.toBe('enough')
  await expect(peer.fetch(url, { dueInMs: -1 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('the file comes with the gateway stuck, refusing or gone, and after the peer has stopped', async () => {
  const { origin, gateway, reader } = await site({
    '/v/a': (response, isGateway) => isGateway || response.end('a'),
    '/v/never': () => {},
  })
  const textBy = async (peer) => (await peer.fetch(`${origin.url}/v/a`)).text()
  const peer = await reader()
  expect(await textBy(peer)).toBe('a')
  await expect(peer.fetch(`${origin.url}/v/never`, { timeoutMs: 50 })).rejects.toMatchObject({
    code: 'TIMEOUT',
  })
  const refused = await startLeaf(await startGateway({ token: 'a token for others', mirror: origin.url }))
  refused.on('error', () => {})
  expect([await textBy(refused), await textBy(gateway), await textBy(await startLeaf())]).toEqual([
    'a',
    'a',
    'a',
  ])
  await gateway.stop()
  expect(await textBy(peer)).toBe('a')
  await peer.stop()
  expect(await textBy(peer)).toBe('a')
})
