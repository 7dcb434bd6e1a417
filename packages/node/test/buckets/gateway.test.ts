import { statfsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { joinedLeaf, startGateway, tempDir } from '../support/index.ts'

const quotaAt = async (options) => (await (await joinedLeaf(await startGateway(options))).remotePins()).quota

test('by default a user may keep a tenth of most of the disk', async () => {
  const dataDir = tempDir()
  const { blocks, bsize } = statfsSync(dataDir)
  expect((await quotaAt({ dataDir: `${dataDir}/new`, cache: '1MB' })) / (blocks * bsize)).toBeCloseTo(0.09)
  expect(await quotaAt({ pinSpace: '50MB', cache: '1MB' })).toBe(5_000_000)
})

test('a gateway with no data directory warns that it keeps nothing', async () => {
  const warning = expect.objectContaining({ level: 'warn', msg: expect.stringContaining('keeps nothing') })
  expect((await startGateway()).logs).toContainEqual(warning)
  expect((await startGateway({ dataDir: tempDir() })).logs).not.toContainEqual(warning)
})
