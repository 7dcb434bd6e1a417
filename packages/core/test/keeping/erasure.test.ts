import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { holds, ROOM } from '../live/stage.ts'
import { PIN, REMOTE, same } from '../pins/stage.ts'
import { network } from './network.ts'

const YEAR_MS = 365 * 24 * 3_600_000

/** Ann has put a blob and written a doc, and holds both still. */
async function written(options) {
  const it = await network({ budget: 600 * KIB, ...options })
  const { sim, run, leaf, bytes } = it
  const ann = await leaf('ann', sim.gateways[0], { seed: true })
  const data = bytes(100 * KIB)
  const blob = await run(ann.put(data, PIN))
  const doc = await run(ann.openDoc(ROOM, PIN))
  await run(doc.update({ said: 'a secret' }))
  await run(ann.flush())
  const keys = [blob, doc.key]
  async function erase(at = sim.gateways[0]) {
    for (const key of keys) await run(ann.unpin(key, REMOTE))
    await run(at.engine.erasures.erase(keys))
  }
  const storing = () =>
    sim.gateways.filter((node) => keys.some((key) => holds(node, key))).map((it) => it.name)
  return { ...it, ann, data, blob, doc, erase, storing }
}

test.each([false, true])('no holder brings back what was erased (shared bucket: %s)', async (shared) => {
  const { sim, run, leaf, codeOf, advance, blob, erase, storing } = await written({ shared })
  await erase()
  expect(storing()).toEqual([])
  for (const node of sim.gateways) {
    const bob = await leaf('bob', node)
    expect(await codeOf(bob.get(blob))).toBe('NOT_FOUND')
    await expect(run(bob.openDoc(ROOM))).rejects.toThrow(/erased/)
  }
  await advance(180_000)
  expect(storing()).toEqual([])
})

test('a gateway that was away for a year deletes what was erased meanwhile', async () => {
  const { sim, leaf, codeOf, advance, ann, run, blob, erase, storing, homesOf } = await written()
  const away = homesOf(blob).find((it) => it !== sim.gateways[0])
  away.crash()
  await erase()
  await run(ann.stop())
  for (const node of [...sim.gateways, away]) {
    node.options.skewMs = YEAR_MS
    await node.start()
    await advance(10_000)
  }
  await advance(60_000)
  expect(storing()).toEqual([])
  expect(await codeOf((await leaf('bob', away)).get(blob))).toBe('NOT_FOUND')
})

test.each([false, true])('a user may put an erased blob anew (shared bucket: %s)', async (shared) => {
  const { sim, run, leaf, churn, data, blob, erase, ann } = await written({ shared })
  await erase()
  await run(ann.stop())
  await run((await leaf('bob', sim.gateways[1])).put(data, PIN))
  await churn()
  for (const node of sim.gateways)
    expect(same(await run((await leaf('cat', node)).get(blob)), data)).toBe(true)
})

test('a put is kept though its gateway had not heard of the erasure', async () => {
  const { sim, run, leaf, advance, churn, data, blob, erase, ann } = await written()
  const cutOff = sim.gateways[3]
  const bob = await leaf('bob', cutOff)
  const heal = sim.partition([cutOff, sim.leaves.at(-1)])
  await advance(60_000)
  await erase()
  await run(ann.stop())
  await run(bob.put(data, PIN))
  heal()
  await advance(240_000)
  await churn()
  for (const node of sim.gateways)
    expect(same(await run((await leaf('cat', node)).get(blob)), data)).toBe(true)
})
