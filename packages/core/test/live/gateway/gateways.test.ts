import { expect, test, vi } from 'vitest'
import { SUBSCRIBE } from '#core/live/sync/protocol.ts'
import { MAX_HOPS } from '#core/routing/contract.ts'
import { codesOf, holds, leases, ROOM, record, stage } from '../stage.ts'

/** A network, with the room's homes, nearest first, apart from its other gateways. */
async function network(count = 6, options = {}) {
  const it = await stage({ gateways: count, ...options })
  const { key } = await it.open(await it.sim.addLeaf([]))
  const ids = await it.run(it.gateway.engine.cluster.homes(key, new AbortController().signal))
  const homes = ids.map((id) => it.gateways.find((gateway) => gateway.id === id))
  return { ...it, key, homes, others: it.gateways.filter((gateway) => !homes.includes(gateway)) }
}

/** What a gateway has on disk. All the others must be down. */
async function onDisk({ sim, open }, gateway) {
  await sim.run(gateway.start())
  const reader = await sim.addLeaf([gateway])
  const { state } = await open(reader)
  for (const node of [reader, gateway]) node.crash()
  return state
}

test('subscribers on every gateway get every write, and the tree prunes when they leave', async () => {
  const { gateways, member, run, until, advance } = await network()
  const docs = []
  for (const gateway of gateways) docs.push((await member({}, gateway))[0])
  const changes = record(docs[0], 'change')
  for (const [n, doc] of docs.entries()) await run(doc.update({ [n]: n }))
  await until(() => docs.every((doc) => Object.keys(doc.state).length === 6), 1000)
  expect(changes.flat()).toHaveLength(6)
  // Five branches, and the root's links to the two other homes.
  expect(gateways.reduce((sum, it) => sum + leases(it).upstream, 0)).toBe(7)

  await run(Promise.all(docs.map((doc) => doc.close())))
  await advance(2000)
  expect(gateways.map(leases)).toEqual(gateways.map(() => ({ upstream: 0, downstream: 0 })))
})

test('a write is acknowledged only when two gateways have it on disk', async () => {
  // A pin would need room at its user's homes too.
  const it = await network(6, { gateway: { pins: { quota: 0 } } })
  const { homes, others, member, run, gateways } = it
  const [doc, node] = await member({}, others[0])
  for (const gateway of gateways) gateway.disk.full = gateway !== homes[0]
  await run(doc.update({ a: 1 }))
  await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'STORAGE_FAILED' })

  homes[2].disk.full = false
  await run(node.peer.flush())
  for (const gateway of gateways) gateway.crash()
  expect([await onDisk(it, homes[0]), await onDisk(it, homes[2])]).toEqual([{ a: 1 }, { a: 1 }])
})

test('the next nearest gateway takes the writes of homes that are full, and they outlive the root', async () => {
  const { homes, others, member, commit } = await network(6, { gateway: { pins: {} } })
  const [doc, node] = await member({ seed: false }, homes[0])
  homes[1].disk.full = true
  homes[2].disk.full = true
  await commit(node, doc, { a: 1 })
  node.crash()
  homes[0].crash()
  expect((await member({}, others[0]))[0].state).toEqual({ a: 1 })
})

test("the two other homes will do when the root's disk is full, and it goes on serving", async () => {
  const it = await network(6, { gateway: { pins: {} } })
  const { homes, others, member, commit, gateways } = it
  const [doc, node] = await member({}, others[0])
  homes[0].disk.full = true
  await commit(node, doc, { a: 1 })
  expect((await member({}, homes[0]))[0].state).toEqual({ a: 1 })
  for (const gateway of gateways) gateway.crash()
  expect([await onDisk(it, homes[1]), await onDisk(it, homes[2])]).toEqual([{ a: 1 }, { a: 1 }])
})

test.each([false, true])('the tree re-forms when its root dies (silently: %s)', async (silent) => {
  const { homes, others, member, commit, until } = await network()
  const [[writer, node], [reader]] = [await member({}, others[0]), await member({}, others[1])]
  const trouble = [record(reader, 'error'), record(writer, 'error')]
  for (const [n, home] of homes.entries()) {
    home.crash({ silent })
    await commit(node, writer, { n })
    await until(() => reader.get('n') === n)
  }
  expect(trouble).toEqual([[], []])
})

test('a gateway that joins nearer the key takes the tree over, with the doc', async () => {
  const { sim, key, others, homes, member, commit, until, open } = await network()
  homes[0].crash()
  const [[writer, node], [reader]] = [await member({}, others[0]), await member({}, others[1])]
  await commit(node, writer, { before: 1 })
  await homes[0].start()
  await until(() => leases(homes[0]).upstream === 2 && holds(homes[0], key), 300_000)
  await commit(node, writer, { after: 1 })
  await until(() => reader.get('after') === 1)
  expect((await open(await sim.startLeaf(homes[0]))).state).toEqual({ before: 1, after: 1 })
})

test('a leaf fails over in mid-subscription, with no error', async () => {
  const { others, member, commit, until } = await network()
  const [[writer, writerNode], [doc, node]] = [await member({}, others[0]), await member({}, others.slice(1))]
  const errors = record(doc, 'error')
  const [inUse] = node.engine.gateways.joined()
  others.find((it) => it.id === inUse).crash()
  await commit(node, doc, { up: 1 })
  await commit(writerNode, writer, { down: 1 })
  await until(() => doc.get('down') === 1 && writer.get('up') === 1)
  expect([doc.live, errors]).toEqual([true, []])
})

test("a gateway's stale copy is brought up to date before it is served", async () => {
  const { others, member, commit, run, advance } = await network()
  const [[writer, node], [early]] = [await member({}, others[0]), await member({}, others[1])]
  await run(early.close())
  await advance(1000)
  await commit(node, writer, { missed: 1 })
  expect((await member({}, others[1]))[0].state).toEqual({ missed: 1 })
})

test('a doc that the root lacks is found at another home, or at a leaf of any gateway', async () => {
  const { key, gateways, homes, others, member, leaf, commit, run, open, advance } = await network()
  const [doc, holder] = await member({}, others[0])
  await commit(holder, doc, { kept: 1 })
  await run(doc.close())
  for (const [lacking, target] of [
    [gateways.filter((it) => it !== homes[2]), key],
    [gateways, key],
    [gateways, ROOM],
  ]) {
    await advance(2000)
    await run(Promise.all(lacking.map((it) => it.peer.forget(key))))
    const reader = await leaf({ seed: false }, others[1])
    const found = await open(reader, target)
    expect(found.state).toEqual({ kept: 1 })
    await run(found.close())
  }
})

test.each(['the root', 'another gateway'])(
  'writes that are left with each of many holders at %s all reach the subscribers in one round',
  async (where) => {
    const { sim, homes, others, member, open, commit, advance, until } = await network()
    const [reader] = await member({}, others[1])
    const holders = []
    while (holders.length < 30) {
      // Each was acknowledged by a gateway that has since gone for good.
      const gone = await sim.addGateway({ networkKey: false })
      const holder = await sim.startLeaf(gone)
      await commit(holder, await open(holder), { [holders.length]: 1 })
      gone.crash()
      holder.crash()
      holder.options.gateways = [(where === 'the root' ? homes[0] : others[0]).address]
      holders.push(holder)
    }
    await advance(660_000)
    for (const holder of holders) await holder.start()
    await until(() => Object.keys(reader.state).length === 30, 180_000)
  },
)

test('writes acknowledged on both sides of a partition meet when it heals', async () => {
  const { sim, homes, others, member, run, until, advance } = await network()
  const [[left, leftNode], [right, rightNode]] = [await member({}, others[0]), await member({}, homes[0])]
  const heal = sim.partition([others[0], leftNode])
  await advance(120_000)
  await run(Promise.all([left.update({ left: 1 }), right.update({ right: 1 })]))
  await run(Promise.all([leftNode, rightNode].map((it) => it.peer.flush({ timeoutMs: 120_000 }))))
  heal()
  await until(() => left.get('right') === 1 && right.get('left') === 1, 600_000)
})

test('a doc pinned on a gateway stays current, also after its restart', async () => {
  const it = await network()
  const { key, others, member, commit, run, advance } = it
  const [doc, node] = await member({}, others[0])
  await run(others[1].peer.pin(key))
  await others[1].start()
  await advance(60_000)
  await commit(node, doc, { a: 1 })
  await advance(1000)
  others[1].crash()
  expect(await onDisk(it, others[1])).toEqual({ a: 1 })
})

test('a request at the hop limit is answered from the homes, and goes no further', async () => {
  const { key, homes, others, member, commit, run, advance } = await network()
  const [doc, node] = await member({}, homes[0])
  await commit(node, doc, { a: 1 })
  await run(doc.close())
  await advance(1000)
  const request = { key, session: 1, follow: true, hops: MAX_HOPS }
  const { size } = await run(others[0].engine.wire.request(others[1].id, SUBSCRIBE, request, { dial: true }))
  expect([size, leases(others[1]).upstream, leases(homes[0]).upstream]).toEqual([2, 3, 0])
})

test('a home that takes the root for a leaf does not wait for it in turn', async () => {
  const { homes, member, commit, until } = await network(3)
  // As while the root's proof of membership is on its way.
  const { access } = homes[1].engine
  const { allows } = access
  vi.spyOn(access, 'allows').mockImplementation(
    (peerId, permission) =>
      !(peerId === homes[0].id && permission === 'gateway') && allows(peerId, permission),
  )
  const [[writer, node], [reader]] = [await member({}, homes[0]), await member({}, homes[1])]
  await until(() => writer.live && reader.live)
  await commit(node, writer, { a: 1 })
  await until(() => reader.state.a === 1)
  expect(leases(homes[0]).upstream).toBe(2)
})

test('a gateway whose copy is refused nearer the key does not leave its subscribers live', async () => {
  const { homes, others, member, run, until, advance } = await network()
  homes[0].options.cache = { budget: 20_000 }
  await homes[0].start()
  await advance(60_000)
  const [doc] = await member({}, others[0])
  const errors = record(doc, 'error')
  await run(doc.update({ large: new Uint8Array(30_000) }))
  await advance(60_000)
  expect([doc.live, codesOf(errors)]).toEqual([false, ['TOO_LARGE']])
  await run(doc.update({ large: undefined }))
  await until(() => doc.live)
})
