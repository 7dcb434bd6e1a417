// The relay's bounds on standard circuits. core/test/nat/relay.test.ts has the rest, on a simulated clock.

import { peerIdFromString } from '@libp2p/peer-id'
import { expect, test, vi } from 'vitest'
import { KIB, MIB } from '#core/base/bytes.ts'
import { HOP_PROTOCOL, STOP_PROTOCOL } from '#core/transport/circuit-contract.ts'
import { leafWithEngine } from '../blobs/engines.ts'
import { startGateway } from '../support/index.ts'

const RELAY_ONLY = { transports: ['websocket', 'relay'] }

async function metric(gateway, name) {
  const text = await (await fetch(`${gateway.url}/metrics`)).text()
  return Number(new RegExp(`^${name} (.*)`, 'm').exec(text)[1])
}

test('a sender is held back for a reader that stops, loses nothing, and is counted', async () => {
  const gateway = await startGateway()
  const [{ engine: sender }, { engine: reader }] = await Promise.all(
    [0, 1].map(() => leafWithEngine(gateway, RELAY_ONLY)),
  )
  const { stopping } = sender.context
  await Promise.all([sender, reader].map(({ gateways }) => gateways.whenJoined(stopping)))
  const offered = Promise.withResolvers()
  reader.pool.handle(STOP_PROTOCOL, (stream) => {
    // StopMessage { type: STATUS, status: OK }, after its length.
    stream.write([Uint8Array.of(4, 0x08, 1, 0x20, 100)])
    stream.pause()
    offered.resolve(stream)
  })
  const hop = await sender.pool.pick(gateway.id).openStream(HOP_PROTOCOL, stopping)
  // HopMessage { type: CONNECT, peer: { id } }, after its length.
  const id = peerIdFromString(reader.context.id).toMultihash().bytes
  hop.write([Uint8Array.of(id.length + 6, 0x08, 1, 0x12, id.length + 2, 0x0a, id.length), id])

  const TOTAL = 64 * MIB
  let poured = 0
  const pour = () => {
    for (let room = true; room && poured < TOTAL; poured += 64 * KIB)
      room = hop.write([new Uint8Array(64 * KIB)])
  }
  hop.listen({ data: pour, drain: pour, end() {}, close() {} })
  const stop = await offered.promise
  // It has stopped when a request, which travels behind all that was sent, sees nothing more leave.
  await vi.waitUntil(async () => {
    const before = poured
    await Promise.all([sender, reader].map(({ nat }) => nat.diagnose(stopping)))
    return poured === before && poured > 8 * MIB
  }, 30_000)
  expect(poured).toBeLessThan(20 * MIB)
  expect(await metric(gateway, 'seedmesh_relay_circuits')).toBe(1)

  let received = 0
  const data = ({ length }) => {
    received += length
  }
  stop.listen({ data, drain() {}, end() {}, close() {} })
  stop.resume()
  await vi.waitUntil(() => received >= TOTAL, 50_000)
  expect(await metric(gateway, 'seedmesh_relayed_bytes_total')).toBe(TOTAL)
  hop.abort(new Error('done'))
  await vi.waitUntil(async () => (await metric(gateway, 'seedmesh_relay_circuits')) === 0, 30_000)
})
