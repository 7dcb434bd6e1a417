import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import AxeBuilder from '@axe-core/playwright'
import { root } from '../scripts/root.mjs'
import { expect, test } from './support/fixtures.ts'

const PICTURE = { name: 'picture.png', mimeType: 'image/png', buffer: readFileSync(`${root}docs/demo.png`) }
const opaque = (name, size) => ({ name, mimeType: 'application/octet-stream', buffer: randomBytes(size) })

const posts = (page) => page.getByRole('log').getByRole('article')
const button = (page, name) => page.getByRole('button', { name, exact: true })
const cached = (page) => page.locator('#entries .name')

async function say(page, text) {
  await page.getByLabel('Message').fill(text)
  await page.getByLabel('Message').press('Enter')
}

async function share(page, file) {
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button(page, 'Add files').click()])
  await chooser.setFiles(file)
  await expect(posts(page).filter({ hasText: file.name })).toBeVisible()
}

async function download(page, name) {
  const [saved] = await Promise.all([page.waitForEvent('download'), button(page, `Download ${name}`).click()])
  expect(saved.suggestedFilename()).toBe(name)
  return readFileSync(await saved.path())
}

async function expectAccessible(page) {
  const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze()
  expect(violations.map(({ id, nodes }) => [id, nodes.map(({ html }) => html)])).toEqual([])
  expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)).toBe(true)
}

test('two browsers and a Node peer share a room, and see the network between them', async ({
  gateway,
  openPage,
  nodePeer,
}) => {
  const desktop = await openPage({ url: gateway.url, permissions: ['clipboard-read', 'clipboard-write'] })
  const copied = async (name) => {
    await button(desktop, name).click()
    await expect(desktop.getByText('Link copied')).toBeVisible()
    return desktop.evaluate(() => navigator.clipboard.readText())
  }
  await expect(desktop.getByText('Nothing here yet')).toBeVisible()
  await expectAccessible(desktop)
  expect(await copied('Copy room link')).toBe(desktop.url())

  const dropped = await desktop.evaluateHandle(
    ({ name, mimeType, base64 }) => {
      const transfer = new DataTransfer()
      transfer.items.add(
        new File([Uint8Array.from(atob(base64), (c) => c.charCodeAt(0))], name, { type: mimeType }),
      )
      return transfer
    },
    { name: PICTURE.name, mimeType: PICTURE.mimeType, base64: PICTURE.buffer.toString('base64') },
  )
  await desktop.dispatchEvent('#room', 'drop', { dataTransfer: dropped })

  const url = await copied('Copy link to picture.png')
  const phone = await openPage({ url, colorScheme: 'dark', viewport: { width: 360, height: 740 } })
  await expect(posts(phone)).toBeFocused()
  await expect(phone.getByAltText('Preview of picture.png')).toBeVisible()
  expect((await download(phone, PICTURE.name)).equals(PICTURE.buffer)).toBe(true)

  const bot = await nodePeer({ gateways: gateway.url })
  const room = await bot.openDoc({ name: `demo/${new URL(desktop.url()).hash.slice(1)}`, writers: 'anyone' })
  await say(phone, 'Hello from the phone')
  await expect.poll(() => Object.values(room.state)).toContainEqual({ text: 'Hello from the phone' })
  await room.update({ 'post/bot': { text: 'Hello from Node' } })
  for (const page of [desktop, phone]) {
    await expect(posts(page)).toContainText([PICTURE.name, 'Hello from the phone', 'Hello from Node'])
    await expect(page.locator('#connections')).toContainText(/Gatewaywebsocket\d+ ms[\d.]+ k?M?B/)
    await expect(page.locator('#map')).toContainText('webrtc')
    await expect(page.locator('#findings')).toContainText('1 of 1 answering')
    await expect(page.locator('#findings')).toContainText(/Your address(127\.0\.0\.1|::1)/)
  }

  const film = opaque('film.bin', 4_000_000)
  await share(desktop, film)
  expect((await download(phone, film.name)).equals(film.buffer)).toBe(true)
  // Which source serves each chunk varies. The share must agree with the bytes, whichever it was.
  await expect(phone.locator('#share-of')).toHaveText(/of the [45][\d.]* MB received/)
  const [percent, ...legend] = await phone.locator('#share, #legend li').allTextContents()
  const [direct, relayed, fromGateway] = legend.map((text) => {
    const [, amount, unit] = text.split(' ')
    return amount * { B: 1, kB: 1e3, MB: 1e6 }[unit]
  })
  expect(direct).toBeGreaterThan(0)
  expect(
    Math.abs(Number.parseInt(percent, 10) / 100 - (direct + relayed) / (direct + relayed + fromGateway)),
  ).toBeLessThan(0.02)
  await expectAccessible(desktop)
  await expectAccessible(phone)
})

test('it reloads and posts with the gateway down, then catches up', async ({
  gatewayProcess,
  openPage,
  nodePeer,
}) => {
  const gateway = await gatewayProcess()
  const page = await openPage({ url: `${gateway.url}/#outage` })
  await share(page, PICTURE)
  await expect(page.getByText('Not sent yet')).toHaveCount(0)
  await page.evaluate(() => navigator.serviceWorker.ready)
  await gateway.stop()

  await page.reload()
  await expect(page.getByText('No gateway can be reached.')).toBeVisible()
  await expect(page.getByAltText('Preview of picture.png')).toBeVisible()
  const note = opaque('note.bin', 500_000)
  await say(page, 'Written offline')
  await share(page, note)
  await expect(posts(page).filter({ hasText: 'Not sent yet' })).toContainText(['Written offline', note.name])
  await expect(page.getByText('Not sent yet')).toHaveCount(2)
  await expectAccessible(page)

  await gatewayProcess({ port: gateway.port, dataDir: gateway.dataDir })
  const bot = await nodePeer({ gateways: gateway.url })
  const room = await bot.openDoc({ name: 'demo/outage', writers: 'anyone' })
  await room.update({ 'post/bot': { text: 'Written meanwhile' } })
  await expect(page.getByText('Written meanwhile')).toBeVisible()
  await expect(page.getByText('Not sent yet')).toHaveCount(0)
  await expect(page.locator('#status')).toHaveText('Online')
  await expect(page.locator('#findings')).toContainText('1 of 1 answering')
  await expect.poll(() => Object.values(room.state)).toContainEqual({ text: 'Written offline' })
  await expect.poll(() => Object.values(room.state).filter((post) => post.file)).toHaveLength(2)
  const { file } = Object.values(room.state).find((post) => post.file?.name === note.name)
  expect(note.buffer.equals(await bot.get(file.key))).toBe(true)
})

test('a smaller budget evicts in the order shown, and spares a pin', async ({ gateway, openPage }) => {
  const page = await openPage({ url: gateway.url })
  for (const name of ['a.bin', 'b.bin', 'c.bin']) await share(page, opaque(name, 400_000))
  await expect(cached(page).filter({ hasText: '.bin' })).toHaveText(['a.bin', 'b.bin', 'c.bin'])
  await button(page, 'Pin a.bin').press('Enter')
  await expect(button(page, 'Unpin a.bin')).toBeFocused()

  await page.getByLabel('Budget').selectOption('1MB')
  await expect(page.locator('#used')).toContainText('of 1 MB')
  await expect
    .poll(async () => (await cached(page).allTextContents()).sort())
    .toEqual(['This room', 'a.bin', 'c.bin'])
  expect(await download(page, 'b.bin')).toHaveLength(400_000)
  await expect(page.getByText('Evicted c.bin')).toBeVisible()
})

test('markup stays text, and a shared page or SVG is only ever opaque bytes', async ({
  gateway,
  openPage,
}) => {
  const page = await openPage({ url: `${gateway.url}/#markup`, bypassCSP: true })
  await page.evaluate(() => {
    const { createObjectURL } = URL
    window.urlTypes = []
    URL.createObjectURL = (blob) => urlTypes.push(blob.type) && createObjectURL(blob)
  })
  const markup = '<img src=x onerror="document.title=1">'
  const svg = '<svg xmlns="http://www.w3.org/2000/svg"><script>localStorage.ran=1</script></svg>'
  const file = { key: await gateway.put(svg), size: svg.length }
  const room = await gateway.openDoc({ name: 'demo/markup', writers: 'anyone' })
  await room.update({
    'post/1': { text: markup },
    'post/2': { file: { ...file, name: markup, type: 'text/html' } },
    'post/3': { file: { ...file, name: 'drawing.svg', type: 'image/svg+xml' } },
    'post/4': { file: { ...file, name: 'page.html', type: 'text/html' } },
    'post/5': { file: { ...file, name: 'broken.bin', type: '', key: 'not a key' } },
    'post/6': null,
    'post/7': { text: 7, file: [] },
  })
  await expect(posts(page)).toContainText([markup, markup, 'drawing.svg', 'page.html', 'broken.bin'])
  await expect(posts(page)).toHaveCount(5)
  await expect(page.locator('img[src=x]')).toHaveCount(0)
  for (const name of ['drawing.svg', 'page.html']) expect(`${await download(page, name)}`).toBe(svg)
  expect(await page.evaluate(() => urlTypes)).toEqual([
    'application/octet-stream',
    'application/octet-stream',
  ])
  await button(page, 'Download broken.bin').click()
  await expect(posts(page).last()).toContainText('is not a blob key')
})

/** Serves a gateway, pages and WebSocket alike, under /mesh/. */
async function proxyUnderSubPath(port, defer) {
  const inner = (url) => (url.match(/^\/mesh(\/.*)?$/) ? url.slice(5) || '/' : '/outside-the-sub-path')
  const server = createServer(({ url, headers }, response) => {
    request({ port, path: inner(url), headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
      .on('error', () => response.destroy())
      .end()
  })
  server.on('upgrade', ({ url, headers }, socket) => {
    const upstream = connect(port, 'localhost')
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
    upstream.write(`GET ${inner(url)} HTTP/1.1\r\n${lines.join('')}\r\n`)
    for (const [from, to] of [
      [socket, upstream],
      [upstream, socket],
    ])
      from.on('error', () => to.destroy()).pipe(to)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => server.close().closeAllConnections())
  return server.address().port
}

test('it works from the keyboard, on plain HTTP and under a sub-path', async ({
  gateway,
  openPage,
  defer,
}) => {
  const port = await proxyUnderSubPath(new URL(gateway.url).port, defer)
  const page = await openPage({ url: `http://demo.test:${port}/mesh/#keys` })
  await expect(page.getByText('Nothing here yet')).toBeVisible()
  for (const name of ['New room', 'Copy room link', 'Posts', 'Add files', 'Message']) {
    await page.keyboard.press('Tab')
    await expect(page.locator(':focus')).toHaveAccessibleName(name)
  }
  await page.keyboard.type('Typed\n')
  const room = await gateway.openDoc({ name: 'demo/keys', writers: 'anyone' })
  await expect.poll(() => Object.values(room.state)).toContainEqual({ text: 'Typed' })
})

test('a closed gateway is explained, and opens with its token', async ({ gatewayProcess, openPage }) => {
  const token = randomBytes(16).toString('hex')
  const gateway = await gatewayProcess({ env: { SEEDMESH_TOKEN: token } })
  const page = await openPage({ url: gateway.url })
  await expect(page.getByRole('alert')).toContainText('token')
  await expectAccessible(page)
  await page.getByLabel('Access token').fill(token)
  await button(page, 'Connect').click()
  await expect(page.getByText('Nothing here yet')).toBeVisible()
  await expect(page.getByRole('alert')).toBeHidden()
})
