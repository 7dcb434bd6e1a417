import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { freePort } from '../../scripts/test/free-port.mjs'
import { expect, test } from '../support/fixtures.ts'
import {
  button,
  CLIPBOARD,
  cached,
  copied,
  download,
  expectAccessible,
  opaque,
  PHONE,
  PICTURE,
  posts,
  roomKey,
  say,
  share,
  valuesOf,
} from './page.ts'

test('two browsers and a Node peer share a room, and see the network between them', async ({
  gateway,
  openPage,
  nodePeer,
}) => {
  const desktop = await openPage({ url: gateway.url, ...CLIPBOARD })
  await expect(desktop.getByText('Nothing here yet')).toBeVisible()
  await expectAccessible(desktop)
  expect(await copied(desktop, 'Copy room link')).toBe(desktop.url())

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

  const phone = await openPage({ url: desktop.url(), ...PHONE })
  await expect(phone.getByAltText('Preview of picture.png')).toBeVisible()
  expect((await download(phone, PICTURE.name)).equals(PICTURE.buffer)).toBe(true)

  const bot = await nodePeer({ gateways: gateway.url })
  const room = await bot.openLog(await roomKey(desktop))
  await say(phone, 'Hello from the phone')
  await expect.poll(() => valuesOf(room)).toContainEqual({ text: 'Hello from the phone' })
  await room.append({ text: 'Hello from Node' })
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

test('it shows who is here and who is typing', async ({ gateway, openPage }) => {
  const ann = await openPage({ url: gateway.url })
  await roomKey(ann)
  const bob = await openPage({ url: ann.url(), ...PHONE })
  const people = ann.getByRole('list', { name: 'People here' }).getByRole('listitem')
  await expect(people).toHaveText(['You', /^Peer \w{4}$/])
  await bob.getByLabel('Your name').fill('Bob')
  await expect(people).toHaveText(['You', 'Bob'])
  await bob.getByLabel('Message').fill('Hello')
  await expect(ann.getByText('Bob is typing')).toBeVisible()
  await bob.getByLabel('Message').press('Enter')
  await expect(posts(ann)).toContainText([/Bob.*Hello/s])
  await expect(ann.getByText('is typing')).toBeHidden()
  await bob.close()
  await expect(people).toHaveText(['You'])
})

test('older posts load as the feed is scrolled up', async ({ gateway, openPage }) => {
  const room = await gateway.createLog({ writers: 'anyone', encrypt: true })
  for (let number = 1; number <= 75; number++) await room.append({ text: `Post ${number}.` })
  const page = await openPage({ url: `${gateway.url}/#${room.key}` })
  await expect(page.getByText('Post 75.')).toBeInViewport()
  await expect(posts(page)).toHaveCount(30)
  for (const count of [60, 75]) {
    const oldest = await posts(page).first().locator('.text').textContent()
    await page.locator('#feed').evaluate((feed) => feed.scrollTo(0, -feed.scrollHeight))
    await expect(posts(page)).toHaveCount(count)
    await expect(page.getByText(oldest)).toBeInViewport()
  }
  await expect(posts(page).first()).toContainText('Post 1.')
  await expect(button(page, 'Load older posts')).toBeHidden()
})

test('the gateway keeps a room and its files if it may, and can read neither', async ({
  startGateway,
  tempDir,
  openPage,
}) => {
  const dataDir = await tempDir()
  const gateway = await startGateway({ dataDir })
  const page = await openPage({ url: gateway.url })
  await say(page, 'A confidential message')
  await share(page, {
    name: 'confidential.txt',
    mimeType: 'text/plain',
    buffer: Buffer.from('A confidential file'),
  })
  await expect(page.getByText('Kept for 30 days')).toBeVisible()
  await expect
    .poll(() =>
      page.evaluate(async () => {
        const peer = await Seedmesh.createPeer({ gateways: location.href.split('#')[0] })
        return (await peer.remotePins().finally(peer.stop)).pins.length
      }),
    )
    .toBe(2)
  const stored = readdirSync(dataDir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'))
    .join()
  expect(stored).toContain((await roomKey(page)).slice(0, 59))
  expect(stored.includes('confidential')).toBe(false)

  const stingy = await openPage({ url: (await startGateway({ quota: 0 })).url })
  await say(stingy, 'Hello')
  await expect(stingy.getByText('Kept only while in demand.')).toBeVisible()
  await expect(stingy.getByRole('alert')).toBeHidden()
})

test('it reloads and posts with the gateway down, then catches up', async ({
  gatewayProcess,
  openPage,
  nodePeer,
}) => {
  const gateway = await gatewayProcess()
  const page = await openPage({ url: gateway.url })
  const key = await roomKey(page)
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
  await page.reload()
  const tab = await openPage({ url: page.url(), context: page.context() })
  for (const it of [page, tab]) await expect(it.getByText('Not sent yet')).toHaveCount(2)
  await tab.close()
  await expectAccessible(page)

  await gatewayProcess({ port: gateway.port, dataDir: gateway.dataDir })
  const bot = await nodePeer({ gateways: gateway.url })
  const room = await bot.openLog(key)
  await room.append({ text: 'Written meanwhile' })
  await expect(page.getByText('Written meanwhile')).toBeVisible()
  await expect(page.getByText('Not sent yet')).toHaveCount(0)
  await expect(page.locator('#status')).toHaveText('Online')
  await expect(page.locator('#findings')).toContainText('1 of 1 answering')
  await expect.poll(() => valuesOf(room)).toContainEqual({ text: 'Written offline' })
  await expect.poll(() => valuesOf(room).filter((post) => post.file)).toHaveLength(2)
  const { file } = valuesOf(room).find((post) => post.file?.name === note.name)
  expect(note.buffer.equals(await bot.get(file.key))).toBe(true)
})

test('a visit renews the pin of every file, also of one that is not loaded', async ({
  gateway,
  openPage,
  nodePeer,
}) => {
  const friend = await nodePeer({ gateways: gateway.url })
  const room = await friend.createLog({ writers: 'anyone', encrypt: true })
  const key = await friend.put('Old', { encrypt: true, pin: false })
  await room.append({ file: { key, name: 'old.txt', type: '', size: 3 } })
  await Promise.all(Array.from({ length: 40 }, (_, n) => room.append({ text: `${n}` })))
  await room.flush()
  const page = await openPage({ url: `${gateway.url}/#${room.key}` })
  await expect(page.getByText('Kept for 30 days')).toBeVisible()
  const { pins } = await page.evaluate(async () => {
    const peer = await Seedmesh.createPeer({ gateways: location.origin })
    return peer.remotePins().finally(peer.stop)
  })
  expect(pins.find((it) => key.startsWith(it.key)).expires).toBeGreaterThan(Date.now() + 29 * 86_400_000)
})

test('while the gateway hangs, a file waits to be sent, leaving is warned of, and the page loads', async ({
  gatewayProcess,
  openPage,
  nodePeer,
}) => {
  const gateway = await gatewayProcess()
  const page = await openPage({ url: gateway.url })
  await expect(page.getByText('Nothing here yet')).toBeVisible()
  await page.evaluate(() => navigator.serviceWorker.ready)
  gateway.child.kill('SIGSTOP')
  const warns = () => page.evaluate(() => !dispatchEvent(new Event('beforeunload', { cancelable: true })))
  const note = opaque('note.bin', 500_000)
  const sharing = share(page, note)
  await expect.poll(warns).toBe(true)
  await sharing
  await expect.poll(warns).toBe(false)
  await page.reload()
  await expect(posts(page)).toContainText([/Not sent yet.*note.bin/s])

  gateway.child.kill('SIGCONT')
  await expect(page.getByText('Not sent yet')).toHaveCount(0)
  const key = await roomKey(page)
  await page.close()
  const bot = await nodePeer({ gateways: gateway.url })
  const [{ file }] = valuesOf(await bot.openLog(key))
  expect(note.buffer.equals(await bot.get(file.key))).toBe(true)
})

test('a phone shows all of a long message, a long path and five people', async ({
  gateway,
  openPage,
  nodePeer,
}) => {
  const room = await gateway.createLog({ writers: 'anyone', encrypt: true })
  await room.append({ text: 'word '.repeat(160) })
  await room.append({
    file: { key: await gateway.put('x'), name: `${'a long folder/'.repeat(5)}a.txt`, type: '', size: 1 },
  })
  const page = await openPage({ url: `${gateway.url}/#${room.key}`, ...PHONE })
  for (const name of ['Alexandra', 'Bartholomew', 'Christopher', 'Dominique']) {
    const peer = await nodePeer({ gateways: gateway.url, direct: false })
    ;(await peer.openLog(room.key)).presence.set({ name })
  }
  await expect(page.locator('#people li')).toHaveCount(5)
  const isCut = (all) => all.map((it) => it.scrollHeight > it.clientHeight || it.scrollWidth > it.clientWidth)
  expect(await page.locator('#people, .text, .file .name').evaluateAll(isCut)).toEqual([false, false, false])
})

test('a Node peer that listens is not drawn as a gateway', async ({ gateway, openPage, nodePeer }) => {
  const listen = `/ip4/127.0.0.1/tcp/${await freePort()}/ws`
  const bot = await nodePeer({ gateways: gateway.url, listen })
  const page = await openPage({ url: gateway.url })
  await roomKey(page)
  // A new budget starts a new peer, which the test can then have dial.
  await page.evaluate(() => {
    const { createPeer } = Seedmesh
    window.Seedmesh = {
      ...Seedmesh,
      createPeer: async (options) => (window.peer = await createPeer(options)),
    }
  })
  await page.getByLabel('Budget').selectOption('20MB')
  await page.waitForFunction(() => window.peer?.status().online)
  await page.evaluate((address) => peer.network.dial(address).then(() => {}), `${listen}/p2p/${bot.id}`)
  await expect(page.locator('#connections tr', { hasText: 'websocket' })).toHaveText([/^Gateway/, /^Peer/])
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
  await page.reload()
  await expect(page.locator('#used')).toContainText('of 1 MB')
})

test('markup stays text, and a shared page or SVG never runs', async ({ gateway, openPage }) => {
  const page = await openPage({ url: gateway.url, bypassCSP: true })
  await page.evaluate(() => {
    const { createObjectURL } = URL
    window.urlTypes = []
    URL.createObjectURL = (blob) => urlTypes.push(blob.type) && createObjectURL(blob)
  })
  const markup = '<img src=x onerror="document.title=1">'
  const svg = '<svg xmlns="http://www.w3.org/2000/svg"><script>localStorage.ran=1</script></svg>'
  const file = { key: await gateway.put(svg), size: svg.length }
  const room = await gateway.openLog(await roomKey(page))
  room.presence.set({ name: markup, typing: true })
  for (const value of [
    { name: markup, text: markup },
    { file: { ...file, name: markup, type: 'text/html' } },
    { file: { ...file, name: 'drawing.svg', type: 'image/svg+xml' } },
    { file: { ...file, name: 'page.html', type: 'text/html' } },
    { name: {}, file: { ...file, name: 'broken.bin', type: '', key: 'not a key' } },
    null,
    { text: 7, file: [] },
  ]) {
    await room.append(value)
  }
  await expect(page.locator('#typing')).toContainText('<img')
  await expect(posts(page)).toContainText([markup, markup, 'drawing.svg', 'page.html', 'broken.bin'])
  await expect(posts(page)).toHaveCount(5)
  await expect(page.locator('img[src=x]')).toHaveCount(0)
  for (const name of ['drawing.svg', 'page.html']) expect(`${await download(page, name)}`).toBe(svg)
  expect(await page.evaluate(() => urlTypes)).toEqual([
    'application/octet-stream',
    'application/octet-stream',
  ])
  await expect(page.getByAltText('Preview of drawing.svg')).toBeVisible()
  expect(await page.evaluate(() => localStorage.ran)).toBeUndefined()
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
  startGateway,
  openPage,
  defer,
}) => {
  const gateway = await startGateway({ allowOrigin: '*' })
  const port = await proxyUnderSubPath(new URL(gateway.url).port, defer)
  const page = await openPage({ url: `http://demo.test:${port}/mesh/` })
  await expect(page.getByText('Nothing here yet')).toBeVisible()
  for (const name of [
    'New room',
    'Copy room link',
    'Your name',
    'Posts',
    'Add files',
    'Add folder',
    'Message',
  ]) {
    await page.keyboard.press('Tab')
    await expect(page.locator(':focus')).toHaveAccessibleName(name)
  }
  await page.keyboard.type('Typed\n')
  const room = await gateway.openLog(await roomKey(page))
  await expect.poll(() => valuesOf(room)).toContainEqual({ text: 'Typed' })
  await share(page, PICTURE)
  await expect(page.getByAltText('Preview of picture.png')).toBeVisible()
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
