import { describe, expect, test } from 'vitest'
import { UPDATE } from '#core/live/sync/protocol.ts'
import { stage as pinStage } from '../pins/stage.ts'
import { parse } from './samples.ts'
import { codesOf, ROOM, record, stage } from './stage.ts'

const CHAT = { name: 'chat', writers: 'anyone', compactable: true }
const LARGE = 'x'.repeat(5000)
const values = (log) => log.entries.map((it) => it.value)
const pending = (log) => log.entries.map((it) => it.pending)

/** Stands in for a quota: of a leaf's own writes, the gateway refuses those over a size. */
function refuseLarge(node, gate = { maxBytes: 2000, refusals: 0, pushes: [] }) {
  const { wire } = node.engine
  const request = wire.request.bind(wire)
  wire.request = async (to, method, push, options) => {
    if (method !== UPDATE || !push.own) return request(to, method, push, options)
    gate.pushes.push(push)
    const page = parse([push.updates]).map((it) => it.bytes)
    const refused = [...page.keys()].filter((at) => page[at].length > gate.maxBytes)
    const updates = Buffer.concat(page.filter((_, at) => !refused.includes(at)))
    gate.refusals += refused.length
    const reply = await request(to, method, { ...push, updates }, options)
    return { ...reply, refused, refusalCode: 'QUOTA_EXCEEDED', refusalMessage: 'Too much.' }
  }
  return gate
}

test('status and pending follow a write, offline and across a restart', async () => {
  const { sim, member, open, run, until } = await stage()
  const [doc, node] = await member()
  const [statuses, changes] = [record(doc, 'status'), record(doc, 'change')]
  expect([doc.status, doc.canWrite]).toEqual(['saved', true])
  const writing = doc.update({ a: 1 })
  expect(doc.status).toBe('saving')
  await run(writing)
  expect(doc.meta('a').pending).toBe(true)
  await run(doc.flush())
  expect([statuses, changes, doc.meta('a').pending]).toEqual([['saving', 'saved'], [['a']], false])

  const heal = sim.partition([node])
  await run(doc.update({ b: 2 }))
  await until(() => statuses.at(-1) === 'offline')
  const again = await open(await node.start())
  expect([again.status, again.meta('a').pending, again.meta('b').pending]).toEqual(['offline', false, true])
  heal()
  await until(() => again.status === 'saved', 300_000)
  const parts = [...(await node.engine.cache.parts(doc.key)).keys()]
  expect([(await member())[0].state, parts.filter((it) => it.includes('.'))]).toEqual([{ a: 1, b: 2 }, []])
})

test('canWrite is false for an author who is no writer, and for a token that only reads', async () => {
  const { member, open } = await stage({ gateway: { access: { authorize: async ({ token }) => token } } })
  const [[doc, writer], [read, reader]] = [await member({ token: 'write' }), await member({ token: 'read' })]
  const closed = await open(writer, { ...ROOM, writers: [reader.peer.author] })
  expect([doc.canWrite, read.canWrite, closed.canWrite]).toEqual([true, false, false])
})

describe.each([{}, { password: 'secret' }])('a refused write to %o', (extra) => {
  const room = { ...ROOM, ...extra }

  test('holds up nothing, is tried ever more slowly, outlasts a restart, and is discarded', async () => {
    const { sim, leaf, open, run, until, advance } = await stage()
    const node = await leaf()
    const gate = refuseLarge(node)
    const [doc, other] = [await open(node, room), await open(await leaf(), room)]
    const errors = record(doc, 'error')
    await run(doc.update({ title: 'old', note: 'kept' }))
    await run(doc.flush())
    await run(doc.update({ title: LARGE, note: undefined }))
    await expect(run(doc.flush())).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' })

    await run(Promise.all([doc.update({ later: 1 }), other.update({ theirs: 2 })]))
    await until(() => other.get('later') === 1 && doc.get('theirs') === 2)
    await advance(600_000)
    expect([doc.status, doc.live, doc.get('title'), codesOf(errors)]).toEqual([
      'refused',
      true,
      LARGE,
      ['QUOTA_EXCEEDED'],
    ])
    expect([doc.meta('title').pending, doc.meta('later').pending]).toEqual([true, false])
    expect([gate.refusals > 4, gate.refusals < 15]).toEqual([true, true])

    sim.partition([node])
    const again = await open(await node.start(), room)
    const changes = record(again, 'change')
    expect(again.status).toBe('refused')
    expect(await run(again.discard())).toStrictEqual([{ title: LARGE, note: undefined }])
    expect([again.status, again.state, changes.flat().sort()]).toEqual([
      'saved',
      other.state,
      ['note', 'title'],
    ])
    expect((await open(await node.start(), room)).state).toEqual({
      title: 'old',
      note: 'kept',
      later: 1,
      theirs: 2,
    })
  })
})

test('a refused write goes through by itself once there is room, and one that is overwritten is over', async () => {
  const { leaf, member, open, run, until } = await stage()
  const node = await leaf()
  const gate = refuseLarge(node)
  const [doc, [other]] = [await open(node), await member()]
  await run(doc.update({ a: LARGE }))
  await until(() => doc.status === 'refused')
  await run(doc.update({ a: 'short' }))
  await run(doc.flush())
  await run(doc.update({ b: LARGE }))
  await until(() => doc.status === 'refused')
  gate.maxBytes = 10_000
  await until(() => doc.status === 'saved')
  expect([other.state, await run(doc.discard())]).toEqual([{ a: 'short', b: LARGE }, []])
})

test('a refused write that a new session gets through is saved', async () => {
  const { sim, leaf, member, open, run, until, advance } = await stage()
  const node = await leaf()
  const gate = refuseLarge(node)
  const [doc, [other]] = [await open(node), await member()]
  await run(doc.update({ a: LARGE }))
  await advance(600_000)
  const heal = sim.partition([node])
  await until(() => !doc.live, 300_000)
  gate.maxBytes = 10_000
  heal()
  await until(() => other.get('a') === LARGE, 300_000)
  await until(() => doc.status === 'saved', 1000)
  expect(doc.meta('a').pending).toBe(false)
})

test('a refused snapshot hides what it covers only here, until it is discarded or replaced', async () => {
  const { leaf, run, until } = await stage()
  const node = await leaf()
  refuseLarge(node)
  const [log, other] = [await run(node.peer.openLog(CHAT)), await run((await leaf()).peer.openLog(CHAT))]
  const [settled, changes] = [record(log, 'settled'), record(log, 'change')]
  await run(Promise.all([log.append(1), log.append(2)]))
  expect(pending(log)).toEqual([true, true])
  await run(log.flush())
  expect([pending(log), settled.flat(), changes.length]).toEqual([[false, false], log.entries, 1])

  const id = await run(log.compact(LARGE))
  await run(log.append(3))
  await until(() => log.status === 'refused' && `${pending(log)}` === 'true,false')
  expect([values(log), values(other)]).toEqual([
    [LARGE, 3],
    [1, 2, 3],
  ])
  expect(await run(log.discard())).toMatchObject([{ id, value: LARGE }])
  expect([log.entries, log.status]).toEqual([other.entries, 'saved'])

  await run(log.compact(LARGE))
  await until(() => log.status === 'refused')
  await run(log.compact('small'))
  await run(log.flush())
  expect([values(log), values(other)]).toEqual([['small'], ['small']])
})

test("a guest's refused entry shows at a direct peer for a short while, and harms nothing there", async () => {
  const { leaf, run, until, advance, gateway } = await stage()
  const nodes = [await leaf({ direct: true }), await leaf({ direct: true })]
  refuseLarge(nodes[1])
  const [host, guest] = [await run(nodes[0].peer.openLog(CHAT)), await run(nodes[1].peer.openLog(CHAT))]
  await advance(40_000)
  await run(guest.append(LARGE))
  await until(() => `${pending(host)}` === 'true', 1000)
  await run(host.append('fine'))
  await run(host.flush())
  await until(() => `${values(host)}` === 'fine', 20_000)
  expect([host.status, host.live, values(await run(gateway.peer.openLog(CHAT)))]).toEqual([
    'saved',
    true,
    ['fine'],
  ])

  // Without a gateway to judge by, what was heard stays.
  await run(guest.discard())
  gateway.crash()
  await run(guest.append('meanwhile'))
  await advance(120_000)
  expect([values(host), pending(host)]).toEqual([
    ['fine', 'meanwhile'],
    [false, true],
  ])
  const changes = record(host, 'change')
  await gateway.start()
  await until(() => `${pending(host)}` === 'false,false', 300_000)
  expect(values(host)).toEqual(['fine', 'meanwhile'])
  expect(changes).toEqual([])
})

test.each([
  [{}, { pin: true, expiresInMs: 0 }],
  [{ pin: false }, { pin: false, expiresInMs: 0 }],
  [{ expiresInMs: 60_000 }, { pin: true, expiresInMs: 60_000 }],
])('a write made offline under %o asks for its pin after a restart', async (options, asked) => {
  const { sim, leaf, open, run } = await stage()
  const node = await leaf()
  const heal = sim.partition([node])
  await run((await open(node, ROOM, options)).update({ a: 1 }))
  const { pushes } = refuseLarge(await node.start())
  heal()
  await run(node.peer.flush())
  expect(pushes).toMatchObject([asked])
})

test('the first write to a doc is stored by a stop that does not wait for it', async () => {
  const { sim, open, run } = await stage()
  const node = await sim.addLeaf([])
  const doc = await open(node)
  void doc.update({ a: 1 })
  await run(node.stop())
  expect((await open(await node.start())).state).toEqual({ a: 1 })
})

test("pin: 'remote' holds up no opening offline, and is made after a restart", async () => {
  const { sim, run, leaf } = await pinStage()
  const written = await run((await leaf('ann')).openDoc(ROOM, { pin: false }))
  await run(written.update({ a: 1 }))
  await run(written.flush())
  await run((await leaf('bob')).openDoc(ROOM))
  const node = sim.leaves.at(-1)
  const heal = sim.partition([node])
  const doc = await sim.run((await node.start()).peer.openDoc(ROOM, { pin: 'remote' }), 6000)
  expect([doc.state, doc.status]).toEqual([{ a: 1 }, 'offline'])
  const { peer } = await node.start()
  heal()
  await run(peer.flush())
  expect((await run(peer.remotePins())).pins.map((it) => it.key)).toEqual([doc.key])
})

test('a write to a blocked doc fails one flush, and no later one', async () => {
  const { gateway, member, run, until } = await stage()
  const [doc, node] = await member()
  await run(gateway.engine.gatewayPins.block(doc.key))
  await until(() => !doc.live)
  await run(doc.update({ a: 1 }))
  await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'BLOCKED', key: doc.key })
  await run(node.peer.flush())
  expect([doc.status, doc.state]).toEqual(['saved', {}])
  await run((await node.start()).peer.flush())
})

test("at a real quota, a guest's entry is refused, and neither the host nor the guest's next entry is", async () => {
  const { sim, run, leaf, until, advance } = await pinStage()
  const direct = { direct: true, seed: true }
  const peers = [
    await leaf('host', sim.gateways[0], direct),
    await leaf('guest 4000', sim.gateways[0], direct),
  ]
  const [host, guest] = [await run(peers[0].openLog(CHAT)), await run(peers[1].openLog(CHAT))]
  await run(host.append('welcome'))
  await advance(40_000)
  await run(Promise.all([guest.append(LARGE), guest.append('sorry')]))
  await until(() => values(host).includes(LARGE), 1000)
  await expect(run(guest.flush())).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' })
  expect([guest.status, guest.live, pending(guest)]).toEqual(['refused', true, [false, true, false]])

  await run(guest.close())
  await run(host.append('bye'))
  await run(host.flush())
  await until(() => host.entries.length === 3, 20_000)
  expect([values(host), host.live, host.status]).toEqual([['welcome', 'sorry', 'bye'], true, 'saved'])
})
