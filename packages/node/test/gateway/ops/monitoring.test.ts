import { spawnSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { docsPage } from '../../support/docs.ts'
import { freePort, joinedLeaf, nextEvent, request, seededBytes, startGateway } from '../../support/index.ts'

const scrape = (gateway, headers) => request(`http://127.0.0.1:${gateway.port}/metrics`, { headers })

test('the metrics follow what happens, promtool accepts them, and the manual lists each', async ({
  skip,
}) => {
  skip(...lacks('promtool'))
  const gateway = await startGateway({ quota: 0, cache: '1MB' })
  const options = { cache: { budget: 0 }, transports: ['websocket'] }
  const [leaf, other] = await Promise.all([joinedLeaf(gateway, options), joinedLeaf(gateway)])
  const evicted = await leaf.put(seededBytes(600_000, 1))
  await leaf.get(await leaf.put(seededBytes(600_000, 2)))
  await expect(leaf.get(evicted)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await other.openDoc({ name: 'watched', writers: 'anyone' })
  const nobody = `/ip4/127.0.0.1/tcp/${await freePort()}/ws`
  await expect(gateway.network.dial(nobody)).rejects.toMatchObject({ code: 'DIAL_FAILED' })
  await Promise.all([nextEvent(gateway, 'peer:disconnect'), leaf.stop()])

  const { text } = await scrape(gateway)
  const samples = Object.fromEntries(
    [...text.matchAll(/^seedmesh_(\S+) (\S+)$/gm)].map(([, n, v]) => [n, +v]),
  )
  expect(samples).toMatchObject({
    cache_budget_bytes: 1_000_000,
    cache_used_bytes: gateway.status().cache.used,
    cache_evictions_total: 1,
    'connections{transport="websocket"}': 1,
    'connections{transport="tcp"}': 0,
    'connection_closes_total{reason="remote"}': 1,
    'dial_failures_total{code="DIAL_FAILED"}': 1,
    subscriptions: 1,
  })
  expect(samples.cache_hits_total).toBeGreaterThan(0)
  expect(samples.cache_misses_total).toBeGreaterThan(0)
  expect(samples.sent_bytes_total).toBeGreaterThan(600_000)
  expect(text).toMatch(/^seedmesh_request_duration_seconds_count\{method=".+"\} [1-9]/m)
  expect(spawnSync('promtool', ['check', 'metrics'], { input: text, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stderr: '',
  })
  for (const [, name] of text.matchAll(/^# TYPE (\w+)/gm))
    expect(docsPage('guides/deploy.md')).toContain(`\`${name}\``)
  expect(gateway.logs).toContainEqual(
    expect.objectContaining({ msg: 'connection closed', peerId: leaf.id, reason: 'remote' }),
  )
})

test('relayed bytes are counted', async () => {
  const gateway = await startGateway()
  const [sender, receiver] = await Promise.all([1, 2].map(() => joinedLeaf(gateway, { direct: false })))
  const received = new Promise((resolve) => {
    receiver.network.handle('/test/1', ({ readable }) => resolve(new Response(readable).arrayBuffer()))
  })
  const { writable } = await sender.network.openStream(receiver.id, '/test/1')
  await new Blob([seededBytes(200_000)]).stream().pipeTo(writable)
  await received
  const relayed = /^seedmesh_relayed_bytes_total (\d+)$/m.exec((await scrape(gateway)).text)[1]
  expect(Number(relayed)).toBeGreaterThan(200_000)
})

test('the metrics are not public unless asked for', async () => {
  const visitor = { 'X-Forwarded-For': '203.0.113.9' }
  const local = await startGateway()
  expect((await scrape(local)).status).toBe(200)
  expect((await scrape(local, visitor)).status).toBe(403)

  const proxied = { publicAddress: 'https://localhost/mesh', host: '127.0.0.1', quota: 0 }
  expect((await scrape(await startGateway(proxied))).status).toBe(403)

  const asked = await startGateway({ ...proxied, trustProxy: 'loopback', metricsAllow: '203.0.113.0/24' })
  expect((await scrape(asked, visitor)).status).toBe(200)
  expect((await scrape(asked, { 'X-Forwarded-For': '198.51.100.1' })).status).toBe(403)
})
