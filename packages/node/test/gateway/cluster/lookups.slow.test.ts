import { expect, test, vi } from 'vitest'
import { closest, kadIdOfBytes, peerIdBytes, routingKeyBytes } from '#core/routing/gateway/dht/keyspace.ts'
import { nodeCrypto } from '../../../src/crypto.ts'
import { startGateway } from '../../support/index.ts'

const networkKey = 'a key for the tests only'

// Past twenty, no table is known to hold everyone, and puts and misses go through the library's lookup.
test('thirty gateways on real sockets agree on the homes', { timeout: 900_000 }, async () => {
  const gateways = [await startGateway({ networkKey })]
  while (gateways.length < 30) gateways.push(await startGateway({ networkKey, join: [gateways.at(-1).url] }))
  for (const { logs } of gateways)
    logs.splice(
      logs.findIndex(({ msg }) => msg.includes('keeps nothing')),
      1,
    )
  const stopped = gateways.splice(10, 3)
  await Promise.all(stopped.map((it) => it.stop()))
  const placed = gateways.map((gateway) => ({
    gateway,
    peerId: gateway.id,
    kadId: kadIdOfBytes(nodeCrypto, peerIdBytes(gateway.id)),
  }))

  for (const [index, gateway] of gateways.entries()) {
    const key = await gateway.put(`blob ${index}`)
    const homes = closest(placed, kadIdOfBytes(nodeCrypto, routingKeyBytes(key)), 3).map((it) => it.gateway)
    await vi.waitUntil(() => homes.every((home) => home.cache.entries().some((it) => it.key === key)), 60_000)
    const read = await gateways[(index + 13) % gateways.length].get(key)
    expect(new TextDecoder().decode(read)).toBe(`blob ${index}`)
  }
  // One was told to join through a gateway that has stopped since, and is right to say so.
  const warnings = gateways.flatMap((it) => it.logs.filter(({ level }) => level === 'warn'))
  expect(warnings.filter(({ address }) => address !== `/dns/localhost/tcp/${stopped[2].port}/ws`)).toEqual([])
})
