// A test for each guide. The guides name fixed ports, which under `npm test` belong to the run's own network namespace.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync, renameSync, statSync } from 'node:fs'
import { createServer, get } from 'node:https'
import { networkInterfaces } from 'node:os'
import { join } from 'node:path'
import { writeCertificate } from '../../scripts/test/certificate.mjs'
import { runPebble } from '../../scripts/test/pebble.mjs'
import { makeVideo } from '../../scripts/test/video.mjs'
import { launchOptions } from '../support/chromium.ts'
import { expect, lacks } from '../support/fixtures.ts'
import { startSite } from '../support/site.ts'
import { follow } from './reader.ts'

const GATEWAY = /http:\/\/localhost:4001/
const VITE = /Local: +http:\/\/localhost:5173/
const fileOf = (name, size) => ({ name, mimeType: 'application/octet-stream', buffer: randomBytes(size) })

async function pick(page, files) {
  await page.waitForFunction(() => picker.onchange)
  await page.setInputFiles('#picker', files)
}

/** The guide's page on plain HTTP, where a browser has no WebCrypto and no service worker. */
async function onPlainHttp({ folder }, defer) {
  const site = await startSite({ folder })
  defer(site.stop)
  return site.insecureUrl
}

/** The address of a page, once it has put a key there. */
async function invitation(page) {
  await expect(page).toHaveURL(/#\w{116}$/)
  return page.url()
}

/** Declares the tests. `installedApp` gives the folder in which npm has installed the package, if there is one. */
export function testGuides(base, installedApp = () => undefined) {
  const test = base.extend({
    guide: ({ tempDir, defer }, use) => use((name) => follow(name, { app: installedApp(), tempDir, defer })),
  })
  test.skip(...lacks('namespace'))

  test('a private file link', async ({ guide, openPage, defer, nodePeer }) => {
    const project = await guide('private-file-link')
    const url = await onPlainHttp(project, defer)
    await Promise.all([project.start(GATEWAY, { SEEDMESH_ALLOW_ORIGIN: url }), project.start(VITE)])
    const files = [fileOf('contract.pdf', 300_000), fileOf('notes.txt', 10)]
    const sender = await openPage({ url: 'http://localhost:5173' })
    await pick(sender, files)
    const { hash } = new URL(await invitation(sender))
    await sender.context().close()

    const reader = await openPage({ url: url + hash })
    for (const { name, buffer } of files) {
      const [download] = await Promise.all([reader.waitForEvent('download'), reader.getByText(name).click()])
      expect(download.suggestedFilename()).toBe(name)
      expect(readFileSync(await download.path()).equals(buffer)).toBe(true)
    }
    const stranger = await nodePeer({ gateways: 'localhost:4001' })
    await expect(stranger.list(hash.slice(1, 60))).rejects.toMatchObject({ code: 'INVALID_KEY' })
    await reader.goto(url + hash.slice(0, -3))
    await expect(reader.getByRole('list')).toContainText(/key/)
  })

  test('a chat with presence and history', async ({ guide, openPage, defer }) => {
    const project = await guide('chat')
    const plainUrl = await onPlainHttp(project, defer)
    await Promise.all([project.start(GATEWAY, { SEEDMESH_ALLOW_ORIGIN: plainUrl }), project.start(VITE)])
    const lines = async (page) => (await page.locator('pre').textContent()).split('\n')
    const said = Array.from({ length: 25 }, (_, i) => `Ann: ${i}`)
    const ann = await openPage({ url: 'http://localhost:5173' })
    const url = plainUrl + new URL(await invitation(ann)).hash
    await ann.getByLabel('Name').fill('Ann')
    await ann.evaluate((count) => {
      for (let i = 0; i < count; i++) {
        text.value = i
        form.requestSubmit()
      }
    }, said.length)
    const bob = await openPage({ url })
    await expect.poll(async () => (await lines(bob)).at(-1)).toBe(said.at(-1))
    await bob.reload()
    await expect.poll(() => lines(bob)).toEqual(said.slice(-20))
    await bob.getByText('Older messages').click()
    await expect.poll(() => lines(bob)).toEqual(said)
    await expect(bob.getByText('Older messages')).toBeDisabled()

    await expect(bob.locator('output')).toHaveText('Ann')
    await bob.getByLabel('Name').fill('Bob')
    await bob.getByLabel('Message').fill('Hello')
    await expect(ann.locator('output')).toHaveText('Bob (typing)')
    await bob.getByText('Send').click()
    await expect.poll(() => lines(ann)).toEqual([...said, 'Bob: Hello'])
    await expect(ann.locator('output')).toHaveText('Bob')
    await bob.close()
    await expect(ann.locator('output')).toHaveText('')

    // An invitation that is pasted into an open tab leads to its room, and one that is cut says so.
    const cat = await openPage({ url: plainUrl, allowErrors: true })
    await invitation(cat)
    await cat.goto(url)
    await expect(cat.locator('pre')).toContainText('Bob: Hello')
    await cat.goto(url.slice(0, -3))
    await expect(cat.getByText(/is not a log key/)).toBeVisible()
    await expect(cat.getByLabel('Message')).toHaveCount(0)
  })

  test('a shared editor', async ({ guide, openPage }) => {
    const project = await guide('shared-editor')
    await Promise.all([project.start(GATEWAY), project.start(VITE)])
    const shows = (page, text) => expect(page.locator('.cm-line')).toContainText(text)
    const ann = await openPage({ url: 'http://localhost:5173' })
    const url = await invitation(ann)
    await ann.getByLabel('Name').fill('Ann')
    await ann.locator('.cm-content').pressSequentially('seeds')

    const bob = await openPage({ url })
    await shows(bob, 'seeds')
    await expect(bob.locator('.cm-ySelectionInfo')).toHaveText('Ann')
    await bob.locator('.cm-content').press('Home')
    await bob.keyboard.type('Water the ')
    await shows(ann, /Water the .*seeds/)
    await Promise.all([ann, bob].map((page) => page.context().close()))
    const cat = await openPage({ url: 'http://localhost:5173' })
    await invitation(cat)
    await cat.goto(url)
    await shows(cat, 'Water the seeds')
    await cat.goto(url.slice(0, -3))
    await expect(cat.getByText(/is not a log key/)).toBeVisible()
  })

  test('React', async ({ guide, openPage }) => {
    const project = await guide('react')
    await Promise.all([project.start(GATEWAY), project.start(VITE)])
    const [ann, bob] = [
      await openPage({ url: 'http://localhost:5173' }),
      await openPage({ url: 'http://localhost:5173' }),
    ]
    await ann.getByLabel('New task').fill('Water the seeds')
    await ann.keyboard.press('Enter')
    await bob.getByLabel('Water the seeds').click()
    await expect(ann.getByLabel('Water the seeds')).toBeChecked()
    await expect(bob.getByText('saved')).toBeVisible()
  })

  test('notes for a team', async ({ guide, openPage }) => {
    const project = await guide('team-notes')
    await Promise.all([project.start(GATEWAY), project.start(VITE)])
    async function visit(url, name) {
      const page = await openPage()
      page.on('dialog', (dialog) => dialog.accept(name))
      await page.goto(url)
      await expect(page.getByText(name)).toBeVisible()
      return page
    }
    const type = (page, text) =>
      page
        .getByLabel('Notes')
        .fill(text)
        .then(() => page.getByLabel('Notes').blur())
    const ann = await visit('http://localhost:5173', 'Ann')
    await type(ann, 'Water the seeds')
    await ann.getByText('Invite').click()
    await expect(ann.locator('output')).toHaveText(/#\w{115}$/)

    const bob = await visit(await ann.locator('output').textContent(), 'Bob')
    expect(bob.url()).toBe(ann.url())
    await bob.reload()
    await expect(bob.getByLabel('Notes')).toHaveValue('Water the seeds')
    await type(bob, 'Done')
    await expect(ann.getByLabel('Notes')).toHaveValue('Done')
    await ann.getByText('Bob').click()
    await expect(bob.getByLabel('Notes')).toBeDisabled()
  })

  test('video', async ({ guide, openPage, tempDir }) => {
    test.skip(...lacks('ffmpeg'))
    const project = await guide('video')
    const film = join(project.folder, 'film.webm')
    renameSync(makeVideo(await tempDir(), 200), film)
    await project.start(GATEWAY)
    const [url] = (await project.start(VITE)).output().match(/^http:\S+#\w+$/m)

    const page = await openPage({ url })
    await page.waitForFunction(() => player.currentTime > 0.2)
    await page.evaluate(() => {
      player.currentTime = 180
    })
    await page.waitForFunction(() => !player.seeking && player.currentTime > 180.2)
    const [, megabytes] = (await page.locator('#sources').textContent()).match(/^(.+) MB from the gateway/)
    expect(megabytes * 1e6).toBeGreaterThan(0)
    expect(megabytes * 1e6).toBeLessThan(statSync(film).size * 0.75)

    // Until it has a direct connection the gateway serves it, which on a busy machine could be all that it plays.
    const second = await openPage()
    await second.addInitScript(() => {
      window.RTCPeerConnection = class extends RTCPeerConnection {
        createDataChannel(...args) {
          const channel = super.createDataChannel(...args)
          channel.addEventListener('message', () => Object.assign(window, { isDirect: true }))
          return channel
        }
      }
    })
    await second.goto(url)
    await second.waitForFunction(() => window.isDirect)
    await second.evaluate(() => {
      player.currentTime = 180
    })
    await expect(second.locator('#sources')).toHaveText(/, (?!0\.0)[\d.]+ MB from viewers$/)
  })

  test('publishing a folder for good, and taking it down', async ({ guide, nodePeer }) => {
    test.skip(...lacks('curl'))
    const project = await guide('publishing')
    await project.start(GATEWAY)
    const [, key] = (await project.run()).stdout.match(/^(\w{59}) .* never$/m)
    expect((await project.run()).stdout).toBe('Water the seeds.\n')
    expect(readFileSync(join(project.folder, 'copy/chapters/1.txt'), 'utf8')).toBe('Water the seeds.\n')
    const peer = await nodePeer({ gateways: 'localhost:4001', seed: false })
    const [file] = await peer.list(key)
    const statuses = () =>
      Promise.all(
        [key, file.key].map(async (it) => (await fetch(`http://localhost:4001/files/${it}`)).status),
      )

    await project.run()
    expect(await (await fetch('http://localhost:4001/metrics')).text()).toContain('\nseedmesh_pins 0\n')
    expect(await statuses()).toEqual([200, 200])
    await project.run()
    expect(await statuses()).toEqual([410, 410])
    await project.run()
    await expect(peer.get(file.key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect(await peer.putFiles(join(project.folder, 'handbook'))).toBe(key)
    expect(await statuses()).toEqual([200, 200])
  })

  test('your own users and quotas', async ({ guide, openPage, nodePeer }) => {
    test.skip(...lacks('openssl'))
    const project = await guide('users-and-quotas')
    await project.start(GATEWAY)
    const [url] = (await project.start(/http:\/\/localhost:8080/)).match
    const logIn = (username, password) => openPage({ url, httpCredentials: { username, password } })
    const usage = (page) => page.locator('#usage')

    const ann = await logIn('ann', 'tulip')
    await pick(ann, fileOf('first', 600_000))
    await expect(usage(ann)).toHaveText(/^60[0-4]\d{3} of 1000000 bytes$/)
    await pick(ann, fileOf('second', 600_000))
    await expect(ann.locator('#problem')).toContainText('quota')
    await expect(usage(await logIn('ann', 'tulip'))).toHaveText(await usage(ann).textContent())
    await expect(usage(await logIn('bob', 'acorn'))).toHaveText('0 of 1000000 bytes')

    const headers = { authorization: `Basic ${btoa('ann:acorn')}` }
    expect((await fetch(`${url}/token`, { headers })).status).toBe(401)
    const stranger = await nodePeer({ gateways: 'localhost:4001' })
    stranger.on('error', () => {})
    await expect(stranger.put('hello')).rejects.toMatchObject({ code: 'FORBIDDEN' })
  })

  test('going live with HTTPS', async ({ guide, playwright, tempDir, defer }) => {
    test.skip(...lacks('root', 'pebble', 'pebble-challtestsrv', 'openssl'))
    test.skip(!networkInterfaces().lab0, 'opens port 443 on every interface, so it needs scripts/offline')
    const project = await guide('going-live')
    const pebble = await runPebble({ directory: await tempDir(), defer, tlsPort: 443 })
    await project.start(/TLS +automatic/, { ...pebble.env, SEEDMESH_ACME_DIRECTORY: pebble.url })
    const url = (await project.run()).stdout.trim()
    expect(readdirSync(project.folder).sort()).toEqual(['index.html', 'node_modules', 'package.json'])
    // The browser is not told of pebble's root, so the certificate is checked here.
    const trusting = { ca: pebble.root, servername: 'gateway.example.com', agent: false }
    const [response] = await once(get('https://127.0.0.1/healthz', trusting), 'response')
    expect(response.resume().statusCode).toBe(200)

    const { files, ca: cert } = writeCertificate(await tempDir())
    const site = createServer({ cert, key: readFileSync(files.tlsKey) }, (_, reply) =>
      reply.end(readFileSync(join(project.folder, 'index.html'))),
    )
    await once(site.listen(0, '127.0.0.1'), 'listening')
    defer(() => site.close())
    const names = `MAP gateway.example.com 127.0.0.1, MAP * 127.0.0.1:${site.address().port}`
    const args = [...launchOptions.args, `--host-resolver-rules=${names}`]
    const browser = await playwright.chromium.launch({ ...launchOptions, args })
    defer(() => browser.close())
    for (const [address, result] of [
      [url, /^Stored as \w{59}$/],
      ['https://app.example.com/#forged', /token/],
      [url.replace('app.', 'other.'), /origin|other\.example\.com/],
    ]) {
      const page = await browser.newPage({ ignoreHTTPSErrors: true })
      await page.goto(address)
      await expect(page.locator('#result')).toHaveText(result)
    }
  })
}
