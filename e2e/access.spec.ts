import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { makeVideo } from '../scripts/test/video.mjs'
import { expect, lacks, test } from './support/fixtures.ts'

const outcomeOfPut = ({ page }) =>
  page.evaluate(() =>
    peer.put('hello').then(
      () => 'stored',
      (error) => `${error.code}: ${error.message}`,
    ),
  )

test('by default a page of another site is refused, and told which origin to allow', async ({
  browserPeer,
  site,
  startGateway,
}) => {
  const gateway = await startGateway()
  const options = { gateways: gateway.url }
  expect(await outcomeOfPut(await browserPeer(options))).toBe('stored')
  const refusal = await outcomeOfPut(await browserPeer(options, { url: site.insecureUrl }))
  expect(refusal).toMatch(/^FORBIDDEN: .*--allow-origin/)
  expect(refusal).toContain(new URL(site.insecureUrl).origin)
})

test('a page from the disk is refused, and served with the flag that the refusal names', async ({
  browserPeer,
  startGateway,
  tempDir,
}) => {
  const outcomeAt = async (gateway) => {
    const file = join(await tempDir(), 'index.html')
    writeFileSync(file, `<script src="${gateway.url}/seedmesh.js"></script>`)
    return outcomeOfPut(await browserPeer({ gateways: gateway.url }, { url: pathToFileURL(file).href }))
  }
  expect(await outcomeAt(await startGateway())).toMatch(/^FORBIDDEN: .*--allow-origin null/)
  expect(await outcomeAt(await startGateway({ allowOrigin: 'null' }))).toBe('stored')
})

test("a video of /files plays in a page on localhost and in a tab, and not in another site's page", async ({
  openPage,
  site,
  startGateway,
  tempDir,
}) => {
  test.skip(...lacks('ffmpeg'))
  const gateway = await startGateway()
  const url = `${gateway.url}/files/${await gateway.put(readFileSync(makeVideo(await tempDir(), 2)))}/a.webm`
  site.serve('/film', `<video src="${url}"></video>`)
  const plays = async (url) => {
    const video = (await openPage({ url })).locator('video')
    const hasSettled = (it) =>
      it.readyState > 0 ||
      it.error !== null ||
      (it.networkState === it.NETWORK_NO_SOURCE && it.currentSrc !== '')
    await expect.poll(() => video.evaluate(hasSettled)).toBe(true)
    return video.evaluate((it) => it.readyState > 0)
  }
  expect([
    await plays(`${site.url}/film`),
    await plays(url),
    await plays(`${site.insecureUrl}/film`),
  ]).toEqual([true, true, false])
})

test("authorize sees a page's token and origin, and the page asks for a fresh token when refused", async ({
  openPage,
  site,
  startGateway,
}) => {
  const seen = []
  const gateway = await startGateway({
    authorize: ({ token, origin }) => seen.push({ token, origin }) && token === 'fresh' && 'write',
  })
  const page = await openPage()
  await page.evaluate(async (gateways) => {
    const tokens = ['expired', 'fresh']
    window.peer = await Seedmesh.createPeer({ gateways, token: async () => tokens.shift() })
  }, gateway.url)
  expect(await outcomeOfPut({ page })).toBe('stored')
  const { origin } = new URL(site.url)
  expect(seen).toEqual([
    { token: 'expired', origin },
    { token: 'fresh', origin },
  ])
})
