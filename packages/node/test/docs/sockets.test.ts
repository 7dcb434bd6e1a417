import { expect, test } from 'vitest'
import {
  digest,
  joinedLeaf,
  nextEvent,
  seededBytes,
  startGateway,
  startLeaf,
  startProxy,
  tempDir,
} from '../support/index.ts'
import { has, isLive, ROOM, until } from './waiting.ts'

const VIA_GATEWAY = { direct: false }

test('a write reaches a subscriber through the gateway, with its author', async () => {
  const gateway = await startGateway()
  const [ann, bob] = [await startLeaf(gateway, VIA_GATEWAY), await startLeaf(gateway, VIA_GATEWAY)]
  const mine = await ann.createDoc({ writers: [ann.author] })
  const theirs = await bob.openDoc(mine.key)
  const calls = []
  theirs.subscribe((state, fields) => calls.push([state, fields]))

  await mine.update({ title: 'Hello', bytes: Uint8Array.of(1, 2) })
  await has(theirs, 'title', 'Hello')
  await ann.flush()

  expect(calls).toEqual([
    [{}, []],
    [{ title: 'Hello', bytes: Uint8Array.of(1, 2) }, ['title', 'bytes']],
  ])
  expect([mine.live, theirs.live]).toEqual([true, true])
  expect(theirs.meta('title').author).toBe(ann.author)
  await expect(theirs.update({ title: 'Mine' })).rejects.toMatchObject({ code: 'FORBIDDEN' })
})

test('a burst, and an update of several large values, arrive whole', async () => {
  const gateway = await startGateway()
  const writer = await (await startLeaf(gateway, VIA_GATEWAY)).openDoc(ROOM)
  const reader = await (await startLeaf(gateway, VIA_GATEWAY)).openDoc(ROOM)
  const large = Object.fromEntries([1, 2, 3].map((n) => [`large${n}`, seededBytes(2 ** 20, n)]))
  const together = nextEvent(reader, 'change', (fields) => fields.includes('large1'))

  for (let n = 0; n < 2000; n++) writer.update({ [`n${n}`]: n })
  await writer.update(large)

  expect(await together).toEqual(expect.arrayContaining(Object.keys(large)))
  await until(reader, () => Object.keys(reader.state).length === 2003)
  expect(digest(reader.get('large3'))).toBe(digest(large.large3))
})

test('a subscription goes on when one of two connections closes', async () => {
  const gateway = await startGateway()
  const leaf = await joinedLeaf(gateway, VIA_GATEWAY)
  const doc = await leaf.openDoc(ROOM)
  const events = []
  doc.on('live', (live) => events.push(live))
  leaf.on('peer:disconnect', () => events.push('disconnect'))
  const [first] = leaf.network.connections(gateway.id)
  await leaf.network.dial(gateway.id, { connections: 2 })

  await first.close()
  const other = await gateway.openDoc(ROOM)
  await other.update({ down: 1 })
  await doc.update({ up: 1 })

  await Promise.all([has(doc, 'down', 1), has(other, 'up', 1), leaf.flush()])
  expect(events).toEqual([])
})

test('catching up costs what was missed, not the size of the doc', async () => {
  const gateway = await startGateway()
  const proxy = await startProxy(gateway)
  const writer = await gateway.openDoc(ROOM)
  await writer.update(Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`a${n}`, 'x'.repeat(100)])))
  for (let n = 0; n < 300; n++) await writer.update({ [`b${n}`]: 'x'.repeat(100) })
  const leaf = await startLeaf(proxy, VIA_GATEWAY)
  await (await leaf.openDoc(ROOM)).close()
  const before = proxy.bytes.up + proxy.bytes.down

  await writer.update({ a7: 'new', b7: undefined, c: 1 })
  const doc = await leaf.openDoc(ROOM)

  expect(doc.state).toEqual(writer.state)
  expect(before).toBeGreaterThan(600_000)
  expect(proxy.bytes.up + proxy.bytes.down - before).toBeLessThan(6000)
})

test('a gateway that lost its data directory is refilled by a subscriber', async () => {
  const gateway = await startGateway({ dataDir: await tempDir() })
  const doc = await (await startLeaf(gateway, VIA_GATEWAY)).createDoc({ writers: 'anyone' })
  await doc.update({ kept: true })

  await gateway.stop()
  await isLive(doc, false)
  const fresh = await startGateway({ port: gateway.port, dataDir: await tempDir() })
  await isLive(doc)

  await has(await (await startLeaf(fresh, VIA_GATEWAY)).openDoc(doc.key), 'kept', true)
  expect(fresh.cache.entries().map((it) => it.key)).toEqual([doc.key])
})
