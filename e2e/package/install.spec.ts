import { createHash } from 'node:crypto'
import { cpSync, lstatSync, readdirSync, readFileSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { deadLinks } from '../manual/links.ts'
import { createPeerIn, expect, test } from '../support/fixtures.ts'
import { node } from '../support/node.ts'
import { appInstalledFrom } from './installed.ts'

const sha256 = (path) => createHash('sha256').update(readFileSync(path)).digest('hex')
const fromPage = `${root}node_modules/typescript/lib/lib.dom.d.ts`
const fromNode = `${root}package-lock.json`

for (const source of ['tarball', 'git']) {
  test.describe(`installed from ${source}`, () => {
    test('a page and a Node program exchange files through the installed command', async ({
      gatewayProcess,
      openPage,
      site,
    }) => {
      const app = appInstalledFrom(source)
      const gateway = await gatewayProcess({ cli: join(app, 'node_modules/.bin/seedmesh') })
      site.serve(
        '/app',
        `<!doctype html><script src="${gateway.url}/seedmesh.js"></script><input type="file">`,
      )
      const page = await openPage({ url: `${site.url}/app` })
      await createPeerIn(page, { gateways: gateway.url })
      await page.setInputFiles('input', fromPage)
      const key = await page.evaluate(() => peer.put(document.querySelector('input').files[0]))

      const { stdout, stderr } = await node(['exchange.mjs', gateway.url, key, 'received', fromNode], app)
      expect(stderr).toBe('')
      expect(sha256(join(app, 'received'))).toBe(sha256(fromPage))
      const digest = await page.evaluate(
        async (key) => [...new Uint8Array(await crypto.subtle.digest('SHA-256', await peer.get(key)))],
        stdout.trim(),
      )
      expect(Buffer.from(digest).toString('hex')).toBe(sha256(fromNode))
      expect(await (await fetch(gateway.url)).text()).toContain('<title>Seedmesh')
    })

    test("its manual's links lead to files and headings in the package", () => {
      expect(deadLinks(join(appInstalledFrom(source), 'node_modules/seedmesh'))).toEqual([])
    })

    test('it takes under 100 MB, without React Native, and has its types', () => {
      const modules = join(appInstalledFrom(source), 'node_modules')
      expect(realpathSync(join(modules, 'seedmesh'))).not.toContain(root)
      const paths = readdirSync(modules, { recursive: true })
      expect(paths).toContain(join('seedmesh', 'dist', 'node.d.cts'))
      expect(paths.filter((path) => path.includes('react-native'))).toEqual([])
      expect(paths.reduce((bytes, path) => bytes + lstatSync(join(modules, path)).size, 0)).toBeLessThan(
        100e6,
      )
    })
  })
}

const bundle = (name) =>
  readFileSync(join(appInstalledFrom('tarball'), 'node_modules/seedmesh/dist', name), 'utf8')

test('each bundle carries the licences of what it contains', () => {
  for (const [name, packages] of Object.entries({
    'seedmesh.js': ['libp2p', 'idb-keyval', '@noble/hashes'],
    'browser.js': ['libp2p', 'idb-keyval', '@noble/hashes'],
    'node.cjs': ['libp2p', 'ws'],
    'cli.js': ['libp2p', 'commander', 'pino'],
  })) {
    const notices = bundle(name).split('/*! This file contains')[1]
    for (const each of packages) expect(notices, name).toMatch(new RegExp(`^${each} \\d+\\.`, 'm'))
    expect(notices).toContain('Permission is hereby granted')
    expect(notices).toMatch(/Copyright .*Paul Miller/)
  }
})

test('without the WebRTC binary there is one warning, and WebSocket works', async ({ gateway, tempDir }) => {
  const app = await tempDir()
  cpSync(appInstalledFrom('tarball'), app, {
    recursive: true,
    filter: (path) => !path.includes('@node-datachannel'),
  })
  const key = await gateway.put('over WebSocket')
  const { stderr } = await node(['exchange.mjs', gateway.url, key, 'received', fromNode], app)
  expect(readFileSync(join(app, 'received'), 'utf8')).toBe('over WebSocket')
  expect(stderr.split('\n').filter((line) => /webrtc/i.test(line))).toHaveLength(1)
})
