import { describe, expect, test } from 'vitest'
import { KIB, MIB } from '#core/base/bytes.ts'
import { gatewayNat } from '#core/nat/gateway/index.ts'
import { Circuit, seekOver } from '#core/nat/gateway/relay/circuit-stream.ts'
import { STALL_TIMEOUT_MS } from '#core/nat/gateway/relay/pacing.ts'
import { Opened, Seek } from '#core/nat/nat.pb.ts'
import { DIAL_BACK, FIND_PEER, REGISTER } from '#core/nat/protocol.ts'
import { CIRCUIT_PROTOCOL } from '#core/transport/circuit-contract.ts'
import { Simulation } from '../sim/index.ts'

const never = new AbortController().signal

/** A leaf that takes every circuit, and counts what arrives on it. */
async function startSink(sim, gateways, options) {
  const leaf = await sim.startLeaf(gateways, options)
  const circuits = []
  leaf.engine.pool.handle(CIRCUIT_PROTOCOL, async (stream) => {
    const circuit = new Circuit(stream)
    const seen = { circuit, bytes: 0, ...(await circuit.receive(Seek, never)) }
    circuits.push(seen)
    circuit.send(Opened, {})
    circuit.listen({
      data(bytes) {
        seen.bytes += bytes.length
      },
      drain() {},
      end: () => circuit.end(),
      close() {},
    })
  })
  return { id: leaf.id, circuits }
}

function open(sim, node, gateway, seek) {
  const opening = async () => {
    const [connection] = await node.engine.pool.dial([gateway.address])
    const circuit = await seekOver(connection, seek, never)
    return { circuit, ...(await circuit.receive(Opened, never)) }
  }
  return sim.run(opening())
}

/** Writes as fast as the circuit takes it, up to `total`. */
function pour(circuit, total) {
  const poured = { bytes: 0 }
  const piece = new Uint8Array(64 * KIB)
  const drain = () => {
    for (let room = true; room && poured.bytes < total; poured.bytes += piece.length)
      room = circuit.write([piece])
  }
  circuit.listen({ data() {}, drain, end() {}, close() {} })
  drain()
  return poured
}

async function world(relayLimits) {
  const sim = new Simulation()
  const meter = { bytes: 0, circuits: 0 }
  const gateway = await sim.addGateway({ networkKey: false, nat: { relayLimits, meter } })
  const behind = async (host) => {
    const leaf = await sim.addLeaf([])
    leaf.transportLayer.host = host
    return leaf
  }
  return { sim, meter, gateway, behind, sink: await startSink(sim, gateway) }
}

describe('a closed gateway', () => {
  test('relays nothing for a stranger, and does not say who is joined', async () => {
    const sim = new Simulation()
    const gateway = await sim.addGateway({ networkKey: false, access: { token: 'secret' } })
    const sink = await startSink(sim, [], {
      gateways: `${gateway.address}/p2p/${gateway.id}`,
      token: 'secret',
    })
    const refusals = new Set()
    for (const seek of [{ peer: sink.id }, { peer: 'nobody' }]) {
      refusals.add((await open(sim, await sim.addLeaf([]), gateway, seek)).refusal)
    }
    expect([...refusals]).toEqual([expect.stringContaining('only for peers that it has admitted')])
    expect(sink.circuits).toEqual([])

    for (const method of [REGISTER, DIAL_BACK, FIND_PEER]) {
      const { engine } = await sim.addLeaf([])
      await sim.run(engine.pool.dial([gateway.address]))
      const asking = engine.wire.request(gateway.id, method, { peer: sink.id, listener: '/tcp/1' })
      await expect(sim.run(asking)).rejects.toMatchObject({ code: 'FORBIDDEN' })
    }
  })
})

describe('a circuit', () => {
  test('names the peer that really opened it', async () => {
    const { sim, gateway, sink } = await world()
    const leaf = await sim.startLeaf(gateway)
    await open(sim, leaf, gateway, { peer: sink.id, from: gateway.id })
    expect(sink.circuits).toMatchObject([{ from: leaf.id }])
  })

  test('goes on to the gateway that the other leaf has joined', async () => {
    const sim = new Simulation()
    const gateways = await sim.startGateways(4)
    const sink = await startSink(sim, gateways.slice(2))
    const leaf = await sim.startLeaf(gateways.slice(0, 2))
    await sim.clock.advance(5000)
    const { circuit } = await open(sim, leaf, gateways[0], { peer: sink.id })
    pour(circuit, MIB)
    await sim.clock.until(() => sink.circuits[0].bytes === MIB)
    expect(sink.circuits).toMatchObject([{ from: leaf.id }])
    expect(leaf.engine.pool.connections()).toHaveLength(2)
  })

  test('is not cut for its age or its size', async () => {
    const { sim, meter, gateway, sink } = await world()
    const { circuit } = await open(sim, await sim.startLeaf(gateway), gateway, { peer: sink.id })
    await sim.clock.advance(3 * 3600_000)
    pour(circuit, 64 * MIB)
    await sim.clock.until(() => sink.circuits[0].bytes === 64 * MIB)
    expect(meter.bytes).toBeGreaterThanOrEqual(64 * MIB)
    expect(meter.circuits).toBe(1)
    circuit.end()
    await sim.clock.until(() => meter.circuits === 0)
  })

  test('holds the sender back for a reader that stops, and ends if that lasts', async () => {
    const { sim, meter, gateway, sink } = await world()
    const { circuit } = await open(sim, await sim.startLeaf(gateway), gateway, { peer: sink.id })
    sink.circuits[0].circuit.pause()
    const poured = pour(circuit, 256 * MIB)
    await sim.clock.advance(STALL_TIMEOUT_MS / 2)
    expect(poured.bytes).toBeLessThan(20 * MIB)
    expect(meter.circuits).toBe(1)
    await sim.clock.advance(STALL_TIMEOUT_MS)
    expect(meter.circuits).toBe(0)
  })
})

describe('limits', () => {
  test('on circuits hold per peer, per IP address and in all, and free up', async () => {
    const { sim, gateway, behind, sink } = await world({ circuitsPerPeer: 2, circuitsPerIp: 3, circuits: 4 })
    const [a, neighbour, far] = [await behind('12.0.0.1'), await behind('12.0.0.1'), await behind('13.0.0.1')]
    const opened = []
    for (const leaf of [a, a, a, neighbour, neighbour, far, far]) {
      opened.push(await open(sim, leaf, gateway, { peer: sink.id }))
    }
    const limits = opened.map(({ refusal }) => /per peer|per IP|in all/.exec(refusal)?.[0] ?? refusal)
    expect(limits).toEqual(['', '', 'per peer', '', 'per IP', '', 'in all'])

    opened[0].circuit.abort(new Error('done'))
    await sim.clock.advance(1000)
    expect((await open(sim, a, gateway, { peer: sink.id })).refusal).toBe('')
  })

  test('on the rate slow a peer and an IP address, and nobody else', async () => {
    const { sim, gateway, behind, sink } = await world({
      bytesPerSecondPerPeer: '1MiB',
      bytesPerSecondPerIp: '1.5MiB',
    })
    const circuits = []
    for (const host of ['12.0.0.1', '12.0.0.1', '13.0.0.1']) {
      circuits.push((await open(sim, await behind(host), gateway, { peer: sink.id })).circuit)
    }
    for (const circuit of circuits) pour(circuit, 64 * MIB)
    await sim.clock.advance(20_000)
    const [first, second, alone] = sink.circuits.map(({ bytes }) => bytes / MIB / 21)
    expect(first + second).toBeCloseTo(1.5, 1)
    expect(alone).toBeCloseTo(1, 1)
  })

  test.each([{ circuits: 0 }, { circuitsPerPeer: '8' }, { bytesPerSecondPerIp: 'fast' }, { circuit: 1 }])(
    'that are %j are refused by name',
    (relayLimits) => expect(() => gatewayNat({ relayLimits })).toThrow(Object.keys(relayLimits)[0]),
  )
})
