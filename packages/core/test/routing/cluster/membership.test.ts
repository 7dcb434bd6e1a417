import { expect, test } from 'vitest'
import { fromUtf8, utf8 } from '#core/base/bytes.ts'
import { RECORD_NAME } from '#core/routing/gateway/cluster/peer-store.ts'
import { AUTHENTICATE, FIND_GATEWAYS, PUBLISH, REPLICATE } from '#core/routing/gateway/protocol.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { Simulation } from '../../sim/index.ts'

const tableSizes = (gateways) => gateways.map((it) => it.engine.cluster.status().gateways)
const knowEachOther = (gateways) => () => tableSizes(gateways).every((size) => size === gateways.length - 1)

test('gateways that all start at once, with one list that names each of them, form one cluster', async () => {
  const sim = new Simulation()
  const join = [0, 1].map((index) => `/ip4/11.0.${index}.1/tcp/4001/ws`)
  for (let i = 0; i < 6; i++) await sim.addGateway({ join })
  expect(sim.gateways.slice(0, 2).map((it) => it.address)).toEqual(join)
  await sim.clock.until(knowEachOther(sim.gateways), 5000)
  expect(sim.warnings).toEqual([])
})

test.each([
  ['another key', 'some other key'],
  ['no key', false],
] as const)('a gateway cannot join one with %s, and says why once', async (_name, networkKey) => {
  const sim = new Simulation()
  const [other] = await sim.startGateways(1, { networkKey })
  const [joiner] = await sim.startGateways(1)
  await sim.clock.advance(120_000)
  expect(tableSizes([other, joiner])).toEqual([0, 0])
  expect(sim.warnings.map((it) => it.message)).toEqual([expect.stringContaining('SEEDMESH_NETWORK_KEY')])
})

test.each([
  [0, 'the gateway'],
  [PROTOCOL_VERSION + 1, 'this gateway'],
])(
  'a gateway does not join one of protocol version %i, and says which to upgrade',
  async (version, older) => {
    const sim = new Simulation()
    const [other] = await sim.startGateways(1, { networkKey: false })
    other.engine.wire.serve(AUTHENTICATE, () => ({ version }))
    const [joiner] = await sim.startGateways(1, { join: [other.address] })
    expect(tableSizes([joiner])).toEqual([0])
    expect(sim.warnings.map((it) => it.message)).toEqual([
      expect.stringContaining(`Upgrade Seedmesh in ${older}`),
    ])
  },
)

test('a gateway that comes back with another key is put out', async () => {
  const sim = new Simulation()
  const [first, second, changed] = await sim.startGateways(3)
  changed.options.networkKey = 'some other key'
  await changed.start()
  await sim.clock.advance(10_000)
  expect(tableSizes([first, second, changed])).toEqual([1, 1, 0])
  expect(first.engine.access.allows(changed.id, 'gateway')).toBe(false)
})

test('a leaf may use none of what is for gateways', async () => {
  const sim = new Simulation()
  const [gateway] = await sim.startGateways(2)
  const { engine, peer } = await sim.startLeaf(gateway)
  const key = await sim.run(peer.put('hello'))
  for (const [method, request] of [
    [AUTHENTICATE, { proof: new Uint8Array(32), version: PROTOCOL_VERSION }],
    [AUTHENTICATE, {}],
    [REPLICATE, { key }],
    [PUBLISH, { present: [key] }],
    [FIND_GATEWAYS, { routingKey: key }],
  ]) {
    const reply = sim.run(engine.wire.request(gateway.id, method, request))
    await expect(reply).rejects.toMatchObject({ code: 'FORBIDDEN' })
  }
  expect(tableSizes([gateway])).toEqual([1])
})

test('whoever answers at a join address can neither pass the proof on nor send it back', async () => {
  const sim = new Simulation()
  const [member] = await sim.startGateways(1)
  const [outsider] = await sim.startGateways(1, { networkKey: false })
  let captured: unknown
  outsider.engine.wire.serve(AUTHENTICATE, (credentials) => {
    captured = credentials
    return credentials
  })
  const [joiner] = await sim.startGateways(1, { join: [outsider.address] })
  expect(captured).toMatchObject({ proof: expect.any(Uint8Array) })

  for (const target of [member, joiner]) {
    await sim.run(outsider.peer.network.dial(target.address))
    const reply = sim.run(outsider.engine.wire.request(target.id, AUTHENTICATE, captured))
    await expect(reply).rejects.toMatchObject({ code: 'FORBIDDEN' })
  }
  expect(tableSizes([member, joiner])).toEqual([0, 0])
})

test('gateways find each other again from memory, even when all restart and the one they joined is gone', async () => {
  const sim = new Simulation()
  const [seed] = await sim.startGateways(1)
  const rest = await sim.startGateways(3, { join: [seed.address] })
  for (const gateway of [seed, ...rest]) gateway.crash()
  for (const gateway of rest) {
    await gateway.start()
    await sim.clock.advance(20_000)
  }
  expect(tableSizes(rest)).toEqual([2, 2, 2])
})

test('a seed that was set up afresh, with a new id and no memory, is joined again', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(3)
  await gateways[0].start({ keepStore: false })
  await sim.clock.advance(30_000)
  expect(tableSizes(gateways)).toEqual([2, 2, 2])
})

test('the two sides of a long partition merge again', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(5)
  const heal = sim.partition(gateways.slice(3))
  await sim.clock.advance(15 * 60_000)
  expect(tableSizes(gateways)).toEqual([2, 2, 2, 1, 1])
  heal()
  await sim.clock.until(knowEachOther(gateways), 150_000)
})

test.each([
  ['of a newer format is left untouched', '{"format":2,"peers":"?"}', true],
  ['that is damaged is replaced', '{"format":1,"gateways":[{"peerId":"0"}]}', false],
])('a record of remembered gateways %s', async (_name, text, kept) => {
  const sim = new Simulation()
  const [, gateway] = await sim.startGateways(2)
  await gateway.engine.cache.records.set(RECORD_NAME, utf8(text))
  await gateway.start()
  await sim.clock.advance(5000)
  expect(tableSizes([gateway])).toEqual([1])
  expect(fromUtf8(await gateway.engine.cache.records.get(RECORD_NAME)) === text).toBe(kept)
  expect(sim.warnings.map((it) => it.message)).toEqual([expect.stringContaining('remembered gateways')])
})

test('a gateway that stops leaves no timer behind', async () => {
  const sim = new Simulation()
  const gateways = await sim.startGateways(4)
  sim.partition([gateways[3]])
  await sim.run(gateways[0].peer.put('in flight'))
  await sim.run(Promise.all(sim.gateways.map((it) => it.stop())))
  await sim.clock.advance(11_000)
  expect(sim.clock.pending).toBe(0)
})
