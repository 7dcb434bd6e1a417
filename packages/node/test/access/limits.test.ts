import { expect, test } from 'vitest'
import { leafWithEngine } from '../blobs/engines.ts'
import { digest, joinedLeaf, seededBytes, startGateway } from '../support/index.ts'

test('a connection past the limit of its address is closed, and its peer is told why', async () => {
  const gateway = await startGateway({ limits: { connectionsPerAddress: 1 } })
  await joinedLeaf(gateway)
  const { engine } = await leafWithEngine()
  // The pool accepts it first, so the goodbye may come before the dial returns or after.
  const told = await new Promise((resolve) => {
    engine.pool.on('connection:close', ({ reason }) => resolve(reason))
    engine.pool.dial([gateway.multiaddrs[0]], { once: true }).catch((error) => resolve(error.code))
  })
  expect(['limit', 'CONNECTION_LIMIT']).toContain(told)
})

test('a transfer that runs into the limits is slowed, and completes', async () => {
  const gateway = await startGateway({
    limits: { bytesInFlightPerPeer: '600KiB', uploadBytesPerSecondPerPeer: '2MiB' },
  })
  const [writer, reader] = [await joinedLeaf(gateway), await joinedLeaf(gateway, { direct: false })]
  const bytes = seededBytes(3 * 2 ** 20)
  const key = await writer.put(bytes)
  await writer.stop()
  expect(digest(await reader.get(key))).toBe(digest(bytes))
  expect(await (await fetch(`${gateway.url}/metrics`)).text()).toContain('RATE_LIMITED')
})
