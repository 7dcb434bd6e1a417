import { describe, expect, test } from 'vitest'
import { ref } from 'vue'
import { storageKey } from '#core/base/keys.ts'
import { HOUR_MS, leases, record, YEAR_MS } from '../stage.ts'
import { CHAT, logStage, numbers, stores, values } from './stage.ts'

const COMPACTABLE = { ...CHAT, compactable: true }

test('entries reach everyone in one order, with their author and time', async () => {
  const { sim, member, run, until } = await logStage()
  const [[ann, annNode], [bob]] = [await member(), await member()]
  const calls = []
  bob.subscribe((entries, added) => calls.push([entries.length, added.length]))
  expect([ann.found, calls]).toEqual([false, [[0, 0]]])
  const id = await run(ann.append({ text: 'hi' }))
  await until(() => bob.entries.length === 1)
  expect(bob.entries).toEqual([
    { id, author: annNode.peer.author, time: expect.any(Number), value: { text: 'hi' }, pending: false },
  ])
  expect(Math.abs(bob.entries[0].time - sim.clock.now())).toBeLessThan(1000)
  expect([bob.found, calls[1], Object.isFrozen(bob.entries)]).toEqual([true, [1, 1], true])
  expect(bob.entries).toBe(bob.entries)

  await run(Promise.all(numbers(0, 40).map((n) => (n % 2 ? ann : bob).append(n))))
  await until(() => ann.entries.length === 41 && bob.entries.length === 41)
  await run(Promise.all([ann.flush(), bob.flush()]))
  expect(ann.entries).toEqual(bob.entries)
  expect(values(ann).filter((n) => n % 2 === 1)).toEqual(numbers(0, 20).map((n) => 2 * n + 1))
})

test('bad arguments are refused, and say what to do', async () => {
  const { member, run, open } = await logStage()
  const [log, node] = await member()
  const { peer } = node
  const doc = await run(peer.createDoc())
  const closed = await run(peer.createLog())
  const [reader] = await member(closed.key)
  await run(closed.close())
  const refusals = [
    [() => log.append(undefined), 'INVALID_ARGUMENT'],
    [() => log.append(new Uint8Array(3_000_000)), 'TOO_LARGE'],
    [() => log.compact(1), 'INVALID_ARGUMENT'],
    [() => log.remove('nothing'), 'NOT_FOUND'],
    [() => log.loadOlder(-1), 'INVALID_ARGUMENT'],
    [() => peer.openLog(CHAT, { last: 1.5 }), 'INVALID_ARGUMENT'],
    [() => peer.openLog({ ...CHAT, maxEntries: 0 }), 'INVALID_ARGUMENT'],
    [() => peer.createLog({ compactable: 'yes' }), 'INVALID_ARGUMENT'],
    [() => peer.openLog(doc.key), 'INVALID_KEY'],
    [() => peer.openDoc(log.key), 'INVALID_KEY'],
    [() => reader.append(1), 'FORBIDDEN'],
    [() => closed.append(1), 'STOPPED'],
  ]
  for (const [call, code] of refusals) await expect(run(call()), String(call)).rejects.toMatchObject({ code })
  expect((await open(node)).entries).toEqual([])
})

test('a log works behind a proxy, and a closed handle stays as it was and holds no lease', async () => {
  const { member, run, open, advance } = await logStage()
  const [log, node] = await member()
  const proxied = ref(log).value
  await run(proxied.append(1))
  await run(proxied.close())
  const other = await open(node)
  await run(other.append(2))
  expect([values(proxied), values(other)]).toEqual([[1], [1, 2]])
  await run(other.close())
  await advance(1000)
  expect(leases(node).upstream).toBe(0)
})

test("remove takes the author's own entry from every holder, and no other's", async () => {
  const { member, run, commit, until, gateway } = await logStage()
  const [[ann, annNode], [bob, bobNode]] = [await member(), await member()]
  const [, id] = await commit(ann, 'first', 'regretted', 'last')
  await until(() => bob.entries.length === 3)
  const changes = record(bob, 'change')
  await expect(run(bob.remove(id))).rejects.toMatchObject({ code: 'FORBIDDEN' })
  await run(ann.remove(id))
  await run(ann.remove(id))
  await run(ann.flush())
  expect([values(bob), changes]).toEqual([['first', 'last'], [{ added: [], removed: [id] }]])
  for (const node of [annNode, bobNode, gateway]) expect(await stores(node, ann.key, 'regretted')).toBe(false)
})

test('maxEntries bounds every holder, and an old copy brings nothing back', async () => {
  const { sim, member, commit, until, open, gateway } = await logStage()
  const target = { ...CHAT, maxEntries: 20 }
  const [[log, node], [stale, staleNode]] = [await member(target), await member(target)]
  await commit(log, ...numbers(0, 10))
  const heal = sim.partition([staleNode])
  for (let n = 10; n < 1000; n += 10) await commit(log, ...numbers(n, n + 10))
  heal()
  await until(() => values(stale).at(-1) === 999, 300_000)
  const expected = numbers(980, 1000)
  expect([values(log), values(stale), values(await open(await gateway.start(), target))]).toEqual([
    expected,
    expected,
    expected,
  ])
  for (const it of [node, gateway]) expect(it.engine.cache.peek(log.key).bytes).toBeLessThan(15_000)
})

describe('compact', () => {
  test('replaces what is loaded at every holder, and keeps what was not seen or is named', async () => {
    const { sim, member, run, commit, until, gateway } = await logStage()
    const [[ann], [bob, bobNode]] = [await member(COMPACTABLE), await member(COMPACTABLE)]
    const [kept] = await commit(ann, ...numbers(0, 300))
    await until(() => bob.entries.length === 300)
    const heal = sim.partition([bobNode])
    await run(bob.append('unseen'))
    await run(ann.compact('sum', { keep: [kept] }))
    await run(ann.flush())
    expect(gateway.engine.cache.peek(ann.key).bytes).toBeLessThan(2000)
    heal()
    await until(() => ann.entries.length === 3 && bob.entries.length === 3, 300_000)
    await run(bob.flush())
    expect([values(ann).sort(), bob.entries]).toEqual([[0, 'sum', 'unseen'], ann.entries])
  })

  test('keeps two snapshots that were made apart, until one replaces both', async () => {
    const { member, run, commit, until } = await logStage()
    const [[ann], [bob]] = [await member(COMPACTABLE), await member(COMPACTABLE)]
    await commit(ann, 1, 2)
    await until(() => bob.entries.length === 2)
    await run(Promise.all([ann.compact('a'), bob.compact('b')]))
    await until(() => ann.entries.length === 2 && bob.entries.length === 2)
    expect(values(bob).sort()).toEqual(['a', 'b'])
    await run(bob.compact('both'))
    await until(() => ann.entries.length === 1)
    expect(values((await member(COMPACTABLE))[0])).toEqual(['both'])
  })
})

describe("an author's entries keep their order", () => {
  test('when the clock is set back between two runs', async () => {
    const { sim, open, run } = await logStage({ gateways: 0 })
    const node = await sim.addLeaf([], { skewMs: 5 * HOUR_MS })
    await run((await open(node)).append('first'))
    node.options.skewMs = 0
    const log = await open(await node.start(), CHAT, { last: 1 })
    await run(log.append('second'))
    expect(values(log)).toEqual(['first', 'second'])
  })

  test('when they were written offline under a clock that is years ahead', async () => {
    const { sim, member, run, until, open } = await logStage()
    const [[reader], [, node]] = [await member(), await member()]
    const heal = sim.partition([node])
    node.options.skewMs = 3 * YEAR_MS
    const log = await open(await node.start(), CHAT, { last: 5 })
    for (const n of numbers(0, 3)) await run(log.append(n))
    heal()
    await until(() => reader.entries.length === 3, 300_000)
    await run(log.flush())
    expect([values(reader), log.entries]).toEqual([[0, 1, 2], reader.entries])
  })
})

test("entries from a clock that is far ahead neither date nor hide other authors'", async () => {
  const { sim, member, run, until, open, commit } = await logStage()
  const [, node] = await member()
  const heal = sim.partition([node])
  node.options.skewMs = 47 * HOUR_MS
  const ahead = await open(await node.start())
  await run(Promise.all([ahead.append('ahead'), ahead.append('ahead')]))
  heal()
  await run(ahead.flush({ timeoutMs: 300_000 }))
  const [[reader], [writer]] = [await member(CHAT, { last: 2 }), await member(CHAT, { last: 2 })]
  await commit(writer, 'now')
  await until(() => values(reader).includes('now'))
  expect(Math.abs(reader.entries[0].time - sim.clock.now())).toBeLessThan(10_000)
})

test('an encrypted log shows its holders no value, and is removed from and compacted as any other', async () => {
  const { leaf, member, run, commit, gateway } = await logStage()
  const log = await run(
    (await leaf()).peer.createLog({ writers: 'anyone', encrypt: true, compactable: true }),
  )
  const key = storageKey(log.key)
  await commit(log, 'secret one', 'secret two')
  await run(log.compact('secret sum'))
  const [id] = await commit(log, 'secret three', 'secret four')
  await run(log.remove(id))
  await run(log.flush())
  expect(values((await member(log.key))[0])).toEqual(['secret sum', 'secret four'])
  expect(await stores(gateway, key, 'secret')).toBe(false)
  await expect(member(key)).rejects.toMatchObject({ code: 'INVALID_KEY' })
})
