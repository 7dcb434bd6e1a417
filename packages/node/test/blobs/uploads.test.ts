import { describe, expect, test } from 'vitest'
import { keyBytes } from '#core/base/keys.ts'
import { STAGE } from '#core/blobs/protocol.ts'
import { digest, joinedLeaf, seededBytes, startGateway, startLeaf, tempDir } from '../support/index.ts'
import { leafWithEngine } from './engines.ts'

const MIB = 1024 ** 2
const keysOf = (peer) => peer.cache.entries().map((it) => it.key)
const sent = (peer) => peer.status().traffic.gateway.sent
const TOO_LARGE = (advice) => ({ code: 'TOO_LARGE', message: expect.stringContaining(advice) })

/** A gateway of 4 MiB that is three quarters full. */
async function filledGateway(options = {}) {
  const gateway = await startGateway({ cache: 4 * MIB, quota: 0, dataDir: tempDir(), ...options })
  const leaf = await joinedLeaf(gateway)
  const keys = []
  for (const seed of [1, 2, 3]) keys.push(await leaf.put(seededBytes(MIB, seed)))
  return { gateway, leaf, keys }
}

describe('an upload', () => {
  test('of a stream that proves too large evicts nothing', async () => {
    const { gateway, leaf, keys } = await filledGateway()
    await expect(leaf.put(new Blob([seededBytes(5 * MIB, 4)]).stream())).rejects.toMatchObject(
      TOO_LARGE('--cache'),
    )
    expect(keysOf(gateway)).toEqual(keys)
  })

  test('that is aborted evicts nothing, and one as large as the cache allows still fits', async () => {
    const { gateway, leaf, keys } = await filledGateway()
    const bytes = seededBytes(3.875 * MIB, 4)
    const abort = new AbortController()
    const onProgress = (it) => it.bytes > 2 * MIB && abort.abort()
    async function* unfinished() {
      yield bytes
      await new Promise(() => {})
    }
    await expect(leaf.put(unfinished(), { signal: abort.signal, onProgress })).rejects.toThrow()
    expect(keysOf(gateway)).toEqual(keys)
    const key = await leaf.put(bytes)
    expect(keysOf(gateway)).toEqual([key])
  })

  test('never evicts a doc that has a subscriber', async () => {
    const gateway = await startGateway({ cache: 4 * MIB, quota: 0 })
    const [subscriber, writer] = [await joinedLeaf(gateway, { seed: false }), await joinedLeaf(gateway)]
    const doc = await subscriber.createDoc()
    for (const field of [1, 2, 3, 4, 5, 6]) await doc.update({ [field]: seededBytes(50_000, field) })
    await subscriber.flush()
    for (const seed of [1, 2]) await writer.put(seededBytes(3.5 * MIB, seed))
    await expect(writer.put(seededBytes(3.875 * MIB))).rejects.toMatchObject(TOO_LARGE('subscribers'))
    expect([doc.live, keysOf(gateway).includes(doc.key)]).toEqual([true, true])
    expect(Object.keys((await writer.openDoc(doc.key)).state)).toHaveLength(6)
  })

  test('larger than uploadSpace is refused, with the flag to raise', async () => {
    const { gateway, leaf, keys } = await filledGateway({ uploadSpace: '1.5MiB' })
    for (const data of [seededBytes(2 * MIB, 4), new Blob([seededBytes(2 * MIB, 4)]).stream()]) {
      await expect(leaf.put(data)).rejects.toMatchObject(TOO_LARGE('--upload-space'))
    }
    expect(keysOf(gateway)).toEqual(keys)
  })
})

describe('only what the gateway lacks is sent', () => {
  test.each([
    ['bytes', (bytes) => bytes, {}],
    [
      'a File that is too large to keep a copy of',
      (bytes) => new File([bytes], 'a'),
      { cache: { budget: MIB } },
    ],
  ])('of %s that it has', async (_, shape, options) => {
    const gateway = await startGateway()
    const bytes = seededBytes(4 * MIB)
    const key = await gateway.put(bytes)
    const leaf = await joinedLeaf(gateway, options)
    expect(await leaf.put(shape(bytes))).toBe(key)
    expect(sent(leaf)).toBeLessThan(20_000)
  })

  test('of a blob that it has cached a part of', async () => {
    const gateway = await startGateway()
    const bytes = seededBytes(4 * MIB)
    const writer = await joinedLeaf(gateway)
    const key = await writer.put(bytes, { pin: false })
    await gateway.forget(key)
    await expect.poll(() => gateway.get(key, { end: 3 * MIB }).then(Boolean, () => false)).toBe(true)
    const before = sent(writer)
    await writer.put(bytes)
    expect(sent(writer) - before).toBeLessThan(1.1 * MIB)
    await writer.stop()
    expect(digest(await gateway.get(key))).toBe(digest(bytes))
  })

  test.each([
    ['has gone', true, 1],
    ['is still there, which keeps its chunks to itself', false, 4],
  ])('of an upload begun by a writer that %s', async (_, leaves, sentMib) => {
    const gateway = await startGateway()
    const bytes = seededBytes(4 * MIB)
    const upload = keyBytes(await (await startLeaf()).put(bytes)).slice(0, 16)
    const { peer, engine } = await leafWithEngine(gateway)
    for (let chunk = 0; chunk < 12; chunk++) {
      const data = bytes.slice((chunk * MIB) / 4, ((chunk + 1) * MIB) / 4)
      await engine.wire.request(gateway.id, STAGE, { upload, chunk, data, size: bytes.length })
    }
    if (leaves) {
      await peer.stop()
      await expect.poll(() => gateway.network.connections(peer.id)).toEqual([])
    }
    const second = await joinedLeaf(gateway, { seed: false })
    expect(digest(await gateway.get(await second.put(bytes)))).toBe(digest(bytes))
    expect(sent(second) / MIB).toBeCloseTo(sentMib, 1)
  })
})
