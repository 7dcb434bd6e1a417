// A data directory that the first release wrote is opened by this version, and never again by that one.
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { snapshot } from '../disk-store/places.ts'
import { digest, released, seededBytes, startGateway, tempDir } from '../support/index.ts'

const startReleasedGateway = (options) => startGateway(options, released('0.1').createGateway)
const pinnedOn = (gateway) => gateway.cache.entries().flatMap(({ key, pinned }) => (pinned ? [key] : []))

test('its data and both kinds of pin carry over, and the release then refuses it untouched', async ({
  skip,
}) => {
  skip(...lacks('released'))
  const dataDir = tempDir()
  const first = await startReleasedGateway({ dataDir })
  const bytes = seededBytes(600_000)
  const [named, dropped, own] = [await first.put(bytes), await first.put('dropped'), await first.put('own')]
  await first.pin(own)
  await first.stop()
  const old = await startReleasedGateway({ dataDir, pin: [named, dropped] })
  await expect.poll(() => pinnedOn(old), { timeout: 30_000 }).toHaveLength(3)
  await expect(startGateway({ dataDir })).rejects.toThrow(/in use/)
  await old.stop()

  const upgraded = await startGateway({ dataDir, pin: named })
  expect([upgraded.id, pinnedOn(upgraded).sort()]).toEqual([old.id, [named, own].sort()])
  expect(digest(await upgraded.get(named))).toBe(digest(bytes))
  await upgraded.pin(dropped)
  await upgraded.stop()

  const before = await snapshot(dataDir)
  await expect(startReleasedGateway({ dataDir })).rejects.toThrow(/newer Seedmesh \(format 3/)
  expect(await snapshot(dataDir)).toEqual(before)
  expect(pinnedOn(await startGateway({ dataDir })).sort()).toEqual([dropped, own].sort())
})
