// Stock hls.js with seedmesh/hls, in Chromium and Firefox.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { makeHls } from '../../scripts/test/video.mjs'
import { BROWSERS, testIn } from '../support/driven.ts'
import { expect, lacks } from '../support/fixtures.ts'
import { playHls } from '../support/hls.ts'

for (const name of BROWSERS) {
  const test = testIn(name)

  test(`in ${name}, a viewer takes segments from another, and plays on without the gateway`, async ({
    openTab,
    site,
    startGateway,
    tempDir,
  }) => {
    test.skip(...lacks('namespace', 'ffmpeg', ...(name === 'Firefox' ? ['firefox-esr'] : [])))
    const directory = makeHls(await tempDir(), 16)
    for (const file of readdirSync(directory)) {
      site.serve(`/videos/${file}`, readFileSync(join(directory, file)), { 'cache-control': 'max-age=600' })
    }
    site.serve('/seedmesh-hls.js', readFileSync(`${root}dist/hls.js`))
    const gateway = await startGateway({ mirror: `${site.url}/videos/` })
    const url = '/videos/index.m3u8'
    async function viewer() {
      // In memory, or the two tabs would share one cache.
      const tab = await openTab({ gateways: gateway.url, storage: false })
      await tab.evaluate(
        `import('/seedmesh-hls.js').then((it) => { window.hlsConfig = { fLoader: it.fragmentLoader(peer) } })`,
      )
      return tab
    }

    const first = await viewer()
    await playHls(first, site, url)
    await expect.poll(() => first.evaluate(() => peer.cache.entries().length)).toBe(8)

    // Connected beforehand, since on a busy machine the video could be over before a connection opens.
    const second = await viewer()
    const firstId = await first.evaluate(() => peer.id)
    await second.evaluate(async (id) => void (await peer.network.dial(id)), firstId)
    await expect
      .poll(() => second.evaluate(() => peer.network.connections().map((it) => it.transport)))
      .toContain('webrtc')
    await playHls(second, site, url)
    const { direct, gateway: fromGateway } = await second.evaluate(() => peer.status().traffic)
    expect(direct.received).toBeGreaterThan(250_000)
    expect(fromGateway.received).toBeLessThan(100_000)

    await Promise.all([gateway.stop(), first.evaluate(() => peer.stop())])
    await playHls(second, site, url)
  })
}
