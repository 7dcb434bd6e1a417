import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { makeHls } from '../../scripts/test/video.mjs'
import { expect, lacks, test } from '../support/fixtures.ts'
import { follow } from './reader.ts'

test('the guide to peer delivery for an HLS site', async ({ openPage, tempDir, defer }) => {
  test.skip(...lacks('namespace', 'ffmpeg'))
  const project = await follow('hls', { tempDir, defer })
  const videos = join(project.folder, 'public/videos')
  mkdirSync(videos, { recursive: true })
  makeHls(videos, 6)
  await Promise.all([
    project.start(/http:\/\/localhost:4001/),
    project.start(/Local: +http:\/\/localhost:5173/),
  ])
  const page = await openPage({ url: 'http://localhost:5173' })
  await page.waitForFunction(() => player.currentTime > 0.2)
  // Only segments that the gateway has vouched for are cached.
  await page.waitForFunction(() => peer.cache.entries().length > 0)
  await expect(page.locator('#shared')).toContainText('MB from other viewers')
})
