import { describe, expect, test } from 'vitest'
import { both, HOME, idealMs, MIB, startLab } from '../links.ts'
import { checkMix } from './mixes.ts'

/** One read beside holders, each given as the arguments of `lab.holder` after the key. */
async function read(size, link, holders, options = {}) {
  const lab = await startLab()
  const key = await lab.publish(size)
  for (const holder of holders) await lab.holder(key, ...holder)
  const outcome = await lab.sim.run(lab.timeGet(await lab.leaf(link, options), key))
  return { ...outcome, slowdown: outcome.ms / idealMs(size, link.downKbit), closed: lab.closed }
}

test('a holder carries what its uplink allows, and the gateway the rest', async () => {
  const { direct, slowdown } = await read(12 * MIB, HOME, [[HOME]])
  expect(direct).toBeGreaterThan(0.4)
  expect(slowdown).toBeLessThan(1.2)
})

test('holders that fill the line leave the gateway idle', async () => {
  const { fromGateway, slowdown } = await read(12 * MIB, HOME, [[HOME], [HOME], [HOME]])
  expect(fromGateway).toBeLessThan(0.2)
  expect(slowdown).toBeLessThan(1.1)
})

test('a capped holder costs a fast read no time', async () => {
  const capped = [{}, { seed: { bytesPerSecond: 200_000 } }]
  expect((await read(24 * MIB, both(100_000), [capped])).slowdown).toBeLessThan(1.25)
})

test('slow holders, and those with little, do not crowd out the one that helps', async () => {
  const useless = [...Array(3).fill([both(64)]), ...Array(3).fill([HOME, {}, { end: 1 }])]
  for (const holders of [
    [[{}], ...useless],
    [...useless, [{}]],
  ]) {
    const { direct, slowdown } = await read(10 * MIB, HOME, holders)
    expect(direct).toBeGreaterThan(0.5)
    expect(slowdown).toBeLessThan(1.2)
  }
})

test.each([
  [1000, 5 * MIB],
  [64, 2.5 * MIB],
])('a line of %d kbit/s is not taken for silent holders', async (kbit, size) => {
  const { direct, twice, slowdown, closed } = await read(size, both(kbit), [[HOME], [HOME], [HOME]])
  expect(direct).toBeGreaterThan(0.5)
  expect(twice).toBeLessThan(0.1)
  expect(slowdown).toBeLessThan(1.15)
  expect(closed).toEqual([])
})

test('holders finish a read whose gateway has gone silent', async () => {
  const lab = await startLab()
  const key = await lab.publish(6 * MIB)
  await lab.holder(key, HOME)
  const reader = await lab.leaf(HOME)
  lab.sim.clock.after(1500, () => lab.gateway.crash({ silent: true }))
  expect((await lab.sim.run(lab.timeGet(reader, key))).ms).toBeLessThan(idealMs(6 * MIB, HOME.upKbit) + 3000)
})

test('a stream that is read slowly, as a video is, comes from a holder that keeps up', async () => {
  const lab = await startLab()
  const key = await lab.publish(20 * MIB)
  await lab.holder(key, HOME)
  const { peer } = await lab.leaf(HOME)
  const pieces = peer.stream(key).getReader()
  while (!(await lab.sim.run(pieces.read())).done) await lab.sim.clock.advance(1000)
  expect(peer.status().traffic.direct.received).toBeGreaterThan(0.65 * 20 * MIB)
})

test.each([1, 2, 3, 4, 5, 6])('no mix of holders slows a read much: seed %d', checkMix)

test.each([
  ['give two thirds of the line, and one cannot read its disk', 459, [2000, 5000, 'damaged']],
  ['leave the line idle while a slow one sends the last chunk', 573, [500, 64]],
  ['do so with a chunk that is nearly done', 577, [500, 64, 'liar']],
  ['send in bursts', 721, ['capped', 2000, 'capped', 'silent', 'hard NAT']],
])('a read is not slowed much by holders that %s', (_, seed, kinds) => checkMix(seed, kinds))

describe("prefer: 'peers'", () => {
  const fast = both(500_000)

  test('spares a gateway that is faster', async () => {
    const { fromGateway } = await read(16 * MIB, fast, [[both(40_000)]], { prefer: 'peers' })
    expect(fromGateway).toBeLessThan(0.25)
  })

  test('tops a slow holder up to about 2 MiB/s', async () => {
    const { direct, ms } = await read(16 * MIB, fast, [[HOME]], { prefer: 'peers' })
    expect(direct).toBeGreaterThan(0.2)
    expect(ms).toBeGreaterThan(6000)
    expect(ms).toBeLessThan(9000)
  })

  test('reads at full speed where there is no holder', async () => {
    expect((await read(16 * MIB, fast, [], { prefer: 'peers' })).ms).toBeLessThan(1500)
  })

  test('is the only other value', async () => {
    await expect((await startLab()).leaf({}, { prefer: 'peer' })).rejects.toThrow(/"peer".*prefer.*"peers"/)
  })
})

test('a reader that takes a range at a time, as a video does, keeps its holders', async () => {
  const lab = await startLab({ delayMs: [40, 50] })
  const key = await lab.publish(24 * MIB)
  await lab.holder(key)
  const reader = await lab.leaf({}, { prefer: 'peers' })
  const shares = []
  for (let start = 0; start < 24 * MIB; start += 4 * MIB) {
    const read = await lab.sim.run(lab.timeGet(reader, key, { start, end: start + 4 * MIB }))
    shares.push(read.fromGateway)
    await lab.sim.clock.advance(5000)
  }
  expect(Math.max(...shares.slice(2))).toBeLessThan(0.25)
})

test("with prefer: 'peers', a holder's stall does not hand the rest of the read to the gateway", async () => {
  const lab = await startLab({ delayMs: [1, 2] })
  const key = await lab.publish(48 * MIB)
  const holder = await lab.holder(key, { upKbit: 100_000 })
  const reader = await lab.leaf({}, { prefer: 'peers' })
  lab.sim.clock.after(1000, () => lab.sim.network.setLink(holder.host, { upKbit: 50 }))
  lab.sim.clock.after(2000, () => lab.sim.network.setLink(holder.host, { upKbit: 100_000 }))
  const { fromGateway } = await lab.sim.run(lab.timeGet(reader, key))
  expect(fromGateway).toBeLessThan(0.4)
})
