import { describe, expect, test, vi } from 'vitest'
import { flipped, tamper } from '../../../core/test/blobs/links.ts'
import { digest, seededBytes, startGateway, startLeaf } from '../support/index.ts'
import { leafWithEngine } from './engines.ts'

const MIB = 1024 ** 2
const data = seededBytes(8 * MIB)
// Over loopback TCP, so that these tests need no namespace. WebRTC has the browser tests.
const LISTENING = { listen: '/ip4/127.0.0.1/tcp/0', transports: ['websocket', 'tcp', 'relay'] }
const sent = ({ peer }) => peer.status().traffic.direct.sent

/** A leaf that holds `data`, or a range of it, and has said so. */
async function seeder(gateway, key, options = {}, range = {}) {
  const leaf = await leafWithEngine(gateway, { ...LISTENING, ...options })
  await leaf.peer.get(key, range)
  await leaf.engine.routing.announced(leaf.engine.context.stopping)
  return leaf
}

/** A leaf that is connected to these seeders already, so that no test races a dial or the gateway. */
async function readerOf(gateway, ...seeders) {
  const { peer } = await leafWithEngine(gateway, { ...LISTENING, prefer: 'peers' })
  for (const { engine } of seeders) {
    await peer.network.dial(
      engine.transportLayer.listenAddresses().find((it) => it.startsWith('/ip4/127.0.0.1/tcp')),
    )
  }
  return peer
}

const never = () => new Promise(() => {})

async function setUp() {
  const gateway = await startGateway()
  return { gateway, key: await gateway.put(data, { pin: false }) }
}

describe('a reader that prefers peers', () => {
  test('starts from the gateway, and takes most from several leaves', async () => {
    const { gateway, key } = await setUp()
    const seeders = [await seeder(gateway, key), await seeder(gateway, key)]
    const before = seeders.map(sent)
    const reader = await readerOf(gateway, ...seeders)
    expect(digest(await reader.get(key))).toBe(digest(data))
    const { traffic } = reader.status()
    expect(traffic.gateway.received).toBeGreaterThan(MIB / 4)
    expect(traffic.direct.received).toBeGreaterThan(traffic.gateway.received)
    for (const [i, each] of seeders.entries()) expect(sent(each) - before[i]).toBeGreaterThan(MIB / 4)
  })

  test('uses a leaf that holds only a part, and that counts as a GET for the leaf', async () => {
    const { gateway, key } = await setUp()
    const partial = await seeder(gateway, key, {}, { start: 4 * MIB })
    const newer = await partial.peer.put('newer')
    const reader = await readerOf(gateway, partial)
    expect(digest(await reader.get(key))).toBe(digest(data))
    expect(sent(partial)).toBeGreaterThan(MIB)
    expect(partial.peer.cache.entries().map((it) => it.key)).toEqual([newer, key])
  })

  test('drops a leaf that sends wrong bytes, and does not ask it again', async () => {
    const { gateway, key } = await setUp()
    const liar = await seeder(gateway, key)
    const read = vi.fn(flipped)
    tamper(liar, read)
    const reader = await readerOf(gateway, liar)
    expect(digest(await reader.get(key))).toBe(digest(data))
    const asked = read.mock.calls.length
    expect(asked).toBeGreaterThan(0)
    await reader.forget(key)
    expect(digest(await reader.get(key))).toBe(digest(data))
    expect(read).toHaveBeenCalledTimes(asked)
  })

  test('finishes without a leaf that has gone silent', async () => {
    const { gateway, key } = await setUp()
    const silent = await seeder(gateway, key)
    const read = vi.fn(never)
    tamper(silent, read)
    expect(digest(await (await readerOf(gateway, silent)).get(key))).toBe(digest(data))
    expect(read).toHaveBeenCalled()
  })

  test('gets nothing from a leaf with seed: false', async () => {
    const { gateway, key } = await setUp()
    const selfish = await seeder(gateway, key, { seed: false })
    const reader = await readerOf(gateway, selfish)
    await reader.get(key)
    expect(sent(selfish)).toBeLessThan(4096)
    for (const peer of [reader, gateway]) await peer.forget(key)
    await expect(reader.get(key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  })
})

describe('a blob that the gateway has evicted', () => {
  test('is found at leaves, even in halves, and cached on the way back', async () => {
    const { gateway, key } = await setUp()
    await seeder(gateway, key, { direct: false, listen: [] }, { end: 4 * MIB })
    await seeder(gateway, key, { direct: false, listen: [] }, { start: 4 * MIB })
    await gateway.forget(key)
    expect(digest(await (await startLeaf(gateway, { direct: false })).get(key))).toBe(digest(data))
    expect((await gateway.stat(key)).heldBytes).toBe(data.length)
  })

  test('is served by the honest leaf, and is NOT_FOUND once only a liar is left', async () => {
    const { gateway, key } = await setUp()
    const [liar, honest] = [await seeder(gateway, key), await seeder(gateway, key)]
    tamper(liar, flipped)
    await gateway.forget(key)
    const reader = await startLeaf(gateway, { direct: false, cache: { budget: 0 } })
    expect(digest(await reader.get(key))).toBe(digest(data))
    for (const peer of [honest.peer, gateway]) await peer.forget(key)
    await expect(reader.get(key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  })

  test('is fetched once for many readers at a time', async () => {
    const { gateway, key } = await setUp()
    const holder = await seeder(gateway, key)
    await gateway.forget(key)
    const readers = await Promise.all(
      [1, 2, 3, 4].map(() => startLeaf(gateway, { direct: false, seed: false })),
    )
    const copies = await Promise.all(readers.map((reader) => reader.get(key)))
    expect(copies.map(digest)).toEqual(readers.map(() => digest(data)))
    expect(holder.peer.status().traffic.gateway.sent).toBeLessThan(1.25 * data.length)
  })
})
