import { expect, test } from 'vitest'
import { codesOf, holds, leases, ROOM, record, stage } from '../stage.ts'

const bytesOf = (node, key) => node.engine.cache.peek(key).bytes
const rewrite = (node, key, put) => node.engine.cache.write(key, { cause: { kind: 'update' }, put })

test('overwriting a field does not grow the doc, here or at the gateway', async () => {
  const { member, run, commit, gateway } = await stage()
  const [doc, node] = await member()
  const sizes = () => [bytesOf(node, doc.key), bytesOf(gateway, doc.key)]
  await commit(node, doc, { n: 1000 })
  const first = sizes()
  for (let n = 1001; n < 1500; n++) await run(doc.update({ n }))
  await run(node.peer.flush())
  expect(sizes()).toEqual(first)
})

test('many small writes are kept in few parts, and overwritten values are given back', async () => {
  const { member, run, open } = await stage()
  const [doc, node] = await member()
  for (let n = 0; n < 300; n++) await run(doc.update({ [n]: 'x'.repeat(1000) }))
  expect((await node.engine.cache.parts(doc.key)).size).toBeLessThan(12)
  for (let n = 0; n < 300; n++) await run(doc.update({ [n]: n }))
  // Twice the 300 updates of under 190 bytes that count, and the slack.
  expect(bytesOf(node, doc.key)).toBeLessThan(2 * 300 * 190 + 4096)
  const { state } = doc
  node.options.gateways = []
  expect((await open(await node.start())).state).toEqual(state)
})

test('writes made offline survive a crash, and go out by themselves with the doc closed', async () => {
  const { sim, member, run, until, open } = await stage()
  const [[reader], [writer, node]] = [await member(), await member()]
  const heal = sim.partition([node])
  await run(writer.update({ offline: 1 }))
  await node.start()
  const created = await run(node.peer.createDoc({ writers: 'anyone' }))
  await run(created.update({ fresh: 1 }))
  await node.start()

  heal()
  await until(() => reader.get('offline') === 1)
  await until(() => [...node.engine.cache.entries()].every((it) => !it.unacknowledged))
  expect(leases(node).upstream).toBe(0)
  node.crash()
  const [, other] = await member()
  expect((await open(other, created.key)).state).toEqual({ fresh: 1 })
})

test('opening a cached doc gives the current state, or offline the stored one', async () => {
  const { member, run, open, commit, gateway, until } = await stage()
  const [[writer, writerNode], [first, node]] = [await member(), await member()]
  await run(first.close())
  await commit(writerNode, writer, { missed: 1 })
  const second = await open(node, writer.key)
  expect(second.state).toEqual({ missed: 1 })

  gateway.crash()
  await node.start()
  const offline = await open(node, writer.key)
  expect([offline.state, offline.live]).toEqual([{ missed: 1 }, false])
  await gateway.start()
  await until(() => offline.live)
})

test('a restart with 400 docs cached and 2 in use renews 2 subscriptions', async () => {
  const { leaf, run, open, advance, gateway } = await stage()
  const node = await leaf()
  const docs = await run(
    Promise.all(Array.from({ length: 400 }, (_, n) => node.peer.openDoc({ ...ROOM, name: `${n}` }))),
  )
  await run(Promise.all(docs.map((doc) => doc.update({ a: 1 }).then(() => doc.flush()))))
  await run(node.peer.pin(docs[0].key))
  const served = record(gateway.engine.wire, 'served')

  await node.start()
  await open(node, docs[1].key)
  await advance(5000)

  expect(node.peer.cache.entries()).toHaveLength(400)
  expect(served.filter((it) => it.method === 'subscribe')).toHaveLength(2)
  expect([leases(node).upstream, leases(gateway).downstream]).toEqual([2, 2])
})

test('a pinned doc stays current, also after a restart, until it is unpinned', async () => {
  const { member, leaf, run, open, commit, advance, gateway } = await stage()
  const [doc, writer] = await member()
  const keeper = await leaf()
  await run(keeper.peer.pin(doc.key))
  await keeper.start()
  await commit(writer, doc, { n: 1 })
  await advance(2000)
  await run(keeper.peer.unpin(doc.key))
  await advance(1000)
  await commit(writer, doc, { n: 2 })
  await advance(2000)
  gateway.crash()
  expect((await open(keeper)).state).toEqual({ n: 1 })
})

test('a pin that does not fit fails, and evicts nothing', async () => {
  const { member, leaf, run, commit } = await stage()
  const [doc, writer] = await member()
  await commit(writer, doc, { large: new Uint8Array(50_000) })
  const node = await leaf({ cache: { budget: 20_000 } })
  const blob = await run(node.peer.put('kept'))
  await expect(run(node.peer.pin(doc.key))).rejects.toMatchObject({ code: 'BUDGET_EXCEEDED' })
  expect(node.peer.cache.entries().map((it) => it.key)).toEqual([blob])
})

test('with a budget of zero a doc works while it is open, and leaves nothing behind', async () => {
  const { member, run, until, advance } = await stage()
  const [[other], [doc, node]] = [await member(), await member({ cache: { budget: 0 } })]
  await run(other.update({ down: 1 }))
  await until(() => doc.get('down') === 1)
  await run(doc.update({ up: 1 }))
  await run(doc.close())
  await until(() => other.get('up') === 1)
  await advance(2000)
  expect(node.peer.status().cache.used).toBe(0)
})

test('an open doc that is forgotten goes on, and its next change stores it again', async () => {
  const { member, run, commit, open, gateway } = await stage()
  const [doc, node] = await member()
  await commit(node, doc, { a: 1 })
  await run(node.peer.forget(doc.key))
  expect([holds(node, doc.key), doc.live, doc.state]).toEqual([false, true, { a: 1 }])
  await commit(node, doc, { b: 1 })
  gateway.crash()
  expect((await open(await node.start(), doc.key)).state).toEqual({ a: 1, b: 1 })
})

test('forgetting a closed doc gives up its unacknowledged writes', async () => {
  const { sim, member, run } = await stage()
  const [doc, node] = await member()
  sim.partition([node])
  await run(doc.update({ a: 1 }))
  await run(doc.close())
  await run(node.peer.forget(doc.key))
  await sim.run(node.peer.flush(), 100)
  expect(node.peer.cache.entries()).toEqual([])
})

test('a damaged part is never shown, and is fetched again', async () => {
  const { member, run, commit, open } = await stage()
  const [doc, node] = await member()
  await commit(node, doc, { text: 'right' })
  for (const part of (await node.engine.cache.parts(doc.key)).keys()) {
    const bytes = (await node.engine.cache.read(doc.key, part)).slice()
    bytes[bytes.length - 1] ^= 1
    await run(rewrite(node, doc.key, [[part, bytes]]))
  }
  expect((await open(await node.start(), doc.key)).state).toEqual({ text: 'right' })
  node.options.gateways = []
  expect((await open(await node.start(), doc.key)).state).toEqual({ text: 'right' })
})

test('a doc stored in a newer format is refused, and left as it is', async () => {
  const { member, run, open, commit } = await stage()
  const [doc, node] = await member()
  await commit(node, doc, { a: 1 })
  await run(rewrite(node, doc.key, [['v2', Uint8Array.of(2)]]))
  const parts = await node.engine.cache.parts(doc.key)
  await expect(open(await node.start())).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
  expect(await node.engine.cache.parts(doc.key)).toEqual(parts)
})

test("a write is not acknowledged while the gateway's disk is full, and is once there is room", async () => {
  const { member, run, gateway, open, until } = await stage()
  const [doc, node] = await member()
  gateway.disk.full = true
  await run(doc.update({ a: 1 }))
  await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
  gateway.disk.full = false
  await until(() => !node.engine.cache.peek(doc.key).unacknowledged)
  node.crash()
  expect((await open(await gateway.start())).state).toEqual({ a: 1 })
})

test('a gateway without room for a doc refuses the write, and the doc stays live', async () => {
  const { member, run, until, advance, gateway } = await stage({
    gateway: { cache: { budget: 20_000 }, pins: { quota: 0 } },
  })
  const [doc, node] = await member()
  const errors = record(doc, 'error')
  await run(doc.update({ large: new Uint8Array(30_000) }))
  await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'TOO_LARGE' })
  await advance(60_000)
  expect([doc.live, codesOf(errors), gateway.engine.cache.usedBytes < 2000]).toEqual([
    true,
    ['TOO_LARGE'],
    true,
  ])
  await run(doc.update({ large: undefined }))
  await until(() => doc.status === 'saved')
})
