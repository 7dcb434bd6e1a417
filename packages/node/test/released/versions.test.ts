// Peers of this release beside those of 0.2: each pair is refused at once, and nothing is lost.
import { expect, test, vi } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { released, startGateway, startLeaf, tempDir } from '../support/index.ts'

const upgrade = (what) => ({
  code: 'FORBIDDEN',
  message: expect.stringContaining(`Upgrade Seedmesh in ${what}`),
})

test('a leaf of 0.2 is told to upgrade, and its unsent writes go out when it has', async ({ skip }) => {
  skip(...lacks('released'))
  const gateway = await startGateway()
  const storage = tempDir()
  const old = await startLeaf([], { storage }, released('0.2').createPeer)
  const doc = await old.createDoc()
  await old.stop()

  const refused = await startLeaf(gateway, { storage }, released('0.2').createPeer)
  refused.on('error', () => {})
  const key = await refused.put('unsent', { wait: 'local' })
  await (await refused.openDoc(doc.key)).update({ title: 'unsent' })
  await expect(refused.flush()).rejects.toMatchObject(upgrade('this page or program'))
  await refused.stop()

  await (await startLeaf(gateway, { storage })).flush()
  expect(await gateway.get(key)).toHaveLength(6)
  expect((await gateway.openDoc(doc.key)).state).toEqual({ title: 'unsent' })
})

test('at a gateway of 0.2 a leaf says to upgrade that, and keeps its writes', async ({ skip }) => {
  skip(...lacks('released'))
  const [storage, dataDir] = [tempDir(), tempDir()]
  const old = await startGateway({ dataDir }, released('0.2').createGateway)
  const leaf = await startLeaf(old, { storage })
  leaf.on('error', () => {})
  const key = await leaf.put('unsent', { wait: 'local' })
  await expect(leaf.flush()).rejects.toMatchObject(upgrade('the gateway'))
  await Promise.all([leaf.stop(), old.stop()])

  const gateway = await startGateway({ dataDir })
  await (await startLeaf(gateway, { storage })).flush()
  expect(await gateway.get(key)).toHaveLength(6)
})

test.for(['old', 'new'])(
  'when the %s gateway joins the other, the new one logs what to upgrade',
  async (joiner, { skip }) => {
    skip(...lacks('released'))
    const create = { old: released('0.2').createGateway, new: undefined }
    const networkKey = 'a key for the tests only'
    const first = await startGateway({ networkKey }, create[joiner === 'old' ? 'new' : 'old'])
    const second = await startGateway({ networkKey, join: [first.url] }, create[joiner])
    const { logs } = joiner === 'new' ? second : first
    await vi.waitUntil(() => JSON.stringify(logs).includes('Upgrade Seedmesh in'), 20_000)
  },
)
