// Relative references among a folder's files, by peer.url() and by /files, in Chromium and Firefox.

import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { makeHls } from '../../scripts/test/video.mjs'
import { BROWSERS, testIn, urlIn } from '../support/driven.ts'
import { expect, lacks } from '../support/fixtures.ts'
import { playHls } from '../support/hls.ts'

// Debian installs it with any browser.
const FONT = '/usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf'

const siteFiles = (elsewhere) => [
  {
    path: 'docs/index.html',
    data: `<!doctype html><link rel="stylesheet" href="../a b.css"><p>text</p><img src="é.svg">
      <img src="${elsewhere}/picture"><link rel="stylesheet" href="${elsewhere}/style">
      <script>document.title = 'ran'</script><script src="code.js"></script>`,
  },
  {
    path: 'a b.css',
    data: '@font-face { font-family: own; src: url(own.ttf) } p { color: rgb(1, 2, 3); font-family: own }',
  },
  { path: 'own.ttf', data: readFileSync(FONT) },
  { path: 'docs/é.svg', data: '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>' },
  { path: 'docs/code.js', data: "document.title = 'ran'" },
]

const look = () => ({
  color: getComputedStyle(document.querySelector('p')).color,
  width: document.images[0].naturalWidth,
  font: [...document.fonts][0]?.status,
  title: document.title,
})

for (const name of BROWSERS) {
  const test = testIn(name)

  test.describe(name, () => {
    test.skip(...lacks('namespace', ...(name === 'Firefox' ? ['firefox-esr'] : [])))

    test("hls.js plays an encrypted folder's playlist, and every request is answered", async ({
      gateway,
      openTab,
      site,
      tempDir,
    }) => {
      test.skip(...lacks('ffmpeg'))
      const key = await gateway.putFiles(makeHls(await tempDir(), 6), { encrypt: true })
      const tab = await openTab()
      const url = await urlIn(tab, `${key}/index.m3u8`)
      for (const part of [key.slice(3, 20), key.slice(-20)]) expect(url).not.toContain(part)
      await playHls(tab, site, url)

      const loneUrl = await urlIn(tab, (await gateway.list(key))[0].key)
      const lost = [
        new URL('9.ts', url),
        new URL('../0.ts', url),
        new URL('1.ts', loneUrl),
        new URL('.', loneUrl),
      ]
      const statusesOf = (urls) => Promise.all(urls.map(async (it) => (await fetch(it)).status))
      expect(await tab.evaluate(statusesOf, lost.map(String))).toEqual([404, 404, 404, 404])
    })

    test("a folder's page has its styles, pictures and fonts, runs no script and reaches no other origin", async ({
      gateway,
      openTab,
      defer,
    }) => {
      const reached = []
      const elsewhere = createServer((request, response) => response.end(String(reached.push(request.url))))
      await once(elsewhere.listen(0, '127.0.0.1'), 'listening')
      defer(() => void elsewhere.close())
      const key = await gateway.putFiles(siteFiles(`http://127.0.0.1:${elsewhere.address().port}`))
      const [app, tab] = [await openTab(), await openTab()]
      for (const url of [await urlIn(app, `${key}/docs/`), `${gateway.url}/files/${key}/docs`]) {
        await tab.goto(url)
        await expect
          .poll(() => tab.evaluate(look))
          .toEqual({ color: 'rgb(1, 2, 3)', width: 7, font: 'loaded', title: '' })
      }
      expect(await tab.evaluate(() => origin)).toBe('null')
      expect(reached).toEqual([])
    })
  })
}
