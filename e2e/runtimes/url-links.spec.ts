// Links and frames that lead to a peer.url(), in Chromium and Firefox.
import { readFileSync } from 'node:fs'
import { makeVideo } from '../../scripts/test/video.mjs'
import { BROWSERS, testIn, urlIn } from '../support/driven.ts'
import { expect, lacks } from '../support/fixtures.ts'

// Several chunks long, and of no use until its last bytes have come.
const PADDING = ' '.repeat(3_000_000)
const PICTURE = `<svg xmlns="http://www.w3.org/2000/svg">${PADDING}<text y="20">the end</text></svg>`
const PDF = `%PDF-1.1
1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj
2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj
3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 200 200]>>endobj
trailer<</Root 1 0 R>>`

function click(tab, href, target = '') {
  const follow = (link) => setTimeout(() => Object.assign(document.createElement('a'), link).click())
  return tab.evaluate(follow, { href, target })
}

/** Polls, since the tab's document is replaced meanwhile. */
const shownIn = (tab, read) => expect.poll(() => tab.evaluate(read).catch(() => {}), { timeout: 20_000 })
const player = () => {
  const { readyState, networkState, NETWORK_NO_SOURCE } = document.querySelector('video')
  return networkState === NETWORK_NO_SOURCE ? 'failed' : readyState >= 2 ? 'has a picture' : 'loading'
}

for (const name of BROWSERS) {
  const test = testIn(name)

  test.describe(name, () => {
    test.skip(...lacks('namespace', ...(name === 'Firefox' ? ['firefox-esr'] : [])))

    test('a link shows a picture or a text in the same tab', async ({ gateway, openTab }) => {
      for (const [data, type] of [
        [PICTURE, 'image/svg+xml'],
        [`<p>${PADDING}the end`, 'text/html'],
      ]) {
        const tab = await openTab()
        await click(tab, await urlIn(tab, await gateway.put(data), { type }))
        await shownIn(tab, () => [
          origin,
          document.readyState,
          document.documentElement.textContent.trim(),
        ]).toEqual(['null', 'complete', 'the end'])
      }
    })

    test('a link plays a video in a new tab, and fails at once in the same tab', async ({
      driven,
      gateway,
      openTab,
      tempDir,
      defer,
    }) => {
      test.skip(...lacks('ffmpeg'))
      const key = await gateway.put(readFileSync(makeVideo(await tempDir(), 10)))
      const tab = await openTab()
      const url = await urlIn(tab, key, { type: 'video/webm' })
      const before = await driven.browser.pages()
      const newTab = async () => (await driven.browser.pages()).find((it) => !before.includes(it))
      await click(tab, url, '_blank')
      await expect.poll(newTab).toBeDefined()
      const opened = await newTab()
      defer(() => opened.close())
      await shownIn(opened, player).toBe('has a picture')

      await tab.bringToFront()
      await click(tab, url)
      await shownIn(tab, player).toBe('failed')
    })

    test("a PDF is loaded by an <iframe>, while an <embed> asks the app's server", async ({
      gateway,
      openTab,
      site,
    }) => {
      const tab = await openTab()
      const key = await gateway.put(PDF)
      const url = await urlIn(tab, key, { type: 'application/pdf' })
      site.serve(new URL(url).pathname, "<script>parent.answeredBy = 'the server'</script>")
      const add = (tag, src) => void document.body.append(Object.assign(document.createElement(tag), { src }))
      await tab.evaluate(add, 'embed', url)
      await shownIn(tab, () => window.answeredBy).toBe('the server')
      const held = () => peer.cache.entries().map((it) => it.key)
      expect(await tab.evaluate(held)).toEqual([])
      await tab.evaluate(add, 'iframe', url)
      await shownIn(tab, held).toEqual([key])
    })
  })
}
