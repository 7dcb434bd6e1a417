import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { REPAIR_RATE } from '#core/routing/gateway/replication/repair.ts'
import { Simulation } from '../../sim/index.ts'
import { holds, ranking } from '../homes.ts'

const FORGETFUL = { cache: { budget: 0 } }

async function network(size, options = {}, seed = 1) {
  const sim = new Simulation({ seed })
  await sim.startGateways(size, options)
  return sim
}

/** A blob that is on no gateway yet, with the gateways in order of their distance from it. */
async function newBlob(sim, length = 100) {
  const bytes = sim.chance.bytes(length)
  const key = await sim.run((await sim.addLeaf([])).peer.put(bytes))
  return { key, bytes, ranked: ranking(sim).nearest(key, 99) }
}

async function expectReadable(sim, gateway, { key, bytes }) {
  const reader = await sim.startLeaf(gateway, FORGETFUL)
  expect(Buffer.compare(await sim.run(reader.peer.get(key)), bytes)).toBe(0)
}

const putMany = (sim, gateway, count, length = 10) =>
  sim.run(Promise.all(Array.from({ length: count }, () => gateway.peer.put(sim.chance.bytes(length)))))
const lacking = (sim, keys) =>
  keys.filter(
    (key) =>
      !ranking(sim)
        .nearest(key)
        .every((it) => holds(it, key)),
  )

test('a put reaches its three homes, and no other gateway but the one that took it', async () => {
  const sim = await network(8)
  const { key, bytes, ranked } = await newBlob(sim)
  await sim.run((await sim.startLeaf(ranked[7], FORGETFUL)).peer.put(bytes))
  await sim.clock.advance(1000)
  expect(ranked.map((it) => holds(it, key))).toEqual([true, true, true, false, false, false, false, true])
})

// By rank: 0 to 2 are the homes.
const LOSSES = [0, 1, 3].flatMap((entry) => [entry, entry === 0 ? 1 : 0].map((lost) => [entry, lost]))

test.each(LOSSES)(
  'nothing is lost if, as a put or a flush through gateway %i resolves, %i is',
  async (entry, lost) => {
    for (const kind of ['blob', 'doc']) {
      const sim = await network(4, {}, entry + 1)
      const blob = await newBlob(sim, 300 * KIB)
      const room = { name: 'room', writers: 'anyone' }
      const key = kind === 'blob' ? blob.key : (await sim.run(sim.leaves[0].peer.openDoc(room))).key
      const ranked = ranking(sim).nearest(key, 4)
      const writer = await sim.startLeaf(ranked[entry], { seed: false })
      if (kind === 'blob') await sim.run(writer.peer.put(blob.bytes))
      else {
        await sim.run((await sim.run(writer.peer.openDoc(room))).update({ said: 'hello' }))
        await sim.run(writer.peer.flush())
      }
      writer.crash()
      ranked[lost].crash({ silent: lost % 2 === 0 })
      const survivor = ranked.findLast((it) => it.running)
      if (kind === 'blob') await expectReadable(sim, survivor, blob)
      else {
        const doc = await sim.run((await sim.startLeaf(survivor)).peer.openDoc(room))
        expect(doc.state).toEqual({ said: 'hello' })
      }
    }
  },
)

test.each([
  ['one home is silent', 1, (home) => home.crash({ silent: true }), 1000],
  ['all three are silent', 3, (home) => home.crash({ silent: true }), 8000],
  ['all three are dead', 3, (home) => home.crash(), 1000],
  ['all three have a full disk', 3, (home) => Object.assign(home.disk, { full: true }), 1000],
])('a put is stored twice, and soon, when %s', async (_name, count, harm, withinMs) => {
  const sim = await network(7)
  const blob = await newBlob(sim)
  const { key, bytes, ranked } = blob
  const writer = await sim.startLeaf(ranked[6], FORGETFUL)
  ranked.slice(0, count).forEach(harm)
  await sim.run(writer.peer.put(bytes), withinMs)
  expect(ranked.slice(0, 6).filter((it) => it.running && holds(it, key)).length).toBeGreaterThanOrEqual(2)

  // Read through the first home that is left, which has no copy if it is full.
  ranked[6].crash()
  await expectReadable(
    sim,
    ranked.find((it) => it.running),
    blob,
  )
})

test('gateways that are only suspect stay homes while no other can take their place', async () => {
  const sim = await network(4)
  const { key, ranked } = await newBlob(sim)
  const [first, second, third, fourth] = ranked.map((it) => it.id)
  const { cluster } = ranked[0].engine
  cluster.suspect(second)
  expect(cluster.knownHomes(key)).toEqual([first, third, fourth])
  cluster.suspect(third)
  expect(cluster.knownHomes(key)).toEqual([first, fourth, second])
  await sim.clock.advance(1000)
  expect(cluster.knownHomes(key)).toEqual([first, second, third])
})

test('a home that a put passed over while it was suspect gets its copy soon after', async () => {
  const sim = await network(5)
  const { key, bytes, ranked } = await newBlob(sim)
  const heal = sim.partition([ranked[1]])
  ranked[0].engine.cluster.suspect(ranked[1].id)
  await sim.run(ranked[0].peer.put(bytes))
  heal()
  expect(holds(ranked[1], key)).toBe(false)
  await sim.clock.advance(20_000)
  expect(lacking(sim, [key])).toEqual([])
})

test('a put fails if other gateways are up and none has room', async () => {
  const sim = await network(2, { cache: { budget: 10 * KIB } })
  const [roomy] = await sim.startGateways(1)
  const writer = await sim.startLeaf(roomy, FORGETFUL)
  await expect(sim.run(writer.peer.put(sim.chance.bytes(20 * KIB)))).rejects.toMatchObject({
    code: 'TOO_LARGE',
  })
})

test('a gateway that is cut off takes writes alone, and passes them on when it is back', async () => {
  const sim = await network(6)
  const [cutOff] = sim.gateways
  const heal = sim.partition([cutOff])
  const keys = await putMany(sim, cutOff, 20)
  await sim.clock.advance(60_000)
  heal()
  await sim.clock.advance(150_000)
  expect(lacking(sim, keys)).toEqual([])
})

test('copies follow the homes as every gateway is replaced in turn', async () => {
  const sim = await network(5)
  const originals = sim.gateways
  const keys = await putMany(sim, originals[0], 30)
  for (const [index, gateway] of originals.entries()) {
    const silent = index === 2
    gateway.crash({ silent })
    await sim.clock.advance(silent ? 60_000 : 5000)
    expect(lacking(sim, keys)).toEqual([])
    await sim.startGateways(1)
    expect(lacking(sim, keys)).toEqual([])
  }
})

test('a home that restarts with an emptied cache is refilled', async () => {
  const sim = await network(3)
  const [first, second] = sim.gateways
  const keys = await putMany(sim, first, 5)
  await sim.clock.advance(1000)
  for (const key of keys) await sim.run(second.peer.forget(key))
  await second.start()
  await sim.clock.advance(10_000)
  expect(lacking(sim, keys)).toEqual([])
})

test.each([
  ['keys', 400, 10, (seconds) => REPAIR_RATE.keysPerSecond * seconds],
  // Eight copies may be under way before the first is paid for.
  ['bytes', 100, 250 * KIB, (seconds) => 8 + (REPAIR_RATE.bytesPerSecond * seconds) / (250 * KIB)],
])('repair keeps to its rate in %s', async (_name, count, length, allowed) => {
  const sim = new Simulation({ delayMs: [1, 1] })
  const [first] = await sim.startGateways(1)
  await putMany(sim, first, count, length)
  const second = await sim.addGateway()
  const copied = () => second.peer.cache.entries().length
  await sim.clock.until(() => second.engine.cache.usedBytes > 0)
  await sim.clock.advance(1000)
  expect(copied()).toBeLessThanOrEqual(allowed(1) + 1)
  await sim.clock.advance(4000)
  expect(copied()).toBe(count)
})

test('repair refreshes nothing, and fills only free or colder space', async () => {
  const sim = new Simulation()
  const [first] = await sim.startGateways(1)
  const old = await putMany(sim, first, 4, 10 * KIB)
  const before = first.peer.cache.entries()
  const [second] = await sim.startGateways(1, { networkKey: false, cache: { budget: 35 * KIB } })
  const recent = await putMany(sim, second, 2, 10 * KIB)
  Object.assign(second.options, { networkKey: 'simulated', join: [first.address] })
  await second.start()
  await sim.clock.advance(30_000)

  expect(first.peer.cache.entries().slice(0, 4)).toEqual(before)
  const [coldest, ...rest] = second.peer.cache.entries()
  expect(rest.map((it) => it.key).sort()).toEqual(recent.sort())
  expect(old).toContain(coldest.key)
  expect(coldest.lastAccess - before[0].lastAccess).toBeLessThan(100)
})
