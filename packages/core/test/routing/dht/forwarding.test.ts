import { expect, test } from 'vitest'
import { GET_MANIFEST } from '#core/blobs/protocol.ts'
import { Simulation } from '../../sim/index.ts'
import { holds, ranking } from '../homes.ts'

const FORGETFUL = { cache: { budget: 0 } }

test('every hop is strictly nearer, and every route ends at the first home', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(30)
  const { nearest, rankOf } = ranking(sim)
  const offline = await sim.addLeaf([])
  for (let n = 0; n < 10; n++) {
    const key = await sim.run(offline.peer.put(`blob ${n}`))
    for (const gateway of gateways) {
      const hops = gateway.engine.cluster.nextHops(key).map((id) => gateways.find((it) => it.id === id))
      expect(hops.length === 0).toBe(gateway === nearest(key)[0])
      for (const hop of hops) expect(rankOf(hop, key)).toBeLessThan(rankOf(gateway, key))
    }
    const homes = await sim.run(
      sim.chance.pick(gateways).engine.cluster.homes(key, new AbortController().signal),
    )
    expect(homes).toEqual(nearest(key).map((it) => it.id))
  }
})

test('reads of one key at one gateway share one forward, are never crossed, and leave a copy there', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(8)
  const keys = [await sim.run(gateways[0].peer.put('one')), await sim.run(gateways[0].peer.put('two'))]
  await sim.clock.advance(1000)
  const entry = gateways.find((it) => !keys.some((key) => holds(it, key)))
  const readers = []
  for (let i = 0; i < 4; i++) readers.push(await sim.startLeaf(entry, FORGETFUL))
  let forwards = 0
  for (const { engine } of gateways) {
    engine.wire.on('served', ({ peerId, method }) => {
      if (peerId === entry.id && method === GET_MANIFEST.name) forwards++
    })
  }
  sim.network.conditions.delayMs = [10, 10]
  const replies = await sim.run(Promise.all(readers.flatMap(({ peer }) => keys.map((key) => peer.get(key)))))
  expect(replies.map((it) => new TextDecoder().decode(it))).toEqual(readers.flatMap(() => ['one', 'two']))
  expect(forwards).toBe(2)
  expect(keys.every((key) => holds(entry, key))).toBe(true)
})

test('a key that nobody has is NOT_FOUND promptly, and still so with a silent home', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(6)
  const key = await sim.run((await sim.addLeaf([])).peer.put('never sent'))
  const ranked = ranking(sim).nearest(key, gateways.length)
  const { peer } = await sim.startLeaf(ranked[5])
  await expect(sim.run(peer.get(key), 1000)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  ranked[0].crash({ silent: true })
  await expect(sim.run(peer.get(key), 30_000)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})
