// Each bundler builds the app in ./toolchains, with no configuration file, against the packed package.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createPeerIn, expect, test } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'
import { node } from '../support/node.ts'
import { startSite } from '../support/site.ts'
import { appInstalledFrom } from './installed.ts'

test.setTimeout(600_000)

const env = { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' }
const app = () => appInstalledFrom('tarball')
const tool = (name, ...args) => node([`node_modules/.bin/${name}`, ...args], app(), env)

async function serveFolder(defer, name) {
  const site = await startSite({ folder: join(app(), name) })
  defer(site.stop)
  return site
}

async function serveWith(defer, name, ...args) {
  const command = [process.execPath, `node_modules/.bin/${name}`, ...args]
  const server = await startProgram(command, /http:\/\/127\.0\.0\.1:\d+(?=\D)/, { cwd: app(), env })
  defer(() => server.stop())
  return { ...server, url: server.match[0] }
}

async function expectPageAndWorker(page) {
  await expect(page.getByText('from the page')).toBeVisible()
  await expect(page.getByText('from the worker')).toBeVisible()
}

test('Vite builds a page and its worker', async ({ gateway, openPage, defer }) => {
  const { stdout, stderr } = await tool('vite', 'build', '--outDir', 'vite-out')
  expect(stdout + stderr).not.toMatch(/externalized|eval/)
  const site = await serveFolder(defer, 'vite-out')
  await expectPageAndWorker(await openPage({ url: `${site.url}/?gateway=${gateway.url}` }))
})

test("Vite's development server runs a page and its worker", async ({ gateway, openPage, defer }) => {
  const server = await serveWith(defer, 'vite', '--host', '127.0.0.1')
  await expectPageAndWorker(await openPage({ url: `${server.url}/?gateway=${gateway.url}` }))
})

test('webpack builds a page and its worker, with one copy for import and require', async ({
  gateway,
  openPage,
  defer,
}) => {
  await tool(
    'webpack',
    '--mode',
    'production',
    '--output-path',
    'webpack-out',
    './src/index.js',
    './src/mixed.js',
  )
  const site = await serveFolder(defer, 'webpack-out')
  site.serve('/', '<!doctype html><script defer src="main.js"></script>')
  const page = await openPage({ url: `${site.url}/?gateway=${gateway.url}` })
  await expectPageAndWorker(page)
  expect(await page.evaluate(() => sharesOneClass)).toBe(true)
})

for (const [bundler, ...args] of [
  [
    'webpack',
    '--mode=production',
    '--output-filename=own.js',
    '--output-path',
    'own-out',
    './src/service-worker.js',
  ],
  ['rolldown', '--minify', '--platform=browser', '--file', 'own-out/own.js', './src/service-worker.js'],
]) {
  test(`${bundler} keeps seedmesh/worker in an app's own service worker`, async ({
    gateway,
    openPage,
    site,
  }) => {
    await tool(bundler, ...args)
    site.serve('/own.js', readFileSync(join(app(), 'own-out/own.js')))
    const page = await openPage()
    await page.evaluate(async () => {
      const changed = new Promise((resolve) =>
        navigator.serviceWorker.addEventListener('controllerchange', resolve),
      )
      await Promise.all([navigator.serviceWorker.register('/own.js'), changed])
    })
    await createPeerIn(page, { gateways: gateway.url })
    const url = await page.evaluate((key) => peer.url(key), await gateway.put('the file'))
    expect(url).toMatch(/^http/)
    expect(await page.evaluate(async (url) => (await fetch(url)).text(), url)).toBe('the file')
  })
}

for (const bundler of ['turbopack', 'webpack']) {
  test(`Next.js with ${bundler} runs it on the server and in the page`, async ({
    gateway,
    openPage,
    defer,
  }) => {
    const { stdout, stderr } = await tool('next', 'build', `--${bundler}`)
    expect(stdout + stderr).not.toMatch(/warning|node_modules\/seedmesh/i)
    const server = await serveWith(defer, 'next', 'start', '--hostname', '127.0.0.1', '--port', '0')
    const url = `${server.url}/?gateway=${gateway.url}`
    const html = await (await fetch(url)).text()
    expect(html, server.output()).toContain('<p>from the server</p>')
    expect(html).toContain('<p>rendered with SeedmeshError</p>')
    expect(html).toContain('<p>loading</p>')
    await (await gateway.openDoc({ name: 'note', writers: 'anyone' })).update({ text: 'from a hook' })
    const page = await openPage({ url })
    for (const text of ['from the page', 'from a hook']) await expect(page.getByText(text)).toBeVisible()
    expect(await (await fetch(`${server.url}/api/share`)).text(), server.output()).toBe('{"durable":true}')
    expect(server.output()).not.toMatch(/webrtc/i)
  })
}
