import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { ROOM } from '../live/stage.ts'
import { PIN, REMOTE, same } from '../pins/stage.ts'
import { network } from './network.ts'

test.each([1, 5])(
  '%i gateways that lose their disks have the data, pins, charges and blocks',
  async (gateways) => {
    const { sim, run, leaf, bytes, codeOf, listed, loseEveryDisk } = await network({ gateways, shared: true })
    const ann = await leaf('ann 300000')
    const data = bytes(200 * KIB)
    const [kept, unpinned, blocked] = await run(Promise.all([data, 'a', 'b'].map((it) => ann.put(it, PIN))))
    await run(ann.unpin(unpinned, REMOTE))
    await run(sim.gateways[0].engine.gatewayPins.block(blocked))
    await run(ann.stop())
    await loseEveryDisk()

    for (const node of sim.gateways) {
      const again = await leaf('ann 300000', node)
      expect(same(await run(again.get(kept)), data)).toBe(true)
      expect([await listed(again), await codeOf(again.get(blocked))]).toEqual([[kept], 'BLOCKED'])
      expect(await codeOf(again.put(bytes(200 * KIB), PIN))).toBe('QUOTA_EXCEEDED')
    }
  },
)

test('the bucket has one copy of a blob, and is left alone while nothing happens', async () => {
  const { run, leaf, bytes, advance, bucket } = await network({ gateways: 5, shared: true })
  await run((await leaf('ann')).put(bytes(500 * KIB), PIN))
  await advance(900_000)
  const sizes = (await bucket.objects.list('')).map(async (name) => (await bucket.objects.get(name)).length)
  const total = (await Promise.all(sizes)).reduce((sum, it) => sum + it)
  expect(Math.floor(total / (500 * KIB))).toBe(1)

  const { requests } = bucket
  await advance(900_000)
  expect(bucket.requests).toBe(requests)
})

test("a doc's next root has what the last one put in the bucket", async () => {
  const { run, leaf, advance, homesOf } = await network({ gateways: 3, shared: true })
  const ann = await leaf('ann')
  const doc = await run(ann.openDoc(ROOM, PIN))
  // By then the root no longer keeps the other homes current.
  await advance(120_000)
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  await run(ann.stop())
  const [root, next] = homesOf(doc.key)
  const bob = await leaf('bob', next)
  root.crash()
  expect((await run(bob.openDoc(ROOM))).state).toEqual({ said: 'hello' })
})
