import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { ROOM } from '../live/stage.ts'
import { PIN, same } from '../pins/stage.ts'
import { network } from './network.ts'

test.each([1, 2])('other gateways keep a blob in place of %i homes whose disks are full', async (count) => {
  const { sim, run, leaf, bytes, homesOf, keepersOf, advance } = await network({ gateways: 5 })
  const data = bytes(300 * KIB)
  const key = await run((await sim.addLeaf([])).peer.put(data, { pin: false }))
  const [first, ...others] = homesOf(key)
  const full = others.slice(0, count)
  const ann = await leaf('ann', first)
  for (const node of full) node.disk.full = true
  await run(ann.put(data, PIN), 60_000)
  expect(keepersOf(key).filter((it) => !full.includes(it))).toHaveLength(3)

  for (const node of full) node.disk.full = false
  await advance(90_000)
  expect(new Set(keepersOf(key))).toEqual(new Set(homesOf(key)))
  first.crash()
  expect(same(await run((await leaf('bob', full[0])).get(key)), data)).toBe(true)
})

test('a write to a kept doc is acknowledged though two of its homes have full disks', async () => {
  const { run, leaf, homesOf } = await network({ gateways: 5 })
  const ann = await leaf('ann')
  const doc = await run(ann.openDoc(ROOM, PIN))
  const [root, ...full] = homesOf(doc.key)
  for (const node of full) node.disk.full = true
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  await run(ann.stop())
  root.crash()
  expect((await run((await leaf('bob')).openDoc(ROOM))).state).toEqual({ said: 'hello' })
})
