import { expect, test } from 'vitest'
import { MIB } from '#core/base/bytes.ts'
import { codesOf, holds, leases, ROOM, record, stage } from '../stage.ts'

test('a snapshot is frozen, takes any name as data, and changes only with its content', async () => {
  const { member, run } = await stage()
  const [doc] = await member()
  await run(doc.update(JSON.parse('{ "__proto__": { "polluted": true }, "": 1, "b": [1], "a": null }')))
  const { state } = doc
  const changes = record(doc, 'change')

  await run(doc.update({ b: [1], absent: undefined }))
  await run(doc.update({}))

  expect(doc.state).toBe(state)
  expect(Object.keys(state)).toEqual(['', '__proto__', 'a', 'b'])
  expect([state.polluted, doc.get('__proto__'), doc.get('toString')]).toEqual([
    undefined,
    { polluted: true },
    undefined,
  ])
  expect(() => Object.assign(state, { c: 1 })).toThrow(TypeError)

  await run(doc.update({ a: undefined }))
  expect(changes).toEqual([['a']])
  expect([Object.hasOwn(doc.state, 'a'), doc.meta('a'), state.a]).toEqual([false, undefined, null])
  expect(doc.state.b).toBe(doc.get('b'))
})

test('a value is taken as it is at the call, and a bad one spoils only its own update', async () => {
  const { member, run } = await stage()
  const [doc] = await member()
  const value = { bytes: Uint8Array.of(1) }
  const writes = [doc.update({ value }), doc.update({ fine: 1, bad: new Date() }), doc.update({ last: 1 })]
  value.bytes[0] = 2
  const outcomes = await run(Promise.allSettled(writes))
  expect(outcomes.map((it) => it.reason?.code)).toEqual([undefined, 'INVALID_ARGUMENT', undefined])
  expect(doc.state).toEqual({ value: { bytes: Uint8Array.of(1) }, last: 1 })
})

test('a callback that throws or rejects harms nothing else', async () => {
  const { member, run, until, sim } = await stage()
  const [[writer], [reader]] = [await member(), await member()]
  reader.subscribe(() => JSON.parse('{'))
  reader.on('change', () => Promise.reject(new Error('later')))
  const changes = record(reader, 'change')
  for (const n of [1, 2]) {
    await run(writer.update({ n }))
    await until(() => changes.length === n)
  }
  expect(reader.live).toBe(true)
  expect(sim.warnings).toHaveLength(5)
})

test('each opening is closed by itself, and the last unsubscribes', async () => {
  const { member, open, run, advance, gateway } = await stage()
  const [first, node] = await member()
  const second = await open(node)
  const changes = record(first, 'change')

  await run(first.close())
  await run(second.update({ a: 1 }))
  await advance(1000)
  expect([first.live, first.state, first.get('a'), changes]).toEqual([false, {}, undefined, []])
  await expect(first.update({ a: 2 })).rejects.toMatchObject({ code: 'STOPPED' })
  expect([second.live, leases(gateway).downstream]).toEqual([true, 1])

  second.update({ b: 1 })
  await run(second.close())
  await advance(1000)
  expect([leases(node).upstream, leases(gateway).downstream]).toEqual([0, 0])
  expect((await open(gateway)).state).toEqual({ a: 1, b: 1 })
})

test('bad arguments get a clear error', async () => {
  const { member, run } = await stage()
  const [doc, { peer }] = await member()
  const blob = await run(peer.put('x'))
  await expect(peer.openDoc(blob)).rejects.toMatchObject({ code: 'INVALID_KEY' })
  for (const call of [
    () => peer.openDoc({ name: 'a' }),
    () => peer.openDoc({ writers: 'anyone' }),
    () => peer.openDoc({ name: 'a', writers: [] }),
    () => peer.openDoc({ name: 'a', writers: [peer.id] }),
    () => peer.openDoc(ROOM, { subscribed: false }),
    () => peer.openDoc(ROOM, { subscribe: 'no' }),
    () => peer.createDoc({ writers: 'everyone' }),
    () => doc.update({ a: 1 }, { timeout: 1 }),
    async () => doc.on('changed', () => {}),
    async () => doc.subscribe(),
  ]) {
    await expect(call()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  }
  await expect(doc.update({ a: 1 }, { signal: AbortSignal.abort('why') })).rejects.toBe('why')
  expect(doc.state).toEqual({})
})

test('a key that nobody has is NOT_FOUND promptly, and OFFLINE without a gateway', async () => {
  const { sim, leaf, run, open, gateway } = await stage()
  const alone = await sim.addLeaf([])
  const { key } = await run(alone.peer.createDoc())
  const node = await leaf()
  await expect(sim.run(node.peer.openDoc(key), 1000)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await expect(run(node.peer.stat(key))).rejects.toMatchObject({ code: 'NOT_FOUND' })
  expect([holds(node, key), holds(gateway, key)]).toEqual([false, false])
  await expect(run(alone.peer.flush())).rejects.toMatchObject({ code: 'OFFLINE' })
  gateway.crash()
  await expect(open(node, key)).rejects.toMatchObject({ code: 'OFFLINE' })
})

test('the author persists, and its secret writes from a second device without replacing that one', async () => {
  const { leaf, run, open, commit, until } = await stage()
  const [home, away] = [await leaf(), await leaf()]
  const [author, ownAuthor] = [home.peer.author, away.peer.author]
  const { key } = await run(home.peer.createDoc())
  await home.start()
  expect(home.peer.author).toBe(author)

  away.options.author = home.peer.exportAuthor()
  await away.start()
  const mine = await open(home, key)
  await commit(away, await open(away, key), { from: 'away' })
  await until(() => mine.get('from') === 'away')
  expect(mine.meta('from').author).toBe(author)

  delete away.options.author
  expect((await away.start()).peer.author).toBe(ownAuthor)
})

test('stat gives the size without fetching the doc', async () => {
  const { member, leaf, run, commit } = await stage()
  const [doc, writer] = await member()
  await commit(writer, doc, { ab: new Uint8Array(10) })
  const node = await leaf()
  expect(await run(node.peer.stat(doc.key))).toEqual({ kind: 'doc', size: 13, heldBytes: 0 })
  expect(await run(writer.peer.stat(doc.key))).toEqual({ kind: 'doc', size: 13, heldBytes: 13 })
  expect(holds(node, doc.key)).toBe(false)
})

test('a doc takes 64 values of 1 MiB, and past its limits an update is TOO_LARGE', async () => {
  const { sim, open, run } = await stage()
  const doc = await open(await sim.addLeaf([]))
  const value = new Uint8Array(MIB)
  const nine = Object.fromEntries([...'abcdefghi'].map((name) => [name, value]))
  await expect(doc.update(nine)).rejects.toMatchObject({ code: 'TOO_LARGE' })
  for (let n = 0; n < 64; n++) await run(doc.update({ [n]: value }))
  await expect(run(doc.update({ more: value }))).rejects.toMatchObject({ code: 'TOO_LARGE' })
  await run(doc.update({ more: value, 0: undefined }))
  expect(Object.keys(doc.state)).toHaveLength(64)
})

test('copies that together pass a limit go out of live with an error, and meet again once they fit', async () => {
  const { sim, member, run, until, commit } = await stage({ gateway: { pins: { quota: 0 } } })
  const [[ann, annNode], [bob, bobNode]] = [await member(), await member()]
  const fill = (prefix, value) => Array.from({ length: 17 }, (_, n) => ({ [prefix + n]: value }))
  const value = new Uint8Array(2 * MIB - 8)
  const errors = record(bob, 'error')
  const heal = sim.partition([bobNode])
  await until(() => !bob.live, 120_000)
  for (const patch of fill('a', value)) await commit(annNode, ann, patch)
  for (const patch of fill('b', value)) await run(bob.update(patch))

  heal()
  await until(() => errors.length > 0)
  expect([codesOf(errors), bob.live]).toEqual([['TOO_LARGE'], false])

  await run(bob.update(Object.assign({}, ...fill('b', undefined))))
  await until(() => bob.live && ann.live && ann.meta('b16') === undefined && bob.meta('a0') !== undefined)
  expect(Object.keys(bob.state)).toEqual(Object.keys(ann.state))
})
