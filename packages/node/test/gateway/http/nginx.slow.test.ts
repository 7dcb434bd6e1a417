import { once } from 'node:events'
import { expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { joinedLeaf, request } from '../../support/index.ts'
import { startBehindNginx } from '../../support/nginx.ts'

test('200 leaves connect through nginx at once, and outlast its idle timeout', { timeout: 180_000 }, async ({
  skip,
}) => {
  skip(...lacks('nginx', 'openssl', 'namespace'))
  const gateway = await startBehindNginx({ idleSeconds: 15 })
  const leaves = await Promise.all(
    Array.from({ length: 200 }, () => joinedLeaf(gateway, { transports: ['websocket'] })),
  )

  // A socket that says nothing shows that the timeout is in force, and when it has passed.
  for (let timeouts = 0; timeouts < 2; timeouts++) {
    const silent = new WebSocket(`${gateway.url}/`)
    await once(silent, 'open')
    const openedAtMs = performance.now()
    await once(silent, 'close')
    expect(performance.now() - openedAtMs).toBeGreaterThan(14_000)
  }

  expect(gateway.logs.filter(({ msg }) => msg === 'connection closed')).toEqual([])
  expect(gateway.network.connections()).toHaveLength(200)
  expect(await leaves[199].get(await leaves[0].put('still connected'))).toHaveLength(15)
})

test("a block reaches the readers of nginx's cache in about a minute", { timeout: 120_000 }, async ({
  skip,
}) => {
  skip(...lacks('nginx', 'openssl', 'namespace'))
  const gateway = await startBehindNginx({ cache: true, serveFiles: true })
  const key = await gateway.put('taken down')
  const read = () => request(`${gateway.url}/files/${key}`)
  await expect.poll(async () => (await read()).headers['x-cache']).toBe('HIT')
  await gateway.block(key)
  await expect.poll(async () => (await read()).status, { timeout: 70_000, interval: 2000 }).toBe(410)
})
