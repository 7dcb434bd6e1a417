import { expect, test } from 'vitest'
import {
  digest,
  joinedLeaf,
  seededBytes,
  startGateway as startAnyGateway,
  startLeaf,
  tempDir,
} from '../../support/index.ts'

const PATIENTLY = { timeout: 30_000, interval: 20 }
/** Its users pin nothing, so that what it has pinned is the option's or the app's. */
const startGateway = (options) => startAnyGateway({ quota: 0, ...options })
const pinnedOn = (gateway) => gateway.cache.entries().flatMap(({ key, pinned }) => (pinned ? [key] : []))

test('a pinned key is sought until it turns up, and then outlasts any traffic', async () => {
  const bytes = seededBytes(300_000)
  const key = await (await startLeaf()).put(bytes)
  const gateway = await startGateway({ cache: '1MB', pin: ` ${key.toUpperCase()}/` })
  await expect
    .poll(() => gateway.logs, PATIENTLY)
    .toContainEqual(expect.objectContaining({ key, reason: 'NOT_FOUND' }))

  const leaf = await joinedLeaf(gateway, { cache: { budget: 0 } })
  await leaf.put(bytes)
  for (let seed = 2; seed < 8; seed++) await leaf.put(seededBytes(300_000, seed))
  expect(pinnedOn(gateway)).toEqual([key])
  expect(digest(await leaf.get(key))).toBe(digest(bytes))
})

test('a pinned doc is fetched from another gateway, and kept current', async () => {
  const networkKey = 'a key that both gateways have'
  const first = await startGateway({ networkKey })
  const writer = await joinedLeaf(first)
  const doc = await writer.createDoc({ writers: 'anyone' })
  await doc.update({ title: 'before' })
  await writer.flush()

  const dataDir = tempDir()
  const second = await startGateway({ networkKey, join: first.url, pin: doc.key, dataDir })
  await expect.poll(() => pinnedOn(second), PATIENTLY).toEqual([doc.key])
  await doc.update({ title: 'after' })
  await writer.flush()
  await writer.stop()
  await first.stop()
  await second.stop()

  const alone = await startGateway({ dataDir, pin: doc.key })
  expect((await (await joinedLeaf(alone)).openDoc(doc.key)).state).toEqual({ title: 'after' })
})

test("a key that is no longer named is unpinned but not dropped, and the app's own pins stay", async () => {
  const dataDir = tempDir()
  const first = await startGateway({ dataDir })
  const [kept, released, own] = await Promise.all(['kept', 'released', 'own'].map((text) => first.put(text)))
  await first.pin(own)
  await first.stop()
  const second = await startGateway({ dataDir, pin: [kept, released] })
  await expect.poll(() => pinnedOn(second), PATIENTLY).toHaveLength(3)
  await second.stop()

  const third = await startGateway({ dataDir, pin: kept })
  expect(pinnedOn(third).sort()).toEqual([kept, own].sort())
  expect(await third.get(released)).toHaveLength(8)
})

test.each([
  ['blob', (gateway) => gateway.put('kept twice')],
  ['doc', async (gateway) => (await gateway.createDoc()).key],
])("the option's pin and the app's pin of one %s each end alone", async (_, make) => {
  const dataDir = tempDir()
  const first = await startGateway({ dataDir })
  const key = await make(first)
  await first.stop()
  const second = await startGateway({ dataDir, pin: key })
  await expect.poll(() => pinnedOn(second), PATIENTLY).toEqual([key])
  await second.unpin(key)
  expect(pinnedOn(second)).toEqual([key])
  await second.pin(key)
  await second.stop()

  const third = await startGateway({ dataDir })
  expect(pinnedOn(third)).toEqual([key])
  await third.unpin(key)
  expect(pinnedOn(third)).toEqual([])
})

test('a named doc that cannot fit is reported, and leaves the cache to other keys', async () => {
  const networkKey = 'a key that both gateways have'
  const first = await startGateway({ networkKey })
  const doc = await first.createDoc()
  for (const seed of [1, 2, 3]) await doc.update({ [seed]: seededBytes(50_000, seed) })
  await first.flush()
  const small = await startGateway({ networkKey, join: first.url, pin: doc.key, cache: '100KB' })
  await expect
    .poll(() => small.logs, PATIENTLY)
    .toContainEqual(expect.objectContaining({ key: doc.key, reason: 'BUDGET_EXCEEDED' }))
  // Each new attempt has the doc open for a moment.
  const fits = () =>
    small.put('fits', { pin: false }).then(
      () => true,
      () => false,
    )
  await expect.poll(fits, PATIENTLY).toBe(true)
})
