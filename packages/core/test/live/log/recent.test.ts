import { expect, test } from 'vitest'
import { record } from '../stage.ts'
import { CHAT, logStage, numbers, values } from './stage.ts'

test('with last: 0 a log holds only its newest entries, and still tells of every change', async () => {
  const { sim, member, commit, run, until, advance } = await logStage()
  const [[writer], [listener, node]] = [await member(CHAT, { last: 0 }), await member(CHAT, { last: 0 })]
  const [late, lateNode] = await member(CHAT, { last: 0 })
  const changes = record(listener, 'change')
  const heard = () => changes.flatMap((it) => it.added.map(({ value }) => value)).sort((a, b) => a - b)
  const [firstId] = await commit(late, 0)
  await until(() => heard().length === 1)

  // What was missed comes newest first, and an entry written offline comes after all that is newer.
  const [heal, healLate] = [sim.partition([node]), sim.partition([lateNode])]
  await run(late.append(1))
  await advance(10)
  await commit(writer, ...numbers(2, 3500))
  heal()
  await until(() => heard().length === 3499)
  await run(late.remove(firstId))
  healLate()
  await until(() => changes.some((it) => it.removed.length > 0) && heard().length === 3500)

  expect([heard(), changes.flatMap((it) => it.removed)]).toEqual([numbers(0, 3500), [firstId]])
  for (const log of [writer, listener]) {
    const held = log.entries.length
    expect([held >= 1000, held < 2000, values(log)]).toEqual([true, true, numbers(3500 - held, 3500)])
  }
  await run(writer.loadOlder(5000))
  await commit(writer, 3500)
  expect(values(writer)).toEqual(numbers(1, 3501))
})

test('offline, its older writes wait in storage alone, and all arrive, each told of once', async () => {
  const { sim, member, run, until } = await logStage()
  const [writer, node] = await member(CHAT, { last: 0 })
  const changes = record(writer, 'change')
  const heal = sim.partition([node])
  await until(() => !writer.live)
  const padding = 'x'.repeat(4000)
  for (let from = 0; from < 4500; from += 500)
    await run(Promise.all(numbers(from, from + 500).map((n) => writer.append([n, padding]))))
  expect(node.engine.docs.registry.get(writer.key).overlay.own.updates.size).toBeLessThan(3500)

  heal()
  await run(writer.flush({ timeoutMs: 300_000 }))
  const told = changes.flatMap((it) => [...it.added.map(({ value }) => value[0]), ...it.removed])
  expect([told, writer.status]).toEqual([numbers(0, 4500), 'saved'])
  expect([...(await node.engine.cache.parts(writer.key)).keys()].filter((it) => it.includes('.'))).toEqual([])
  expect(values((await member())[0]).map(([n]) => n)).toEqual(numbers(0, 4500))
})
