import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { STAGE } from '#core/blobs/protocol.ts'
import {
  digest,
  freePort,
  nextEvent,
  seededBytes,
  startGateway,
  startLeaf,
  tempDir,
  uploadBytesAt,
} from '../support/index.ts'
import { leafWithEngine } from './engines.ts'

const MIB = 1024 ** 2
const keysOf = (peer) => peer.cache.entries().map((it) => it.key)
const putThree = async (peer) => [
  await peer.put(seededBytes(MIB, 1)),
  await peer.put(seededBytes(MIB, 2)),
  await peer.put(seededBytes(MIB, 3)),
]

/** Flips a byte in every large file under a data directory. */
function damage(directory) {
  const bodies = readdirSync(directory, { recursive: true })
    .map((name) => join(directory, name))
    .filter((path) => statSync(path).size >= MIB)
  expect(bodies).not.toEqual([])
  for (const path of bodies) {
    const bytes = readFileSync(path)
    bytes[MIB / 2 + 1000] ^= 1
    writeFileSync(path, bytes)
  }
}

describe('the cache of a leaf', () => {
  test('on disk, gives whole bytes to readers that share a fetch and read at different paces', async () => {
    const bytes = seededBytes(3 * MIB, 1)
    const gateway = await startGateway({ dataDir: tempDir() })
    const key = await gateway.put(bytes)
    const peer = await startLeaf(gateway, { storage: tempDir() })
    const slowly = async () => {
      const pieces = []
      for await (const piece of peer.stream(key)) {
        pieces.push(piece)
        await sleep(5)
      }
      return Buffer.concat(pieces)
    }
    const results = await Promise.all([peer.get(key), slowly(), peer.get(key)])
    results.push(await peer.get(key), await gateway.get(key))
    expect(results.map(digest)).toEqual(Array(5).fill(digest(bytes)))
  })

  test('evicts what was read least recently, and says so', async () => {
    const gateway = await startGateway()
    const [a, b, c] = await putThree(gateway)
    const peer = await startLeaf(gateway, { cache: { budget: 2.5 * MIB } })
    const evicted = []
    peer.on('evict', ({ key }) => evicted.push(key))
    for (const key of [a, b, a]) await peer.get(key)
    await peer.stat(b)
    await peer.get(c)
    expect(evicted).toEqual([b])
    expect(keysOf(peer)).toEqual([a, c])
    expect(peer.status().cache.used).toBe(peer.cache.entries().reduce((sum, it) => sum + it.bytes, 0))
  })

  test('keeps what is pinned until it is unpinned or forgotten', async () => {
    const gateway = await startGateway()
    const [a, b, c] = await putThree(gateway)
    const peer = await startLeaf(gateway, { cache: { budget: 2.5 * MIB } })
    await Promise.all([peer.pin(a), peer.pin(a), peer.pin(b)])
    await expect(peer.pin(c)).rejects.toMatchObject({ code: 'BUDGET_EXCEEDED' })
    expect(await peer.get(c)).toHaveLength(MIB)
    expect(peer.cache.entries().map((it) => it.pinned)).toEqual([true, true])
    await peer.unpin(a)
    await peer.get(c)
    expect(keysOf(peer)).toEqual([c, b])
    await peer.forget(b)
    expect(keysOf(peer)).toEqual([c])
  })

  test('refuses a local put that does not fit, and loses none that did', async () => {
    const peer = await startLeaf([], { cache: { budget: 1.5 * MIB } })
    const key = await peer.put(seededBytes(MIB))
    for (const data of [seededBytes(MIB, 2), new Blob([seededBytes(MIB, 2)]).stream()]) {
      await expect(peer.put(data)).rejects.toMatchObject({ code: 'BUDGET_EXCEEDED' })
    }
    expect(await peer.put(seededBytes(MIB))).toBe(key)
    expect(digest(await peer.get(key))).toBe(digest(seededBytes(MIB)))
    await expect(peer.flush()).rejects.toMatchObject({ code: 'OFFLINE' })
  })

  test('notices a damaged chunk, and fetches just that one again', async () => {
    const gateway = await startGateway()
    const storage = await tempDir()
    const data = seededBytes(2 * MIB)
    const first = await startLeaf(gateway, { storage })
    const key = await first.put(data)
    await first.stop()
    damage(storage)
    const second = await startLeaf(gateway, { storage })
    expect(digest(await second.get(key))).toBe(digest(data))
    expect(second.status().traffic.gateway.received).toBeGreaterThan(MIB / 4)
    expect(second.status().traffic.gateway.received).toBeLessThan(MIB / 2)
    await gateway.stop()
    expect(digest(await second.get(key))).toBe(digest(data))
  })

  test('tells the app when a smaller budget cannot hold what is pinned', async () => {
    const storage = await tempDir()
    const first = await startLeaf([], { storage })
    await first.pin(await first.put(seededBytes(MIB)))
    await first.stop()
    const second = await startLeaf([], { storage, cache: { budget: 1000 } })
    expect(await nextEvent(second, 'error')).toMatchObject({ error: { code: 'BUDGET_EXCEEDED' } })
    expect(keysOf(second)).toHaveLength(1)
  })
})

describe('a write that no gateway has acknowledged', () => {
  test('survives a restart, and goes out by itself', async () => {
    const [port, storage] = [await freePort(), await tempDir()]
    const first = await startLeaf(`127.0.0.1:${port}`, { storage })
    const keys = [
      await first.put('note', { wait: 'local' }),
      await first.put(seededBytes(MIB), { wait: 'local' }),
    ]
    await expect(first.flush({ timeoutMs: 50 })).rejects.toMatchObject({ code: 'OFFLINE' })
    await first.stop()
    const gateway = await startGateway({ port })
    await startLeaf(gateway, { storage })
    await expect.poll(() => keysOf(gateway).sort(), { timeout: 20_000 }).toEqual(keys.sort())
  })

  test('is still sent after its put has given up as OFFLINE', async () => {
    const port = await freePort()
    const peer = await startLeaf(`127.0.0.1:${port}`)
    await expect(peer.put('patient', { timeoutMs: 200 })).rejects.toMatchObject({ code: 'OFFLINE' })
    const gateway = await startGateway({ port })
    await peer.flush()
    expect(keysOf(gateway)).toEqual(keysOf(peer))
    expect(keysOf(gateway)).toHaveLength(1)
  })

  test('fails flush, and stays protected, while the gateway refuses it', async () => {
    const gateway = await startGateway({ cache: '1MiB', quota: 0 })
    const peer = await startLeaf(gateway, { cache: { budget: 3 * MIB } })
    const reported = nextEvent(peer, 'error')
    peer.on('error', () => {})
    const large = await peer.put(seededBytes(2 * MIB), { wait: 'local' })
    const small = await peer.put('fits', { wait: 'local' })
    await expect(peer.flush()).rejects.toMatchObject({ code: 'TOO_LARGE' })
    expect(await reported).toMatchObject({ key: large, error: { code: 'TOO_LARGE' } })
    expect(keysOf(gateway)).toEqual([small])
    await expect(peer.put(seededBytes(2 * MIB, 2), { wait: 'local' })).rejects.toMatchObject({
      code: 'BUDGET_EXCEEDED',
    })
    await peer.forget(large)
    await peer.flush()
  })

  test('is flushed by stop', async () => {
    const gateway = await startGateway()
    const { peer } = await leafWithEngine(gateway)
    const key = await peer.put('last words', { wait: 'local' })
    await peer.stop()
    expect(keysOf(gateway)).toEqual([key])
  })
})

describe('a gateway', () => {
  test.each([
    ['cached', { pin: false }, 'dropped a damaged part of a stored blob'],
    ['kept', {}, 'read a damaged part of a kept blob'],
  ])('never serves its damaged %s copy, and gets the chunk back from a leaf', async (_, options, warning) => {
    const [port, dataDir] = [await freePort(), await tempDir()]
    const data = seededBytes(2 * MIB)
    const first = await startGateway({ port, dataDir })
    const { peer: writer, engine } = await leafWithEngine(first)
    const key = await writer.put(data, options)
    await first.stop()
    damage(dataDir)
    const second = await startGateway({ port, dataDir })
    await engine.gateways.whenJoined(engine.context.stopping)
    await engine.routing.announced(engine.context.stopping)
    expect(digest(await (await startLeaf(second)).get(key))).toBe(digest(data))
    expect(second.logs.map((it) => it.msg)).toContain(warning)
  })

  test('refuses chunks that can be part of no blob', async () => {
    const gateway = await startGateway()
    const { engine } = await leafWithEngine(gateway)
    const good = { upload: new Uint8Array(16), chunk: 0, data: Uint8Array.of(1) }
    for (const bad of [
      { upload: new Uint8Array(3) },
      { chunk: 65_536 },
      { data: new Uint8Array(0) },
      { data: new Uint8Array(MIB / 4 + 1) },
    ]) {
      await expect(engine.wire.request(gateway.id, STAGE, { ...good, ...bad })).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
      })
    }
    expect(await uploadBytesAt(gateway)).toBe(0)
  })
})
