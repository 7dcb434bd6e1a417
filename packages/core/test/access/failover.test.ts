import { expect, test } from 'vitest'
import { Chance } from '../sim/chance.ts'
import { createStage, memoryRecords } from './stage.ts'

async function network(count, options = {}, seed = 1) {
  const stage = createStage(seed)
  const gateways = []
  for (let i = 0; i < count; i++) gateways.push(await stage.gateway(options))
  stage.federate(gateways)
  return { stage, gateways }
}

/** The storage of a leaf that has been joined once. */
async function recordsAfterJoining(stage, options) {
  const leaf = await stage.leaf(options)
  await stage.clock.advance(1000)
  await leaf.stop()
  return leaf.records
}

test('of many configured gateways a leaf joins the first two, and turns to the next when one dies', async () => {
  const stage = createStage()
  const [a, b, c] = [await stage.gateway(), await stage.gateway(), await stage.gateway()]
  const leaf = await stage.leaf({ gateways: [a.address, b.address, c.address] })
  await stage.clock.advance(60_000)
  expect(leaf.gateways.joined()).toEqual([a.id, b.id])
  expect(c.events).toEqual([])
  a.crash()
  await stage.clock.advance(1000)
  expect(leaf.gateways.joined()).toEqual([b.id, c.id])
})

test('gateways that never answer hold a leaf up for two seconds, not for the connect timeout', async () => {
  const stage = createStage()
  const [a, b, c] = [await stage.gateway(), await stage.gateway(), await stage.gateway()]
  a.crash(true)
  b.crash(true)
  const leaf = await stage.leaf({ gateways: [a.address, b.address, c.address] })
  await leaf.joined()
  expect(stage.clock.elapsedMs()).toBeLessThan(2500)
})

test('a leaf learns other gateways from its own, and outlives all but the last', async () => {
  const { stage, gateways } = await network(5, { token: 'secret' })
  const leaf = await stage.leaf({ gateways: gateways[0].pinned, token: 'secret' })
  await stage.clock.advance(1000)
  expect(leaf.pool.connections()).toHaveLength(2)
  for (let alive = 5; alive > 1; alive--) {
    expect(leaf.gateways.joined()).toHaveLength(2)
    gateways.find((it) => it.id === leaf.gateways.joined()[0]).crash()
    await stage.clock.advance(2 * 10)
    expect(leaf.gateways.joined()).toHaveLength(1)
    await stage.clock.advance(5000)
  }
  expect(leaf.gateways.joined()).toHaveLength(1)
  expect(leaf.reported).toEqual([])
})

test('a leaf learns of a gateway that joins the network later', async () => {
  const stage = createStage()
  const first = await stage.gateway()
  const leaf = await stage.leaf({ gateways: first.address })
  await stage.clock.advance(3_600_000)
  stage.federate([first, await stage.gateway()])
  await stage.clock.advance(160_000)
  expect(leaf.gateways.joined()).toHaveLength(2)
})

test('after a restart with its own gateway down, a leaf joins one that it remembers, token and all', async () => {
  const { stage, gateways } = await network(2, { token: 'secret' })
  const options = { gateways: gateways[0].pinned, token: 'secret' }
  const records = await recordsAfterJoining(stage, options)
  gateways[0].crash()
  const leaf = await stage.leaf({ ...options, records })
  await leaf.joined()
  expect(leaf.gateways.joined()).toEqual([gateways[1].id])
})

test('what is remembered is not used with other configured gateways', async () => {
  const { stage, gateways } = await network(2)
  const records = await recordsAfterJoining(stage, { gateways: gateways[0].address })
  const leaf = await stage.leaf({ gateways: '203.0.113.1', records })
  await stage.clock.advance(60_000)
  expect(leaf.events).toEqual([])
})

test('what is remembered is not used while the configured gateway answers', async () => {
  const { stage, gateways } = await network(2)
  const { host, address } = gateways[0]
  const records = await recordsAfterJoining(stage, { gateways: address })
  gateways[0].crash()
  const standsAlone = await stage.gateway({ host })
  const leaf = await stage.leaf({ gateways: address, records })
  await stage.clock.advance(60_000)
  expect(leaf.gateways.joined()).toEqual([standsAlone.id])
})

test('a record of a newer version is left untouched, and a damaged one is replaced', async () => {
  const { stage, gateways } = await network(2)
  const options = { gateways: gateways[0].address }
  const [[name, good]] = (await recordsAfterJoining(stage, options)).values
  for (const [stored, expected] of [
    [Uint8Array.of(2, 7), Uint8Array.of(2, 7)],
    [Uint8Array.of(1, 255, 255), good],
  ]) {
    const records = memoryRecords(new Map([[name, stored]]))
    await recordsAfterJoining(stage, { ...options, records })
    expect(records.values.get(name)).toEqual(expected)
  }
})

test('a public gateway cannot point a leaf at loopback, a private network or a link-local address', async () => {
  const stage = createStage()
  const gateway = await stage.gateway()
  const hosts = ['127.0.0.1', '10.0.0.1', '169.254.1.1', '203.0.113.9']
  const inner = await Promise.all(hosts.map((host) => stage.gateway({ host })))
  stage.federate([gateway, ...inner])
  await stage.leaf({ gateways: gateway.address })
  await stage.clock.advance(1000)
  gateway.crash()
  await stage.clock.advance(60_000)
  expect(inner.map((it) => it.events)).toEqual([[], [], [], ['admitted']])
})

test('however many gateways are introduced, few are remembered and few are dialled at once', async () => {
  const stage = createStage()
  const gateway = await stage.gateway()
  const silent = await stage.gateway()
  silent.crash(true)
  const sample = (count) =>
    Array.from({ length: count }, () => ({ peerId: stage.newId(), addresses: [silent.address] }))
  Object.assign(gateway.cluster, { isMember: () => false, sample })
  const leaf = await stage.leaf({ gateways: gateway.address })
  for (let i = 0; i < 30; i++) {
    await stage.clock.advance(10_000)
    expect(leaf.gateways.statuses().length).toBeLessThanOrEqual(1 + 4)
  }
  expect([...leaf.records.values.values()][0].length).toBeLessThan(16 * 150)
})

test.each([1, 2, 3, 4])(
  'through crashes, restarts and cuts, joined and left alternate and both ends agree at last (seed %i)',
  async (seed) => {
    const { stage, gateways } = await network(4, { token: 'secret' }, seed)
    stage.network.conditions = { delayMs: [5, 200], loss: 0.05 }
    const chance = new Chance(seed)
    const leaf = await stage.leaf({
      gateways: [gateways[0].pinned, gateways[1].pinned],
      token: async () => 'secret',
    })
    const joined = new Set()
    const faults = []
    leaf.gateways.on('joined', ({ peerId }) => {
      if (joined.has(peerId) || joined.add(peerId).size > 2) faults.push(`joined ${peerId}`)
    })
    leaf.gateways.on('left', ({ peerId }) => joined.delete(peerId) || faults.push(`left ${peerId}`))

    for (let step = 0; step < 60; step++) {
      const index = chance.below(gateways.length)
      const { id, host, transportLayer, pinned } = gateways[index]
      await chance.pick([
        () => gateways[index].crash(chance.random() < 0.5),
        async () => {
          gateways[index].crash(true)
          gateways[index] = await stage.gateway({ id, host, token: 'secret' })
          stage.federate(gateways)
        },
        () => [...transportLayer.links][0]?.finish(new Error('lost at one end')),
        () => void stage.clock.after(chance.between(0, 40_000), stage.network.partition([host])),
        () => void (joined.has(id) && leaf.pool.dial([pinned], { connections: 3 }).catch(() => {})),
      ])()
      await stage.clock.advance(chance.pick([10, 300, 5000, 30_000]))
      expect(leaf.gateways.joined().toSorted()).toEqual([...joined].sort())
    }

    stage.network.heal()
    for (const [index, { id, host, transportLayer }] of gateways.entries()) {
      if (transportLayer.state === 'gone')
        gateways[index] = await stage.gateway({ id, host, token: 'secret' })
    }
    stage.federate(gateways)
    await stage.clock.advance(400_000)
    expect(faults).toEqual([])
    expect(joined.size).toBe(2)
    expect(
      gateways
        .filter((it) => it.access.hasLeaf(leaf.id))
        .map((it) => it.id)
        .sort(),
    ).toEqual([...joined].sort())
  },
)
