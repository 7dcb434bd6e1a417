import { describe, expect, test } from 'vitest'
import { isReactive, ref } from 'vue'
import { SearchScope, SUBSCRIBE, UPDATE } from '#core/live/sync/protocol.ts'
import { SMALL_ORDER_SIGNER } from '../../../../node/test/docs/odd-signatures.ts'
import { parse, signed } from '../samples.ts'
import { HOUR_MS, holds, ROOM, record, stage } from '../stage.ts'

const closed = { access: { authorize: async ({ token }) => token } }
const keysAt = (node) => node.peer.cache.entries().map((it) => it.key)

describe('found', () => {
  test('is false for a new doc until it is written to, and true for who opens a created one by its key', async () => {
    const { member, open, run, until } = await stage()
    const [[ann, annNode], [bob, bobNode]] = [await member(), await member()]
    const created = await run(annNode.peer.createDoc())
    expect([ann.found, bob.found, created.found]).toEqual([false, false, false])
    expect((await open(bobNode, created.key)).found).toBe(true)
    await run(ann.update({ a: undefined }))
    await until(() => bob.found)
    expect([ann.found, (await member())[0].found]).toEqual([true, true])
  })

  test.each([1, 4])(
    'is false for an evicted doc, and reading it leaves nothing (%i gateways)',
    async (count) => {
      const { sim, gateways, member, leaf, open, run, commit, advance } = await stage({
        gateways: count,
        gateway: { pins: { quota: 0 } },
      })
      const [doc, writer] = await member()
      await commit(writer, doc, { a: 1 })
      await run(writer.stop())
      await advance(1000)
      for (const gateway of gateways) await run(gateway.peer.forget(doc.key))

      const [again, reader] = await member({}, gateways.at(-1))
      expect([again.found, again.state, again.live]).toEqual([false, {}, true])
      // While somebody has it open, its key is as good as its name.
      const byKey = await open(await leaf(), doc.key)
      expect(byKey.found).toBe(false)
      await run(Promise.all([again.close(), byKey.close()]))
      await advance(1000)
      expect([...gateways, ...sim.leaves].filter((it) => holds(it, doc.key))).toEqual([])
      await expect(open(reader, doc.key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
    },
  )
})

test('one who may only read displaces nothing, however many names they open', async () => {
  const { gateway, member, leaf, open, run, commit } = await stage({
    gateway: { ...closed, cache: { budget: 20_000 }, pins: { quota: 0 } },
  })
  const [doc, writer] = await member({ token: 'write' })
  await commit(writer, doc, { text: 'x'.repeat(15_000) })
  await run(writer.stop())
  const reader = await leaf({ token: 'read' })
  for (let n = 0; n < 100; n++) await open(reader, { ...ROOM, name: `${n}`.padEnd(1000) })
  expect([keysAt(gateway), keysAt(reader)]).toEqual([[doc.key], []])
})

describe('a write that can never be delivered', () => {
  test("fails its own doc's flush and the peer's, with its key, but no other doc's", async () => {
    const { member, open, run } = await stage({ gateway: { cache: { budget: 50_000 }, pins: { quota: 0 } } })
    const [small, node] = await member()
    const large = await open(node, { ...ROOM, name: 'large' })
    const { key } = large
    await run(large.update({ a: new Uint8Array(100_000) }))
    await run(small.update({ a: 1 }))
    await run(small.flush())
    const failure = { code: 'TOO_LARGE', key, message: expect.stringContaining('peer.forget(error.key)') }
    await expect(run(large.flush())).rejects.toMatchObject(failure)
    await run(large.close())
    await expect(run(node.peer.flush())).rejects.toMatchObject(failure)
    await run(node.peer.forget(key))
    await run(node.peer.flush())
  })

  test('of a blob is named too', async () => {
    const { sim, gateway, run } = await stage({ gateway: { cache: { budget: 50_000 }, pins: { quota: 0 } } })
    const node = await sim.addLeaf([])
    const key = await run(node.peer.put(new Uint8Array(100_000)))
    node.options.gateways = gateway.address
    await node.start()
    await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'TOO_LARGE', key })
    await run(node.peer.forget(key))
    await run(node.peer.flush())
  })
})

test("a doc's flush waits for the gateway's disk, also after the doc is closed", async () => {
  const { sim, gateway, member, run, advance, open } = await stage()
  const [doc, node] = await member()
  const heal = sim.partition([node])
  void doc.update({ a: 1 })
  await run(doc.close())
  await expect(run(doc.flush({ timeoutMs: 1000 }))).rejects.toMatchObject({ code: 'TIMEOUT' })
  heal()
  await run(doc.flush())
  node.crash()
  await gateway.start()
  await advance(1000)
  expect((await open(gateway)).state).toEqual({ a: 1 })
})

test("after a write from a clock 47 hours ahead, others' writes show their own time, and still win", async () => {
  const { sim, gateway, member, open, run, commit, advance } = await stage()
  const hasty = await sim.addLeaf([], { skewMs: 47 * HOUR_MS })
  await run((await open(hasty)).update({ shared: 'hasty', own: 'hasty' }))
  hasty.options.gateways = gateway.address
  await hasty.start()
  await run(hasty.peer.flush())

  const [doc, node] = await member()
  const times = {}
  for (const patch of [
    { fresh: 1 },
    { shared: 'honest', beside: 1, pruned: 1 },
    { pruned: 2 },
    { later: 1 },
  ]) {
    await advance(10_000)
    for (const field of Object.keys(patch)) times[field] = sim.clock.now()
    await commit(node, doc, patch)
  }
  const [newcomer] = await member()
  expect(newcomer.state).toEqual({ own: 'hasty', fresh: 1, shared: 'honest', beside: 1, pruned: 2, later: 1 })
  for (const [field, time] of Object.entries(times)) expect(newcomer.meta(field).time).toBeCloseTo(time, -1)
})

describe('a bad update', () => {
  test('costs only itself: the rest of its page is taken, and the session goes on', async () => {
    const { sim, gateway, member, run, until } = await stage()
    const [[doc, node], [watcher]] = [await member(), await member()]
    const signer = await sim.crypto.signer(new Uint8Array(32))
    const [good, bad, alsoGood] = await Promise.all(
      ['a', 'b', 'c'].map((it) => signed({ [it]: 1 }, 1, signer, doc)),
    )
    const updates = Uint8Array.of(...good, ...bad.with(100, bad[100] ^ 1), ...alsoGood)
    await run(node.engine.wire.request(gateway.id, UPDATE, { key: doc.key, updates }))
    await until(() => watcher.found)
    expect([watcher.state, doc.live]).toEqual([{ a: 1, c: 1 }, true])
  })

  test('with a small-order key, which an earlier release stored, no longer counts', async () => {
    const { sim, gateway, member, commit, open } = await stage()
    const [doc, node] = await member()
    await commit(node, doc, { honest: 1 })
    const weak = await signed({ weak: 1 }, 1, SMALL_ORDER_SIGNER, doc)
    const { verify } = gateway.engine.context.crypto
    gateway.engine.context.crypto.verify = async () => true
    await sim.run(node.engine.wire.request(gateway.id, UPDATE, { key: doc.key, updates: weak }))
    gateway.engine.context.crypto.verify = verify
    await commit(node, doc, { honest: 2 })
    expect([(await open(gateway)).get('weak'), parse([weak])[0].hasWeakSignature]).toEqual([1, true])
    await gateway.start()
    expect((await open(gateway)).state).toEqual({ honest: 2 })
  })
})

test('with seed: false a leaf serves nothing that it does not follow, and its own writes still go out', async () => {
  const { sim, gateway, member, leaf, open, run, commit, advance } = await stage()
  const [doc, node] = await member({ seed: false })
  await commit(node, doc, { a: 1 })
  await run(doc.close())
  await advance(1000)
  const request = { key: doc.key, session: 1, follow: true, scope: SearchScope.local }
  await expect(run(gateway.engine.wire.request(node.id, SUBSCRIBE, request))).rejects.toMatchObject({
    code: 'NOT_FOUND',
  })

  const again = await open(node)
  const heal = sim.partition([node])
  await run(again.update({ b: 2 }))
  await run(again.close())
  heal()
  await run(node.peer.flush())
  expect((await open(await leaf())).state).toEqual({ a: 1, b: 2 })
})

describe.each([{}, { password: 'secret' }])('handles of %o', (extra) => {
  const room = { ...ROOM, ...extra }

  test('are independent: a closed one stays wholly as it was, and bytes are not shared', async () => {
    const { leaf, open, run, advance } = await stage()
    const node = await leaf()
    const [first, second, empty] = [await open(node, room), await open(node, room), await open(node, room)]
    await run(empty.close())
    await run(first.update({ bytes: Uint8Array.of(1), gone: 1 }))
    const view = (doc) => [
      doc.state,
      doc.found,
      ...['bytes', 'gone', 'new'].flatMap((it) => [doc.get(it), doc.meta(it)]),
    ]
    second.get('bytes')[0] = 9
    expect([first.state.bytes, (await open(node, room)).get('bytes')]).toEqual([
      Uint8Array.of(1),
      Uint8Array.of(1),
    ])
    const before = structuredClone(view(first))
    await run(first.close())
    await advance(1000)
    await run(second.update({ bytes: Uint8Array.of(2), gone: undefined, new: 1 }))
    expect([view(first), empty.found]).toEqual([before, false])
  })

  test("work in Vue's ref()", async () => {
    const { leaf, open, run, until } = await stage()
    const [{ value: doc }, other] = [ref(await open(await leaf(), room)), await open(await leaf(), room)]
    expect(isReactive(doc)).toBe(true)
    const [states, messages] = [[], record(other, 'message')]
    doc.subscribe((state) => states.push(state))
    const changes = record(doc, 'change')
    await run(doc.update(ref({ a: { b: [1] } }).value))
    await run(doc.flush())
    doc.presence.set(ref({ x: 1 }).value)
    doc.broadcast(2)
    other.presence.set(3)
    await until(() => messages.length + doc.presence.others.length + other.presence.others.length === 3)
    expect([doc.key, doc.live, doc.found, doc.state, doc.get('a')]).toEqual([
      other.key,
      true,
      true,
      { a: { b: [1] } },
      { b: [1] },
    ])
    expect([doc.meta('a'), states.length, changes]).toEqual([other.meta('a'), 2, [['a']]])
    await run(doc.close())
  })
})
