import { once } from 'node:events'
import { connect } from 'node:net'
import { expect, test } from 'vitest'
import WebSocket from 'ws'
import { concat, utf8 } from '#core/base/bytes.ts'
import { DIAL_BACK } from '#core/nat/protocol.ts'
import { APP_PROTOCOL, encodeFrame, FRAME } from '#core/pool/app/frames.ts'
import { CONTROL_PROTOCOL } from '#core/pool/connection/control-stream.ts'
import { CIRCUIT_PROTOCOL } from '#core/transport/circuit-contract.ts'
import { PROTOCOLS } from '#core/wire/channel.ts'
import { encodeHeader, FrameType } from '#core/wire/frames.ts'
import { anyBody, damaged, METHODS, noise } from '../../../core/test/fuzz/garbage.ts'
import { runs, SEED, TIMEOUT_MS } from '../../../core/test/fuzz/runs.ts'
import { Chance } from '../../../core/test/sim/chance.ts'
import { leafWithEngine } from '../blobs/engines.ts'
import { ECHO, serveEcho } from '../nat/echo.ts'
import { startPool } from '../pool/pools.ts'
import { digest, seededBytes, startGateway, startLeaf } from '../support/index.ts'

// An uncaught error in the gateway or the leaf, which run in this process, fails the test.

const OPENINGS = [
  'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n',
  'GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n',
  '\x13/multistream/1.0.0\n\x07/noise\n\x00\x20aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa',
  '\x16\x03\x01\x00\x05hello',
].map(utf8)
// A dial-back would have the gateway dial a port that this test has not opened.
const SENT_METHODS = METHODS.filter((method) => method !== DIAL_BACK)

/** A gateway and a listening leaf that hold one blob, and a check that both are as they were. */
async function startTargets() {
  const gateway = await startGateway()
  const transports = ['websocket', 'tcp']
  const { peer, engine } = await leafWithEngine(gateway, { transports, listen: '/ip4/127.0.0.1/tcp/0' })
  serveEcho(gateway)
  serveEcho(peer)
  const bytes = seededBytes(300_000)
  const key = await peer.put(bytes)
  const stored = () =>
    [gateway, peer].map((it) => it.cache.entries().map((entry) => [entry.key, entry.bytes]))
  // Without the warning that it keeps nothing.
  gateway.logs.length = 0
  const before = stored()
  const [leafAddress] = engine.transportLayer.listenAddresses()
  async function expectUnharmed() {
    const repeat = `Repeat with FUZZ_SEED=${SEED}`
    expect(stored(), repeat).toEqual(before)
    expect(
      gateway.logs.filter((it) => it.level === 'warn'),
      repeat,
    ).toEqual([])
    const reader = await startLeaf(gateway, { transports })
    expect(digest(await reader.get(key)), repeat).toBe(digest(bytes))
    await reader.network.dial(leafAddress)
    expect(peer.status().online, repeat).toBe(true)
  }
  return { gateway, key, leafAddress, expectUnharmed }
}

test(
  'garbage in place of a handshake harms neither a gateway nor a leaf',
  async () => {
    const { gateway, leafAddress, expectUnharmed } = await startTargets()
    const chance = new Chance(SEED)
    const garbage = () => concat([damaged(chance, chance.pick(OPENINGS)), noise(chance)])
    for (let run = runs(25, 200); run > 0; run--) {
      for (const port of [gateway.port, Number(leafAddress.split('/')[4])]) {
        const socket = connect(port, '127.0.0.1').on('error', () => {})
        await new Promise((resolve) => socket.resume().end(garbage()).on('close', resolve))
      }
      const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}`).on('error', () => {})
      await once(socket, 'open')
      socket.send(garbage(), { binary: chance.random() < 0.8 })
      socket.close()
      await new Promise((resolve) => socket.on('close', resolve))
    }
    await expectUnharmed()
  },
  TIMEOUT_MS,
)

test(
  'garbage on every stream of an open connection harms neither a gateway nor a leaf',
  async () => {
    const { gateway, key, leafAddress, expectUnharmed } = await startTargets()
    const chance = new Chance(SEED)
    const frame = () => {
      const method = chance.pick(SENT_METHODS)
      const body = anyBody(chance, method.request, [[/^key$/, [key]]])
      const type = chance.random() < 0.7 ? FrameType.request : chance.below(8)
      return concat([
        encodeHeader({ type, id: chance.below(50), method: method.id, length: body.length }),
        body,
      ])
    }
    const appFrame = () => {
      const type = chance.below(8)
      return encodeFrame(type, type < FRAME.accept ? noise(chance) : chance.pick([0, 1, 2 ** 32 - 1]))
    }
    const { pool } = await startPool()
    const { signal } = new AbortController()
    let answeredBytes = 0

    for (let run = runs(6, 1000); run > 0; run--) {
      const [connection] = await pool.dial([run % 2 ? gateway.multiaddrs[0] : leafAddress])
      const protocols = [...Object.values(PROTOCOLS), CIRCUIT_PROTOCOL, CONTROL_PROTOCOL, APP_PROTOCOL]
      const streams = await Promise.all(
        protocols.map((it) => connection.openStream(it, signal).catch(() => {})),
      )
      const answered = Promise.withResolvers()
      for (const [index, stream] of streams.entries()) {
        const data = (bytes) => {
          answeredBytes += bytes.length
          if (index === 0) answered.resolve()
        }
        stream?.listen({ data, drain() {}, end() {}, close: () => index === 0 && answered.resolve() })
        const next = protocols[index] === APP_PROTOCOL ? appFrame : frame
        if (next === appFrame) stream?.write([encodeFrame(FRAME.open, utf8(ECHO))])
        stream?.write([...Array.from({ length: 40 }, next), damaged(chance, next()), noise(chance)])
      }
      await answered.promise
      await connection.close()
    }
    expect(answeredBytes).toBeGreaterThan(0)
    await expectUnharmed()
  },
  TIMEOUT_MS,
)
