import { expect, test } from 'vitest'
import { createPool } from '#core/pool/index.ts'
import { readSettings } from '#core/settings.ts'
import { nodePlatform } from '../../src/platform.ts'
import { leafWithEngine } from '../blobs/engines.ts'
import { defer, startGateway, startLeaf } from '../support/index.ts'
import fixtures from './format-1.json' with { type: 'json' }

// The fixtures were worked out from docs/internals/wire.md, not recorded from this code. The keys must never change.

test('the same bytes give the keys that they gave in format 1', async () => {
  const peer = await startLeaf()
  for (const [size, key] of Object.entries(fixtures.blobKeys)) {
    expect(await peer.put(Uint8Array.from({ length: Number(size) }, (_, i) => i % 251))).toBe(key)
  }
})

/** A connection with no wire layer on it, so that the test writes the frames itself. */
async function bareConnection(gateway) {
  const { engine } = await leafWithEngine()
  const settings = readSettings({ transports: ['websocket'] })
  const { log } = engine.context
  const transportLayer = await nodePlatform().openTransport({
    settings,
    log,
    records: engine.cache.records,
    iceServers: () => [],
  })
  const pool = createPool({
    context: engine.context,
    transportLayer,
    options: settings.pool,
    isGateway: () => true,
  })
  defer(() => pool.stop())
  await pool.start()
  return (await pool.dial([gateway.multiaddrs[0]]))[0]
}

test('a gateway answers frames as the manual says', async () => {
  const connection = await bareConnection(await startGateway())
  const stream = await connection.openStream('/seedmesh/small/1.0.0', new AbortController().signal)
  let received = Buffer.alloc(0)
  let onFrame = () => {}
  const data = (bytes) => {
    received = Buffer.concat([received, bytes])
    while (received.length >= 12 && received.length >= 12 + received.readUInt32BE(0)) {
      const frame = received.subarray(0, 12 + received.readUInt32BE(0))
      received = received.subarray(frame.length)
      const isProgress = frame[10] === 5
      if (!isProgress) onFrame(frame)
    }
  }
  stream.listen({ data, drain() {}, end() {}, close() {} })
  for (const { name, request, reply, error } of fixtures.exchanges) {
    const answer = await new Promise((resolve) => {
      onFrame = resolve
      stream.write([Buffer.from(request, 'hex')])
    })
    if (reply) expect(answer.toString('hex'), name).toBe(reply)
    else expect([answer[10], answer.subarray(12).toString().split(' ')[0]], name).toEqual([3, error])
  }
})
