import { beforeEach, expect, test } from 'vitest'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { digest, joinedLeaf, request, seededBytes } from '../../support/index.ts'
import { CLIENT_IP, startBehindNginx } from '../../support/nginx.ts'

beforeEach(({ skip }) => skip(...lacks('nginx', 'openssl', 'namespace')))

test('behind nginx, with TLS and a sub-path, leaves join at once and are known by their own address', async () => {
  const token = 'sent over TLS'
  const gateway = await startBehindNginx({ token })
  const errors = []
  const leaves = await Promise.all(
    Array.from({ length: 20 }, () => joinedLeaf(gateway, { token, transports: ['websocket'] })),
  )
  for (const leaf of leaves) leaf.on('connection:close', (event) => errors.push(event))
  const bytes = seededBytes(3_000_000)
  expect(digest(await leaves[1].get(await leaves[0].put(bytes)))).toBe(digest(bytes))

  for (const { id } of leaves)
    expect(gateway.network.connection(id).remoteAddress).toContain(`/ip4/${CLIENT_IP}/`)
  await expect
    .poll(() => JSON.stringify(leaves[0].addresses.observed()), { timeout: 30_000 })
    .toContain(CLIENT_IP)
  expect(errors).toEqual([])
  expect(gateway.logs.filter(({ msg }) => /refused/.test(msg))).toEqual([])
})

test('nginx passes on the health check, but not the metrics, whatever the visitor claims', async () => {
  const gateway = await startBehindNginx({ metricsAllow: '127.0.0.1' })
  expect((await request(`${gateway.url}/healthz`)).text).toBe('ok\n')
  const headers = { 'X-Forwarded-For': '127.0.0.1' }
  expect((await request(`${gateway.url}/metrics`, { headers })).status).toBe(403)
  expect((await request(`http://127.0.0.1:${gateway.port}/metrics`)).status).toBe(200)
})

test.each([
  [
    { allowOrigin: 'https://app.example' },
    { origin: 'https://app.example' },
    { origin: 'https://other.example' },
  ],
  [{ token: 'secret' }, { authorization: 'Bearer secret' }, {}],
])("nginx's cache stores no file of a gateway with %j", async (options, admitted, refused) => {
  const gateway = await startBehindNginx({ cache: true, serveFiles: true, ...options })
  const url = `${gateway.url}/files/${await gateway.put('guarded')}`
  expect((await request(url, { headers: admitted })).text).toBe('guarded')
  expect((await request(url, { headers: refused })).status).toBe(401)
})

test("nginx's cache stores an open gateway's file, for a minute", async () => {
  const gateway = await startBehindNginx({ cache: true, serveFiles: true })
  const url = `${gateway.url}/files/${await gateway.put('open')}`
  await request(url)
  await expect
    .poll(async () => (await request(url)).headers)
    .toMatchObject({
      'x-cache': 'HIT',
      'cache-control': expect.stringContaining('s-maxage=60,'),
    })
})
