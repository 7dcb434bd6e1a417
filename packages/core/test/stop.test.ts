import { expect, test } from 'vitest'
import { both, KIB, startLab } from './blobs/links.ts'

/** A leaf whose storage ends with it, as a Node peer's does by default. */
async function leafInMemory(lab, link) {
  const node = await lab.leaf(link)
  node.engine.cache.durable = false
  const errors = []
  node.peer.on('error', ({ error }) => errors.push(error))
  const doc = await lab.sim.run(node.peer.createDoc())
  return { node, peer: node.peer, doc, errors }
}

test('stop() delivers the writes of a peer in memory, however slow its link', async () => {
  const lab = await startLab()
  const { peer, doc, errors } = await leafInMemory(lab, both(128))
  const key = await lab.sim.run(peer.put(lab.bytesOf(400 * KIB), { wait: 'local' }))
  await lab.sim.run(doc.update({ picture: lab.bytesOf(400 * KIB) }))
  await lab.sim.run(peer.stop())
  expect(errors).toEqual([])
  expect(await lab.sim.run(lab.gateway.peer.get(key))).toHaveLength(400 * KIB)
  expect((await lab.sim.run(lab.gateway.peer.openDoc(doc.key))).state.picture).toHaveLength(400 * KIB)
})

test.for([true, false])(
  'stop() offline is quick, and reports a loss only if there is one: %s',
  async (writes) => {
    const lab = await startLab()
    const { peer, doc, errors } = await leafInMemory(lab, {})
    await lab.sim.run(doc.flush())
    lab.gateway.crash()
    await lab.sim.clock.until(() => !peer.status().online)
    doc.presence.set('here')
    if (writes) await lab.sim.run(doc.update({ title: 'unsent' }))
    const startMs = lab.now()
    await lab.sim.run(peer.stop())
    expect(lab.now() - startMs).toBeLessThan(3000)
    expect(errors.map((it) => it.code)).toEqual(writes ? ['OFFLINE'] : [])
  },
)
