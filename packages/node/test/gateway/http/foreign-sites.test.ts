import { once } from 'node:events'
import { expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { freePort, request, startGateway, startLeaf } from '../../support/index.ts'

/** The status of each route, and then of a WebSocket upgrade. */
async function statuses(gateway, headers) {
  const paths = ['/healthz', '/metrics', `/files/${await gateway.put('mine')}`]
  const answers = paths.map((path) => request(`http://127.0.0.1:${gateway.port}${path}`, { headers }))
  return [...(await Promise.all(answers)).map((it) => it.status), await upgrade(gateway.port, headers)]
}

async function upgrade(port, headers) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`, { headers }).on('error', () => {})
  const status = await Promise.race([
    once(socket, 'open').then(() => 101),
    once(socket, 'unexpected-response').then(([, response]) => response.statusCode),
  ])
  socket.terminate()
  return status
}

const SERVED = [200, 200, 200, 101]
// A page's socket is accepted, so that it can be told why its join is refused.
const PAGE_REFUSED = [403, 403, 403, 101]
const embedded = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'image' }

test.each([
  [{ host: 'localhost:1' }, SERVED],
  [{ host: '[::1]:1', origin: 'http://127.0.0.1:5173' }, SERVED],
  [{ origin: 'https://app.localhost' }, SERVED],
  [{ ...embedded, referer: 'http://localhost:5173/' }, SERVED],
  [{ ...embedded, 'sec-fetch-dest': 'document', referer: 'https://other.example/' }, SERVED],
  [{ host: 'rebound.example:4001' }, [403, 403, 403, 403]],
  [{ host: 'localhost.example' }, [403, 403, 403, 403]],
  [{ origin: 'https://other.example' }, PAGE_REFUSED],
  [{ origin: 'http://127.0.0.1.example' }, PAGE_REFUSED],
  [{ origin: 'null' }, PAGE_REFUSED],
  [{ ...embedded, referer: 'https://other.example/' }, PAGE_REFUSED],
  [embedded, PAGE_REFUSED],
])('a default gateway answers %j with %j', async (headers, expected) => {
  expect(await statuses(await startGateway(), headers)).toEqual(expected)
})

test.each([{ host: 'tunnel.example' }, { origin: 'https://app.example' }, { origin: 'null' }])(
  'the flag that the refusal of %j names lets it in, beside localhost',
  async (headers) => {
    const { text } = await request(`${(await startGateway()).url}/healthz`, { headers })
    const gateway = await startGateway({ allowOrigin: /--allow-origin (\S+)\.$/m.exec(text)[1] })
    expect(await statuses(gateway, headers)).toEqual(SERVED)
    expect(await statuses(gateway, { origin: 'http://localhost:3000' })).toEqual(SERVED)
    expect(await statuses(gateway, { origin: 'https://other.example' })).toEqual(PAGE_REFUSED)
  },
)

test('what a public gateway keeps for this machine is not served under a strange name', async () => {
  const gateway = await startGateway({ publicAddress: '127.0.0.1', host: '127.0.0.1', quota: '1GB' })
  expect(await statuses(gateway, {})).toEqual(SERVED)
  expect(await statuses(gateway, { host: 'rebound.example' })).toEqual([200, 403, 403, 101])
})

test('a default gateway has no webrtc-direct, which tells no origin', async () => {
  expect((await startGateway()).multiaddrs.join()).not.toContain('webrtc-direct')
  await expect(startGateway({ webrtcDirectPort: 0 })).rejects.toThrow('set allowOrigin to "*"')
})

test('a leaf that listens on loopback refuses the pages of other sites', async () => {
  const port = await freePort()
  await startLeaf([], { listen: `/ip4/127.0.0.1/tcp/${port}/ws` })
  const origins = ['http://localhost:5173', 'https://other.example', 'null']
  expect(await Promise.all(origins.map((origin) => upgrade(port, { origin })))).toEqual([101, 403, 403])
})
