// What is kept is in the archive, and the cache only stands in front of it.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { COMMIT } from '#core/blobs/protocol.ts'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { digest, joinedLeaf, released, seededBytes, startGateway, tempDir } from '../support/index.ts'
import { leafWithEngine } from './engines.ts'

const MIB = 1024 ** 2
const SMALL = { cache: { budget: MIB }, pinSpace: '100MiB', quota: '100MiB' }
const FORGETFUL = { cache: { budget: 0 }, direct: false }
const PIN = { pin: 'remote' }
const CACHED = { pin: false }
const NOTE = { name: 'note', writers: 'anyone' }

async function crowdOut(gateway) {
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  for (let seed = 100; seed < 106; seed++) await leaf.put(seededBytes(250_000, seed), CACHED)
}

const filesWith = (directory, text) =>
  readdirSync(directory, { recursive: true })
    .map((name) => join(directory, name))
    .filter(
      (path) => statSync(path).isFile() && !/LOCK|in-use/.test(path) && readFileSync(path).includes(text),
    )

test('kept blobs may be larger than the cache, evict nothing, and outlast eviction and a restart', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ ...SMALL, dataDir })
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  const cached = await leaf.put('only cached', CACHED)
  const data = [
    seededBytes(5 * MIB, 1),
    seededBytes(3 * MIB, 2),
    seededBytes(3 * MIB, 3),
    seededBytes(100, 4),
  ]
  const keys = [
    await leaf.put(data[0], PIN),
    await leaf.put(new Blob([data[1]]).stream(), PIN),
    await gateway.put(data[2], PIN),
    await leaf.put(data[3], PIN),
  ]
  expect(await leaf.get(cached)).toHaveLength(11)
  await crowdOut(gateway)
  await expect(leaf.get(cached)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await gateway.stop()

  const restarted = await startGateway({ ...SMALL, dataDir })
  const reader = await joinedLeaf(restarted, FORGETFUL)
  for (const [at, key] of keys.entries()) expect(digest(await reader.get(key))).toBe(digest(data[at]))
  expect(restarted.status().cache.used).toBeLessThanOrEqual(MIB)
})

test('each home takes a blob that is larger than its cache into its own archive', async () => {
  const options = { ...SMALL, networkKey: 'a key for the tests only' }
  const first = await startGateway(options)
  const second = await startGateway({ ...options, join: [first.url] })
  const bytes = seededBytes(3 * MIB)
  const key = await (await joinedLeaf(second, FORGETFUL)).put(bytes, PIN)
  await second.stop()
  expect(digest(await first.get(key))).toBe(digest(bytes))
})

test('with its last pin gone, a blob is a cached copy if it fits', async () => {
  const gateway = await startGateway(SMALL)
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  const [fits, large] = [await leaf.put(seededBytes(400_000), PIN), await leaf.put(seededBytes(2 * MIB), PIN)]
  for (const key of [fits, large]) await leaf.unpin(key, { remote: true })
  await expect.poll(() => gateway.cache.entries()).toMatchObject([{ key: fits, pinned: false }])
  expect(await leaf.get(fits)).toHaveLength(400_000)
})

test('a stream that passes its quota leaves nothing in the archive', async () => {
  const gateway = await startGateway({ ...SMALL, quota: '2MiB' })
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  const put = leaf.put(new Blob([seededBytes(4 * MIB)]).stream(), PIN)
  await expect(put).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' })
  await expect.poll(() => gateway.cache.entries()).toEqual([])
})

test('what writers who have gone left unfinished is dropped once it passes the upload space', async () => {
  const gateway = await startGateway(SMALL)
  const bytes = seededBytes(3 * MIB)
  const { peer, engine } = await leafWithEngine(gateway, FORGETFUL)
  // It sends all the chunks, and is gone before its second commit.
  const { request } = engine.wire
  const stalled = Promise.withResolvers()
  let commits = 0
  engine.wire.request = (peerId, method, ...rest) =>
    method === COMMIT && ++commits === 2 ? new Promise(stalled.resolve) : request(peerId, method, ...rest)
  peer.put(bytes, PIN).catch(() => {})
  await stalled.promise
  engine.wire.request = () => new Promise(() => {})
  await engine.stop()
  await expect.poll(() => gateway.network.connections(peer.id)).toEqual([])

  const leaf = await joinedLeaf(gateway, FORGETFUL)
  await leaf.put(seededBytes(100_000, 2), PIN)
  await leaf.put(bytes, PIN)
  expect(leaf.status().traffic.gateway.sent).toBeGreaterThan(3 * MIB)
})

test('a kept blob that the disk has damaged is never served, and a put of the same bytes mends it', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ ...SMALL, dataDir })
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  const bytes = seededBytes(3 * MIB)
  const key = await leaf.put(bytes, PIN)
  const sample = Buffer.from(bytes.subarray(MIB, MIB + 32))
  const [path] = filesWith(dataDir, sample)
  const stored = readFileSync(path)
  stored[stored.indexOf(sample)] ^= 1
  writeFileSync(path, stored)
  await expect(leaf.get(key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await leaf.put(bytes, PIN)
  expect(digest(await leaf.get(key))).toBe(digest(bytes))
})

test('a block leaves none of the bytes on the disk', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ ...SMALL, dataDir })
  const leaf = await joinedLeaf(gateway, FORGETFUL)
  await leaf.put('a bystander', PIN)
  const keys = [await leaf.put('unlawful and kept', PIN), await leaf.put('unlawful and cached', CACHED)]
  expect(filesWith(dataDir, 'unlawful').length).toBeGreaterThan(1)
  for (const key of keys) await gateway.block(key, { force: true })
  expect(filesWith(dataDir, 'unlawful')).toEqual([])
  expect(filesWith(dataDir, 'a bystander')).not.toEqual([])
})

test("release 0.2's pins move into the archive, and its cached docs and logs are kept too", async ({
  skip,
}) => {
  skip(...lacks('released'))
  const dataDir = tempDir()
  const { createGateway, createPeer } = released('0.2')
  const old = await startGateway({ dataDir }, createGateway)
  const writer = await joinedLeaf(old, { direct: false }, createPeer)
  const bytes = seededBytes(3 * MIB)
  const [pinned, cached] = [await writer.put(bytes, PIN), await writer.put('only cached')]
  await (await writer.openDoc(NOTE)).update({ text: 'never pinned' })
  await (await writer.openLog(NOTE)).append('first')
  await writer.flush()
  await Promise.all([writer.stop(), old.stop()])

  const gateway = await startGateway({ ...SMALL, dataDir })
  await crowdOut(gateway)
  const reader = await joinedLeaf(gateway, { direct: false })
  expect(digest(await reader.get(pinned))).toBe(digest(bytes))
  expect((await reader.openDoc(NOTE)).state).toEqual({ text: 'never pinned' })
  expect((await reader.openLog(NOTE)).entries).toMatchObject([{ value: 'first' }])
  await expect(reader.get(cached)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})
