import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { LIST_ALL_PINS } from '#core/pins/gateway/protocol.ts'
import { holds } from '../live/stage.ts'
import { namesOf, PIN, REMOTE, same, stage } from './stage.ts'

const SMALL = { budget: 600 * KIB }

async function pinBoth({ run, leaf, bytes }, at = undefined) {
  const ann = await leaf('ann', at)
  const data = bytes(70 * KIB)
  const blob = await run(ann.put(data, PIN))
  const doc = await run(ann.createDoc({ writers: 'anyone', ...PIN }))
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  await run(ann.stop())
  const keys = [blob, doc.key].sort()
  async function expectWhole() {
    const reader = await leaf('ann')
    expect(same(await run(reader.get(blob)), data)).toBe(true)
    expect((await run(reader.openDoc(doc.key))).state).toEqual({ said: 'hello' })
    expect((await run(reader.remotePins())).pins.map((it) => it.key)).toEqual(keys)
    await run(reader.stop())
  }
  return { keys, expectWhole }
}

test.each([7, 30])(
  'among %i gateways, a pin is at its three homes when the call resolves, and at no others',
  async (gateways) => {
    const { sim, run, leaf, bytes, homesOf, keepersOf, listed } = await stage({ gateways })
    const ann = await leaf('ann')
    const keys = []
    for (let n = 0; n < 5; n++) {
      keys.push(
        await run(
          n < 4
            ? ann.put(bytes(100 * KIB), PIN)
            : ann.createDoc({ writers: 'anyone', ...PIN }).then((it) => it.key),
        ),
      )
      expect(namesOf(keepersOf(keys[n]))).toEqual(namesOf(homesOf(keys[n])))
    }
    const elsewhere = await leaf('ann', sim.gateways.at(-1))
    expect(await listed(elsewhere)).toEqual([...keys].sort())
    await leaf('root', sim.gateways[1])
    const all = await run(sim.leaves.at(-1).engine.wire.request(sim.gateways[1].id, LIST_ALL_PINS, {}))
    expect(all.records.map((it) => it.root)).toEqual([...keys].sort())
    for (const key of keys) await run(elsewhere.unpin(key, REMOTE))
    expect(keys.flatMap(keepersOf)).toEqual([])
  },
)

test('pins follow their keys while every gateway is lost with its disk in turn, under churn', async () => {
  const it = await stage({ gateways: 4, ...SMALL })
  const { sim, advance, churn, homesOf, keepersOf } = it
  const { keys, expectWhole } = await pinBoth(it)
  for (const node of [...sim.gateways]) {
    node.crash({ silent: node === sim.nodes[1] })
    await advance(60_000)
    await sim.startGateways(1, it.gatewayOptions)
    await churn()
    for (const key of keys) expect(namesOf(keepersOf(key))).toEqual(namesOf(homesOf(key)))
    await expectWhole()
  }
})

test('a gateway that started alone hands its pins to those that join, and then keeps none of them', async () => {
  const it = await stage({ gateways: 2, ...SMALL })
  const { sim, advance, churn, homesOf, keepersOf } = it
  const { keys, expectWhole } = await pinBoth(it)
  await sim.startGateways(14, it.gatewayOptions)
  await advance(30_000)
  for (const key of keys) expect(namesOf(keepersOf(key))).toEqual(namesOf(homesOf(key)))
  const withRecords = sim.gateways.filter((node) => node.engine.gatewayPins.status().pins > 0)
  expect(namesOf(withRecords)).toEqual(namesOf([...new Set([...keys, 'user u:ann'].flatMap(homesOf))]))
  for (const node of sim.nodes.slice(0, 2)) node.crash()
  await advance(30_000)
  await churn()
  await expectWhole()
})

test.each([
  ['down', 3],
  ['down', 6],
  ['cut off', 3],
])('an unpin and a block that a gateway missed while %s stay done (%i gateways)', async (how, gateways) => {
  for (const rank of [0, 2]) {
    const { sim, run, leaf, advance, listed, homesOf, keepersOf, codeOf } = await stage({ gateways })
    const first = await leaf('ann')
    const keys = []
    for (const text of ['unpinned', 'blocked', 'blocked for a while'])
      keys.push(await run(first.put(text, PIN)))
    keys.push(await run(first.putFiles([{ path: 'a', data: 'a' }], PIN)))
    await run(first.stop())
    const away = homesOf(rank === 0 ? 'user u:ann' : keys[0])[rank]
    const other = sim.gateways.find((it) => it !== away)
    if (how === 'down') away.crash()
    const heal = how === 'down' ? () => away.start() : sim.partition([away])

    const ann = await leaf('ann', other)
    const { block, unblock } = other.engine.gatewayPins
    for (const key of [keys[0], keys[3]]) await run(ann.unpin(key, REMOTE))
    for (const key of keys.slice(1, 3)) await run(block(key))
    await run(unblock(keys[2]))
    await advance(120_000)
    await heal()
    if (how === 'down') expect(await listed(await leaf('ann', away))).toEqual([])
    await advance(180_000)

    for (const node of sim.gateways) {
      const peer = await leaf('ann', node)
      expect([await listed(peer), await codeOf(peer.get(keys[1]))]).toEqual([[], 'BLOCKED'])
      expect([holds(node, keys[1]), node.engine.cache.flaggedBytes('remote')]).toEqual([false, 0])
    }
    await run(first.stop())
    await run(ann.put('blocked for a while', PIN))
    expect(keepersOf(keys[2])).toHaveLength(3)
  }
})

test('a home that was down when a key was pinned and written to catches up', async () => {
  const it = await stage({ gateways: 3, ...SMALL })
  const { sim, advance, churn } = it
  const [a, b, c] = sim.gateways
  c.crash({ silent: true })
  const { expectWhole } = await pinBoth(it, a)
  await churn()
  await c.start()
  await advance(20_000)
  for (const node of [a, b]) node.crash()
  await advance(20_000)
  await churn()
  await expectWhole()
})

test('the later change wins though the clock of the gateway that makes it is behind', async () => {
  const { sim, run, leaf, advance, listed, homesOf } = await stage({ gateways: 3 })
  const [ahead, next] = homesOf('user u:ann')
  ahead.options.skewMs = 3_600_000
  await ahead.start()
  await advance(10_000)
  const ann = await leaf('ann', next)
  const key = await run(ann.put('hello', PIN))
  ahead.crash()
  await run(ann.unpin(key, REMOTE))
  await ahead.start()
  await advance(10_000)
  for (const node of sim.gateways) expect(await listed(await leaf('ann', node))).toEqual([])
})

test('a pin is refused if one of its homes has no pin space, and none of them keeps it', async () => {
  const { sim, leaf, bytes, codeOf, advance } = await stage({ gateways: 3 })
  const full = sim.gateways[2]
  full.options.pins = { pinSpace: 1000, quota: 100_000 }
  await full.start()
  await advance(10_000)
  expect(await codeOf((await leaf('ann')).put(bytes(5000), PIN))).toBe('QUOTA_EXCEEDED')
  await advance(1000)
  for (const { engine } of sim.gateways) expect(engine.cache.capacityBytes).toBe(engine.cache.budgetBytes)
})
