import { describe, expect, test } from 'vitest'
import { LEASE_MS, SUBSCRIBE, UPDATE } from '#core/live/sync/protocol.ts'
import { signed } from '../samples.ts'
import { codesOf, HOUR_MS, holds, leases, named, ROOM, record, stage, YEAR_MS } from '../stage.ts'

const received = (node) => node.peer.status().traffic.gateway.received

describe('eviction at the gateway', () => {
  async function crowded() {
    const it = await stage({ gateway: { cache: { budget: 100_000 }, pins: { quota: 0 } } })
    const filler = await it.leaf()
    const evicted = record(it.gateway.peer, 'evict')
    async function fillUntilEvicted(key) {
      const gone = () => evicted.some((event) => event.key === key)
      for (let puts = 0; puts < 30 && !gone(); puts++)
        await it.run(filler.peer.put(it.sim.chance.bytes(9000)))
      return gone()
    }
    return { ...it, fillUntilEvicted }
  }

  test('takes a doc that is only written to before one that is read', async () => {
    const { leaf, open, commit, run, gateway, fillUntilEvicted } = await crowded()
    const [writer, reader] = [await leaf(), await leaf()]
    const read = await open(writer, { ...ROOM, name: 'read' }, { subscribe: false })
    await commit(writer, read, { text: 'x'.repeat(10_000) })
    const written = await open(writer, ROOM, { subscribe: false })
    await commit(writer, written, { text: 'The first write creates the entry.' })
    await run((await open(reader, read.key)).close())
    for (let n = 0; n < 5; n++) await commit(writer, written, { text: `${n}`.repeat(10_000) })

    expect(gateway.peer.cache.entries().map((it) => it.key)).toEqual([written.key, read.key])
    expect(await fillUntilEvicted(written.key)).toBe(true)
    expect([holds(gateway, read.key), written.live]).toEqual([true, false])
  })

  test('is not undone by writes, but by a flush', async () => {
    const { leaf, open, commit, run, advance, gateway, fillUntilEvicted } = await crowded()
    const writer = await leaf()
    const doc = await open(writer, ROOM, { subscribe: false })
    await commit(writer, doc, { text: 'x'.repeat(20_000) })
    expect(await fillUntilEvicted(doc.key)).toBe(true)
    for (let n = 0; n < 3; n++) await run(writer.peer.put(new Uint8Array(9000).fill(n)))
    const added = record(gateway.engine.cache, 'add')

    await run(doc.update({ more: 1 }))
    await advance(60_000)
    expect(added).toEqual([])

    await run(writer.peer.flush())
    expect((await open(gateway)).get('more')).toBe(1)
  })

  test('spares a doc for as long as it has a subscriber', async () => {
    const { member, commit, run, advance, fillUntilEvicted } = await crowded()
    const [doc, node] = await member()
    await commit(node, doc, { kept: 1 })
    expect([await fillUntilEvicted(doc.key), doc.live]).toEqual([false, true])
    await run(doc.close())
    await advance(1000)
    expect(await fillUntilEvicted(doc.key)).toBe(true)
  })

  test('is told to the subscribers, who restore the doc', async () => {
    const { member, commit, until, gateway, open, fillUntilEvicted } = await crowded()
    const [doc, node] = await member()
    // Subscribers protect a quarter of the cache at most.
    const kept = 'x'.repeat(30_000)
    await commit(node, doc, { kept })
    const lives = record(doc, 'live')
    expect(await fillUntilEvicted(doc.key)).toBe(true)
    await until(() => lives.length === 2, 2000)
    expect(lives).toEqual([false, true])
    await commit(node, doc, { after: 1 })
    expect((await open(gateway)).state).toEqual({ kept, after: 1 })
  })
})

test('a doc that is opened by name just as the network goes silent starts empty, and catches up', async () => {
  const { sim, member, leaf, open, commit, until } = await stage()
  const [written, writer] = await member()
  await commit(writer, written, { earlier: 1 })
  const reader = await leaf()
  const heal = sim.partition([reader])
  const startMs = sim.clock.elapsedMs()
  const doc = await open(reader)
  expect(sim.clock.elapsedMs() - startMs).toBeLessThan(11_000)
  expect([doc.state, doc.live]).toEqual([{}, false])
  heal()
  await until(() => doc.live)
  expect(doc.state).toEqual({ earlier: 1 })
})

describe('a gateway that lost its data', () => {
  test.each(['key', 'name'])(
    'gets a doc that is opened by %s from a leaf that only caches it',
    async (by) => {
      const { member, leaf, run, open, commit, advance, gateway } = await stage()
      const [doc, holder] = await member()
      await commit(holder, doc, { kept: 1 })
      await run(doc.close())
      await gateway.start({ keepStore: false })
      await advance(10_000)
      expect((await open(await leaf(), by === 'key' ? doc.key : ROOM)).state).toEqual({ kept: 1 })
    },
  )

  test('also gets it from one that comes back later', async () => {
    const { member, run, commit, until, gateway } = await stage()
    const [doc, holder] = await member()
    await commit(holder, doc, { kept: 1 })
    holder.crash()
    await gateway.start({ keepStore: false })
    const [fresh] = await member()
    await run(fresh.update({ since: 1 }))
    await holder.start()
    await until(() => fresh.get('kept') === 1)
  })
})

test('a write that is left only in the cache of a leaf reaches the subscribers in the end', async () => {
  const { sim, member, open, advance, commit, until, gateway } = await stage()
  const [reader, readerNode] = await member()
  await commit(readerNode, reader, { common: 1 })
  // It was acknowledged by a gateway that has since gone for good.
  const [gone] = await sim.startGateways(1, { networkKey: false })
  const holder = await sim.startLeaf(gone)
  await commit(holder, await open(holder), { stray: 1 })
  gone.crash()
  holder.crash()
  await advance(660_000)
  holder.options.gateways = [gateway.address]
  await holder.start()
  await until(() => reader.get('stray') === 1, 180_000)
})

describe('a lease', () => {
  test('runs out when it is not renewed, though the peer stays connected', async () => {
    const { member, leaf, run, advance, gateway } = await stage()
    const [doc] = await member()
    const { wire } = (await leaf()).engine
    await run(wire.request(gateway.id, SUBSCRIBE, { key: doc.key, session: 1, follow: true }))
    expect(leases(gateway).downstream).toBe(2)
    const lives = record(doc, 'live')
    await advance(LEASE_MS + 10_000)
    expect([leases(gateway).downstream, lives]).toEqual([1, []])
  })

  test('is kept by a tab whose timers fire once a minute, with no reconnecting', async () => {
    const { sim, member, run, advance, until } = await stage()
    const [[writer], [doc, node]] = [await member(), await member()]
    const { clock } = node.engine.context
    const setTimer = clock.after
    clock.after = (delayMs, fn) => {
      const nowMs = sim.clock.elapsedMs()
      return setTimer(Math.ceil((nowMs + delayMs + 1) / 60_000) * 60_000 - nowMs, fn)
    }
    const trouble = [record(doc, 'live'), record(node.peer, 'connection:open')]
    await advance(20 * 60_000)
    await run(writer.update({ n: 1 }))
    await until(() => doc.get('n') === 1, 1000)
    expect(trouble).toEqual([[], []])
  })

  test('is taken up again after a sleep of minutes', async () => {
    const { sim, member, commit, advance, until } = await stage()
    const [[writer, writerNode], [doc, node]] = [await member(), await member()]
    const [lives, opens] = [record(doc, 'live'), record(node.peer, 'connection:open')]
    const { clock } = node.engine.context
    const setTimer = clock.after
    let overdue = []
    clock.after = (delayMs, fn) => {
      let cancelled = false
      const fire = () => cancelled || fn()
      const cancel = setTimer(delayMs, () => (overdue ? overdue.push(fire) : fire()))
      return () => {
        cancelled = true
        cancel()
      }
    }
    const heal = sim.partition([node])
    await advance(600_000)
    await commit(writerNode, writer, { missed: 1 })
    expect(doc.live).toBe(false)

    heal()
    const due = overdue
    overdue = undefined
    for (const fire of due) fire()
    await until(() => doc.get('missed') === 1 && doc.live)
    await advance(300_000)
    expect([lives, opens.length]).toEqual([[false, true], 1])
  })

  test('is refused past the limit for one peer, and others are served as before', async () => {
    const { member, leaf, run, gateway } = await stage({
      gateway: { access: { limits: { subscriptionsPerPeer: 20 } } },
    })
    const { peer } = await leaf()
    const opens = Array.from({ length: 21 }, (_, n) => peer.openDoc({ ...ROOM, name: `${n}` }))
    const refused = (await run(Promise.allSettled(opens))).filter((it) => it.reason)
    expect(refused.map((it) => it.reason.code)).toEqual(['RATE_LIMITED'])
    expect(refused[0].reason.message).toContain('limits.subscriptionsPerPeer')
    expect((await member())[0].live).toBe(true)
    expect(leases(gateway).downstream).toBe(21)
  })

  test('is one of over a thousand that a peer may open at once, on a slow link too', async () => {
    const { sim, leaf, run } = await stage()
    const { peer } = await leaf()
    sim.network.conditions.delayMs = [1500, 1500]
    const opens = Array.from({ length: 1100 }, (_, n) => peer.openDoc({ ...ROOM, name: `${n}` }))
    expect(await run(Promise.all(opens.map(async (it) => (await it).live)))).not.toContain(false)
  })
})

test.each([16_384, 40])(
  'docs that were written offline and closed queue, under a limit of %i',
  async (perPeer) => {
    const { sim, run, open, gateway } = await stage({
      gateway: { access: { limits: { subscriptionsPerPeer: perPeer } } },
    })
    const node = await sim.addLeaf([])
    for (let n = 0; n < 300; n++) {
      const doc = await open(node, { ...ROOM, name: `${n}` })
      await run(doc.update({ n }).then(() => doc.close()))
    }
    let most = 0
    gateway.engine.wire.on('served', () => {
      most = Math.max(most, leases(node).upstream)
    })
    node.options.gateways = gateway.address
    const errors = record((await node.start()).peer, 'error')
    await run(node.peer.flush())
    expect([gateway.peer.cache.entries().length, errors]).toEqual([300, []])
    expect(most).toBeLessThan(200)
  },
)

test('an update carries only what changed, and a quiet doc costs next to nothing', async () => {
  const { member, run, until, commit, advance } = await stage()
  const [[writer, writerNode], [reader, node]] = [await member(), await member()]
  await commit(writerNode, writer, { large: new Uint8Array(100_000), n: 0 })
  await until(() => reader.get('n') === 0)
  const before = received(node)
  await run(writer.update({ n: 1 }))
  await until(() => reader.get('n') === 1)
  expect(received(node) - before).toBeLessThan(300)
  await advance(300_000)
  expect(received(node) - before).toBeLessThan(3000)
})

test('a slow subscriber gets merged updates, and holds up nobody', async () => {
  const { sim, member, run, until } = await stage()
  const [[writer], [quick], [slow, node]] = [await member(), await member(), await member()]
  const changes = record(slow, 'change')
  const before = received(node)
  const heal = sim.partition([node])
  for (let n = 1; n <= 100; n++) {
    await run(writer.update({ n, text: `${n}`.padEnd(10_000) }))
    await until(() => quick.get('n') === n, 200)
  }
  heal()
  await until(() => slow.get('n') === 100)
  expect(changes).toHaveLength(2)
  expect(received(node) - before).toBeLessThan(25_000)
})

test('a gateway that has put a quiet doc out of memory goes on serving it', async () => {
  const { member, commit, advance, until, gateway } = await stage()
  const [[writer, node], [reader]] = [await member(), await member()]
  await commit(node, writer, { a: 1 })
  const { cache } = gateway.engine
  const parts = cache.parts.bind(cache)
  let loads = 0
  cache.parts = (key) => {
    loads++
    return parts(key)
  }
  await advance(300_000)
  expect(loads).toBe(0)
  await commit(node, writer, { b: 1 })
  await until(() => reader.get('b') === 1)
  expect([loads, (await member())[0].state]).toEqual([1, { a: 1, b: 1 }])
})

describe('a writer whose clock is off', () => {
  test.each([24 * HOUR_MS, -24 * HOUR_MS, 5 * YEAR_MS, -5 * YEAR_MS])(
    'by %d ms neither loses its writes nor blocks later ones',
    async (skewMs) => {
      const { sim, member, leaf, open, run, commit, until } = await stage()
      const [right, rightNode] = await member()
      await commit(rightNode, right, { turn: 0 })
      const node = await leaf({ skewMs })
      const heal = sim.partition([node])
      const wrong = await open(await node.start())
      await run(wrong.update({ offline: 1 }))
      heal()
      await run(node.peer.flush())
      await until(() => right.get('offline') === 1 && wrong.get('turn') === 0)

      for (let turn = 1; turn <= 4; turn++) {
        await run((turn % 2 ? wrong : right).update({ turn, offline: turn }))
        await until(() => right.get('turn') === turn && wrong.get('turn') === turn, 1000)
      }
      expect(wrong.state).toEqual(right.state)
    },
  )

  test('has its write signed afresh if the clock jumps while it is subscribed', async () => {
    const { sim, member, commit, until } = await stage()
    const [[right], [wrong, node]] = [await member(), await member()]
    node.engine.context.clock.now = () => sim.clock.now() + YEAR_MS
    await commit(node, wrong, { a: 1 })
    await until(() => right.get('a') === 1, 1000)
    expect(Math.abs(right.meta('a').time - sim.clock.now())).toBeLessThan(5000)
  })

  test('cannot freeze a field with any stamp', async () => {
    const { sim, leaf, open, run, commit, until, gateway } = await stage()
    const [node, forger] = [await leaf(), await leaf()]
    const doc = await open(node, { name: 'sample', writers: 'anyone' })
    await open(forger, doc.key)
    const signer = await sim.crypto.signer(new Uint8Array(32))
    const push = async (stamp) => {
      const updates = await signed({ a: stamp }, stamp, signer)
      return run(forger.engine.wire.request(gateway.id, UPDATE, { key: doc.key, updates }))
    }
    const { horizon } = await push(Number.MAX_SAFE_INTEGER)
    expect((await push(horizon)).horizon).toBe(0)
    await until(() => doc.get('a') === horizon)
    await commit(node, doc, { a: 'mine' })
    expect((await open(gateway, doc.key)).get('a')).toBe('mine')
    expect(doc.meta('a').time).toBeLessThan(sim.clock.now() + 49 * HOUR_MS)
  })
})

describe('a peer that may only read', () => {
  const closed = { gateway: { access: { authorize: async ({ token }) => token } } }

  test('follows a doc, but can neither write nor create one', async () => {
    const { member, run, until, gateway } = await stage(closed)
    const [[writer], [reader, node]] = [await member({ token: 'write' }), await member({ token: 'read' })]
    await run(writer.update({ a: 1 }))
    await until(() => reader.get('a') === 1)
    await expect(reader.update({ a: 2 })).rejects.toMatchObject({ code: 'FORBIDDEN' })
    await expect(run(node.peer.createDoc())).rejects.toMatchObject({ code: 'FORBIDDEN' })
    expect(gateway.peer.cache.entries()).toHaveLength(1)
  })

  test('has no gateway store a doc that it makes', async () => {
    const { leaf, run, gateways, advance } = await stage({ ...closed, gateways: 3 })
    const { peer } = await leaf({ token: 'read' })
    await expect(run(peer.createDoc())).rejects.toMatchObject({ code: 'FORBIDDEN' })
    await advance(5000)
    expect(gateways.flatMap((it) => it.peer.cache.entries())).toEqual([])
  })

  test('gets no write in by syncing, as a holder or through another leaf', async () => {
    const { sim, member, open, run, advance, gateway } = await stage(closed)
    const node = await sim.addLeaf([], { token: 'read' })
    await run((await open(node)).update({ smuggled: 1 }))
    node.options.gateways = named(gateway)
    await node.start()
    const errors = record(node.peer, 'error')
    await advance(5000)
    const reader = await open(node)
    const [honest, honestNode] = await member({ token: 'write', direct: true })
    await run(honest.update({ fair: 1 }))
    await advance(200_000)

    expect(honestNode.peer.network.connections(node.id)).not.toEqual([])
    expect([honest.state, reader.get('fair'), reader.live]).toEqual([{ fair: 1 }, 1, true])
    expect(codesOf(errors)).toEqual(['FORBIDDEN'])
    await expect(run(node.peer.flush())).rejects.toMatchObject({ code: 'FORBIDDEN' })
  })
})

test("a write by someone who is not among the doc's writers is dropped by the gateway", async () => {
  const { sim, leaf, open, run, gateway } = await stage()
  const [owner, other] = [await leaf(), await leaf()]
  const doc = await run(owner.peer.createDoc())
  await open(other, doc.key)
  const updates = await signed({ a: 1 }, 1, await sim.crypto.signer(new Uint8Array(32)), doc)
  const push = other.engine.wire.request(gateway.id, UPDATE, { key: doc.key, updates })
  await run(push)
  expect((await open(gateway, doc.key)).state).toEqual({})
})
