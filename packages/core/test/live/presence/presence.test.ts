import { expect, test } from 'vitest'
import { LEASE_MS } from '#core/live/sync/protocol.ts'
import { codesOf, ROOM, record, stage } from '../stage.ts'
import { seen, spy } from './spy.ts'

const DIRECT = { direct: true }

test('a newcomer gets who is here within a round trip, with each peer and its author', async () => {
  const { member, advance } = await stage({ delayMs: [25, 25] })
  const [[ann, annNode], [lurker]] = [await member(), await member()]
  ann.presence.set({ name: 'Ann', photo: Uint8Array.of(1) })
  lurker.on('presence', () => {})
  await advance(1000)
  const [bob] = await member()
  const events = record(bob, 'presence')
  await advance(55)
  const others = [
    { peerId: annNode.id, author: annNode.peer.author, value: { name: 'Ann', photo: Uint8Array.of(1) } },
  ]
  expect([bob.presence.others, events]).toEqual([others, [others]])
  expect(bob.presence.others).toBe(events[0])
  expect([ann.presence.others, ann.found, ann.state]).toEqual([[], false, {}])
})

test('a value goes when it is cleared, its doc is closed or its peer dies', async () => {
  const { member, until, run } = await stage()
  const [[watcher], [ann], [bob], [eve, eveNode]] = [
    await member(),
    await member(),
    await member(),
    await member(),
  ]
  for (const [n, doc] of [ann, bob, eve].entries()) doc.presence.set(n)
  await until(() => seen(watcher).length === 3)
  ann.presence.set(null)
  await until(() => `${seen(watcher)}` === '1,2', 200)
  await run(bob.close())
  await until(() => `${seen(watcher)}` === '2', 200)
  eveNode.crash()
  await until(() => seen(watcher).length === 0, 200)
  expect(() => bob.presence.set(1)).toThrow(expect.objectContaining({ code: 'STOPPED' }))
})

test('a silent link ends a presence as soon as it is noticed, and healing brings it back', async () => {
  const { sim, gateway, member, until, advance } = await stage()
  const [[watcher], [ann, annNode]] = [await member(), await member()]
  ann.presence.set('ann')
  await until(() => seen(watcher).length === 1)
  const heal = sim.partition([annNode])
  await until(() => !gateway.engine.access.hasLeaf(annNode.id), 120_000)
  await advance(100)
  expect(seen(watcher)).toEqual([])
  heal()
  await until(() => seen(watcher).length === 1, 120_000)
})

test('a value stands for an hour with nothing sent for it, also when timers fire once a minute', async () => {
  const { member, until, advance } = await stage()
  const [[watcher], [ann, annNode]] = [await member(), await member()]
  ann.presence.set('ann')
  await until(() => seen(watcher).length === 1)
  await advance(1000)
  const [events, { sent }] = [record(watcher, 'presence'), spy(annNode)]
  const { clock } = annNode.engine.context
  const { after } = clock
  clock.after = (delayMs, fn) =>
    after(Math.ceil((clock.elapsedMs() + delayMs + 1) / 60_000) * 60_000 - clock.elapsedMs(), fn)
  await advance(3_600_000)
  expect([events, sent]).toEqual([[], []])
  ann.presence.set('still here')
  await until(() => seen(watcher)[0] === 'still here', 100)
})

test('presence and broadcasts cross gateways, and leave no ghost when gateways die', async () => {
  const { gateways, member, until, advance, open } = await stage({ gateways: 6 })
  const docs = []
  for (const gateway of gateways) docs.push((await member({}, gateway))[0])
  docs.push(await open(gateways[0]))
  const messages = docs.map((doc) => record(doc, 'message'))
  for (const [n, doc] of docs.entries()) doc.presence.set(n)
  await until(() => docs.every((doc) => seen(doc).length === 6), 1000)
  for (const [n, doc] of docs.entries()) doc.broadcast(n)
  await advance(1000)
  const allBut = (n) => [0, 1, 2, 3, 4, 5, 6].filter((it) => it !== n)
  expect(messages.map((heard) => heard.map((it) => it.value).sort())).toEqual(docs.map((_, n) => allBut(n)))

  const [root] = gateways[0].engine.cluster.knownHomes(docs[0].key)
  gateways.find((it, n) => n > 0 && (it.id === root || n === 5)).crash()
  docs[1].presence.set(undefined)
  await advance(60_000)
  expect(docs.map(seen)).toEqual(docs.map((_, n) => allBut(n).filter((it) => it !== 1)))
})

test("everyone comes back after the gateway's restart, with what was set meanwhile", async () => {
  const { gateway, member, until } = await stage()
  const [[ann], [bob]] = [await member(), await member()]
  ann.presence.set('ann')
  bob.presence.set('bob')
  await until(() => seen(ann).length + seen(bob).length === 2)
  gateway.crash()
  await until(() => seen(ann).length + seen(bob).length === 0, 200)
  bob.presence.set('bob, later')
  await gateway.start()
  await until(() => `${seen(ann)}/${seen(bob)}` === 'bob, later/ann')
})

test('direct peers hear a broadcast once, and carry on while the gateway is down', async () => {
  const { gateway, member, until, advance } = await stage()
  const [[ann], [bob, bobNode]] = [await member(DIRECT), await member(DIRECT)]
  await advance(40_000)
  const messages = record(ann, 'message')
  bob.presence.set(1)
  await until(() => seen(ann).length === 1)
  await advance(1000)
  bob.broadcast('by two paths')
  await advance(1000)
  const events = record(ann, 'presence')
  gateway.crash()
  await advance(2 * LEASE_MS)
  bob.presence.set(2)
  bob.broadcast('by one')
  await advance(200)
  expect(messages.map((it) => it.value)).toEqual(['by two paths', 'by one'])
  expect(events.map((others) => others.map((it) => it.value))).toEqual([[2]])
  bobNode.crash()
  await until(() => seen(ann).length === 0, 200)
})

test('a peer that the gateway has lost stays only if its direct link answers', async () => {
  const { sim, gateway, member, until, advance } = await stage()
  const [[ann], [bob, bobNode]] = [await member(DIRECT), await member(DIRECT)]
  await advance(40_000)
  bob.presence.set('bob')
  await until(() => seen(ann).length === 1)
  await advance(1000)
  const events = record(ann, 'presence')
  const hangUp = () => sim.run(gateway.peer.network.disconnect(bobNode.id))
  await hangUp()
  await advance(60_000)
  expect([events, bob.live]).toEqual([[], true])

  bobNode.crash({ silent: true })
  void gateway.peer.network.disconnect(bobNode.id)
  await until(() => !gateway.engine.access.hasLeaf(bobNode.id))
  await until(() => seen(ann).length === 0, 1200)
})

test('a slow receiver gets the latest value, never a backlog', async () => {
  const { sim, member, until, advance } = await stage()
  const [[slow, slowNode], [quick], [ann]] = [await member(), await member(), await member()]
  ann.presence.set(0)
  await until(() => seen(slow).length + seen(quick).length === 2)
  const events = record(slow, 'presence')
  const heal = sim.partition([slowNode])
  for (let n = 1; n <= 100; n++) {
    ann.presence.set(n)
    await advance(50)
  }
  await until(() => seen(quick)[0] === 100, 100)
  heal()
  await advance(2000)
  expect(events.length).toBeLessThanOrEqual(2)
  expect(seen(slow)).toEqual([100])
})

test('a peer that uses no presence sends and receives nothing for it', async () => {
  const { gateway, member, until, advance } = await stage()
  const [[, idleNode], [ann], [bob]] = [await member(), await member(), await member()]
  const [fromIdle, fromGateway] = [spy(idleNode), spy(gateway)]
  await advance(60_000)
  expect(fromGateway.sent).toEqual([])
  ann.presence.set(1)
  await until(() => seen(bob).length === 1)
  ann.broadcast(2)
  await advance(60_000)
  expect([fromIdle.sent, fromGateway.sent.filter((it) => it.to === idleNode.id)]).toEqual([[], []])
})

test('readers take part: one who is not a writer, and one whose token only reads', async () => {
  const { leaf, open, run, until } = await stage({
    gateway: { access: { authorize: async ({ token }) => token } },
  })
  const mine = await run((await leaf({ token: 'write' })).peer.createDoc())
  const theirs = await open(await leaf({ token: 'read' }), mine.key)
  const messages = record(mine, 'message')
  theirs.presence.set('reading')
  await until(() => seen(mine).length === 1)
  theirs.broadcast('hello')
  await until(() => messages.length === 1)
})

test("a peer's handles have one presence: the latest of those that are open", async () => {
  const { member, open, until, run } = await stage()
  const [[watcher], [first, node]] = [await member(), await member()]
  watcher.presence.set('watcher')
  first.presence.set('first')
  await until(() => seen(first).length === 1)
  const second = await open(node)
  const events = record(second, 'presence')
  second.presence.set('second')
  await until(() => `${seen(watcher)}` === 'second')
  await run(second.close())
  await until(() => `${seen(watcher)}` === 'first')
  expect([events.length, seen(second), seen(first)]).toEqual([1, [], ['watcher']])
})

test('values and rates past their limits get a clear error, and a full burst arrives in order', async () => {
  const { member, open, until, advance } = await stage()
  const [[ann, node], [bob]] = [await member(), await member()]
  const messages = record(bob, 'message')
  await advance(1000)
  const fails = (act, code) => expect(act).toThrow(expect.objectContaining({ code }))
  fails(() => ann.presence.set(new Uint8Array(16 * 1024)), 'TOO_LARGE')
  fails(() => ann.broadcast(new Uint8Array(64 * 1024)), 'TOO_LARGE')
  fails(() => ann.presence.set(new Date()), 'INVALID_ARGUMENT')
  fails(() => ann.broadcast(undefined), 'INVALID_ARGUMENT')
  const once = await open(node, ROOM, { subscribe: false })
  fails(() => once.presence.set(1), 'INVALID_ARGUMENT')

  const burst = Array.from({ length: 500 }, (_, n) => n)
  for (const n of burst) ann.broadcast(n)
  fails(() => ann.broadcast('one too many'), 'RATE_LIMITED')
  await until(() => messages.length === 500, 2000)
  expect(messages.map((it) => it.value)).toEqual(burst)
  await advance(1000)
  ann.broadcast(new Uint8Array(64 * 1024 - 3))
  ann.presence.set(new Uint8Array(16 * 1024 - 3))
  await until(() => messages.length === 501 && seen(bob).length === 1, 2000)
})

test.each(['the doc is closed', 'the peer stops'])(
  'a broadcast goes out though %s at once',
  async (ending) => {
    const { member, run, advance } = await stage()
    const [[ann, node], [bob]] = [await member(), await member()]
    const messages = record(bob, 'message')
    await advance(1000)
    ann.presence.set('ann')
    await advance(1)
    ann.broadcast('goodbye')
    await run(ending === 'the peer stops' ? node.stop() : ann.close())
    await advance(200)
    expect([messages.map((it) => it.value), seen(bob)]).toEqual([['goodbye'], []])
  },
)

test('a peer past its quota of presence is told, and its value appears when there is room', async () => {
  const { leaf, open, run, until } = await stage()
  const [node, other] = [await leaf(), await leaf()]
  const docs = []
  for (let n = 0; n < 65; n++) {
    docs.push(await open(node, { ...ROOM, name: `${n}` }))
    docs[n].presence.set(new Uint8Array(16_200))
  }
  const [errors, watcher] = [record(docs[64], 'error'), await open(other, docs[64].key)]
  await until(() => errors.length > 0, 2000)
  expect([codesOf(errors), seen(watcher)]).toEqual([['RATE_LIMITED'], []])
  await run(docs[0].close())
  await until(() => seen(watcher).length === 1, 6000)
})
