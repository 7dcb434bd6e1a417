import { expect, test } from 'vitest'
import { ANNOUNCE } from '#core/routing/protocol.ts'
import { Simulation } from '../../sim/index.ts'
import { holds, ranking } from '../homes.ts'

const NEVER = new AbortController().signal
const ALONE = { networkKey: false } as const

const listed = (gateway, key) => gateway.engine.cluster.localHolders(key)
const putAll = (sim, leaf, count) =>
  sim.run(Promise.all(Array.from({ length: count }, (_, n) => leaf.peer.put(`blob ${n}`))))

test('a leaf announces what it takes in, and withdraws what it evicts', async () => {
  const sim = new Simulation()
  const [gateway] = await sim.startGateways(1, ALONE)
  const leaf = await sim.startLeaf(gateway, { cache: { budget: 15_000 } })
  const first = await sim.run(leaf.peer.put(sim.chance.bytes(10_000)))
  await sim.run(leaf.engine.routing.announced(NEVER))
  expect(listed(gateway, first)).toEqual([leaf.id])

  const second = await sim.run(leaf.peer.put(sim.chance.bytes(10_000)))
  await sim.clock.advance(200)
  expect([listed(gateway, first), listed(gateway, second)]).toEqual([[], [leaf.id]])
})

test('part of a blob and a doc are announced too, but nothing with seed: false', async () => {
  const sim = new Simulation()
  const [gateway] = await sim.startGateways(1, ALONE)
  const writer = await sim.startLeaf(gateway, { seed: false })
  const reader = await sim.startLeaf(gateway)
  const blob = await sim.run(writer.peer.put(sim.chance.bytes(700_000)))
  await sim.run(reader.peer.get(blob, { end: 10 }))
  const doc = await sim.run(reader.peer.createDoc())
  await sim.run(doc.update({ a: 1 }))
  await sim.clock.advance(200)
  expect(holds(writer, blob)).toBe(true)
  expect([listed(gateway, blob), listed(gateway, doc.key)]).toEqual([[reader.id], [reader.id]])
})

test('a restarted gateway is told everything again, in batches, and forgets a leaf that goes', async () => {
  const sim = new Simulation()
  const [gateway] = await sim.startGateways(1, ALONE)
  const leaf = await sim.startLeaf(gateway)
  await putAll(sim, leaf, 300)
  await gateway.start()
  let messages = 0
  gateway.engine.wire.on('served', ({ method }) => {
    if (method === ANNOUNCE.name) messages++
  })
  await sim.clock.advance(10_000)
  expect([gateway.engine.cluster.status().listedKeys, messages]).toEqual([300, 2])
  leaf.crash()
  await sim.clock.advance(1000)
  expect(gateway.engine.cluster.status().listedKeys).toBe(0)
})

test('an announcement with a malformed key is refused whole', async () => {
  const sim = new Simulation()
  const [gateway] = await sim.startGateways(1, ALONE)
  const leaf = await sim.startLeaf(gateway, { seed: false })
  const [key] = await putAll(sim, leaf, 1)
  const sent = leaf.engine.wire.request(gateway.id, ANNOUNCE, { held: [key, 'nonsense'] })
  await expect(sim.run(sent)).rejects.toMatchObject({ code: 'INVALID_KEY' })
  expect(listed(gateway, key)).toEqual([])
})

test('a blob that only a leaf holds is found from any gateway, after its homes have been replaced', async () => {
  const sim = new Simulation()
  await sim.startGateways(24, { cache: { budget: 50_000 } })
  const [own] = sim.gateways
  const seeder = await sim.startLeaf(own, { hardNat: true })
  // No gateway has room for it.
  const bytes = sim.chance.bytes(100_000)
  const key = await sim.run(seeder.peer.put(bytes, { wait: 'local' }))
  const isUsed = (gateway) => seeder.engine.gateways.joined().includes(gateway.id)
  const read = async () => {
    const reader = await sim.startLeaf(sim.chance.pick(sim.gateways.filter((it) => !isUsed(it))), {
      seed: false,
    })
    const holders = await sim.run(reader.engine.routing.holders(key, NEVER))
    expect(holders.map((it) => it.peerId)).toEqual([seeder.id])
    expect(Buffer.compare(await sim.run(reader.peer.get(key)), bytes)).toBe(0)
  }
  await read()

  for (const home of ranking(sim).nearest(key)) {
    if (!isUsed(home)) home.crash()
    await sim.clock.advance(5000)
  }
  await read()

  await sim.run(seeder.peer.forget(key))
  await sim.run(seeder.engine.routing.announced(NEVER))
  expect(await sim.run(sim.gateways.at(-1).engine.cluster.holders(key, NEVER))).toEqual([])
})
