import { expect, test } from 'vitest'
import { Simulation } from '../sim/index.ts'

test('a leaf that is refused with a doc open and writes unsent stops asking, and sends them once admitted', async () => {
  const sim = new Simulation()
  let valid = 'first'
  let asked = 0
  const authorize = ({ token }) => ++asked > 0 && token === valid && 'write'
  const [gateway] = await sim.startGateways(1, { access: { authorize } })
  let token = 'first'
  const leaf = await sim.startLeaf(gateway, {
    gateways: `${gateway.address}/p2p/${gateway.id}`,
    token: () => token,
  })
  const doc = await sim.run(leaf.peer.createDoc({ writers: 'anyone' }))

  valid = 'second'
  await sim.run(gateway.peer.network.disconnect(leaf.id))
  await sim.clock.advance(1000)
  await sim.run(doc.update({ field: 'value' }))
  const key = await sim.run(leaf.peer.put('unsent', { wait: 'local' }))
  await expect(sim.run(leaf.peer.flush())).rejects.toMatchObject({ code: 'FORBIDDEN' })
  await sim.clock.advance(3_600_000)
  expect(asked).toBe(2)

  token = 'second'
  await sim.run(leaf.peer.flush())
  expect(gateway.peer.cache.entries().map((it) => it.key)).toEqual(expect.arrayContaining([key, doc.key]))
})
