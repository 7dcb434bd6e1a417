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

test('of the gateways that follow a doc, only its root puts the writes in the bucket', async () => {
  const { sim, run, leaf, advance, homesOf, loseEveryDisk } = await network({ gateways: 5, shared: true })
  const writer = await leaf('ann')
  const log = await run(writer.openLog(ROOM, PIN))
  for (const node of sim.gateways) await run((await leaf('bob', node)).openLog(ROOM))
  await run(Promise.all(sim.gateways.map((node) => node.engine.archive.refresh())))
  const savers = new Set()
  for (const node of sim.gateways) {
    const { archive } = node.engine
    const write = archive.write.bind(archive)
    archive.write = (key, change) => savers.add(node) && write(key, change)
  }
  const append = (value) => run(log.append(value).then(() => log.flush()))
  for (let n = 0; n < 10; n++) await append(n)
  const [root, next] = homesOf(log.key)
  expect([...savers]).toEqual([root])

  // The next root has the writes in its cache alone, and merges its own with them.
  root.crash()
  await advance(60_000)
  const late = await run((await leaf('bob', next)).openLog(ROOM))
  await run(late.append(10).then(() => late.flush()))
  for (const node of sim.leaves) node.crash()
  await loseEveryDisk()
  const { entries } = await run((await leaf('bob', next)).openLog(ROOM))
  expect(entries.map((it) => it.value)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
})

test.each([1, 3])(
  'while the bucket is away and a flush waits, newcomers at %i gateways open a doc and a log, and write',
  async (gateways) => {
    const { sim, run, leaf, advance, until, bucket, loseEveryDisk } = await network({
      gateways,
      shared: true,
    })
    const open = (peer) => run(Promise.all([peer.openDoc(ROOM), peer.openLog(ROOM)]), 5000)
    const write = ([doc, log], n) => run(Promise.all([doc.update({ [n]: true }), log.append(n)]))
    const shown = ([doc, log]) => `${Object.keys(doc.state)} ${log.entries.map((it) => it.value)}`
    const ann = await leaf('ann')
    const anns = await open(ann)
    await write(anns, 0)
    await run(ann.flush())

    bucket.away = true
    await write(anns, 1)
    await advance(2000)
    const bob = await leaf('bob', sim.gateways.at(-1))
    const bobs = await open(bob)
    await write(bobs, 2)
    await until(() => [anns, bobs].every((it) => shown(it) === '0,1,2 0,1,2'), 1000)
    expect([...anns, ...bobs].map((it) => it.status)).toEqual(Array(4).fill('saving'))

    bucket.away = false
    await run(Promise.all([ann.flush(), bob.flush()]))
    for (const node of sim.leaves) node.crash()
    await loseEveryDisk()
    expect(shown(await open(await leaf()))).toBe('0,1,2 0,1,2')
  },
)
