import { expect, test } from 'vitest'
import { next, startPool, TCP, WS } from './pools.ts'

test.each([
  ['websocket', WS],
  ['tcp', TCP],
])('three connections over %s open, and close with their reasons', async (transport, listen) => {
  const [a, b] = await Promise.all([startPool(), startPool({ listen })])
  const connections = await a.network.dial(b.address, { connections: 3 })
  expect(connections.map((it) => it.transport)).toEqual([transport, transport, transport])
  expect(b.network.connections(a.id)).toHaveLength(3)

  const gone = next(b.pool, 'peer:disconnect')
  await a.network.disconnect(b.id)
  await gone
  const story = (reason) => [
    'connection:open',
    'peer:connect',
    'connection:open',
    'connection:open',
    ...Array(3).fill(`connection:close ${reason}`),
    `peer:disconnect ${reason}`,
  ]
  expect(a.events).toEqual(story('local'))
  expect(b.events).toEqual(story('remote'))
})
