import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { createPeerIn, expect, test } from '../support/fixtures.ts'
import { node } from '../support/node.ts'
import { appInstalledFrom } from './installed.ts'

const app = () => appInstalledFrom('tarball')
const built = (name) => readFileSync(join(app(), 'node_modules/seedmesh/dist', name))
const tarball = () =>
  join(
    app(),
    '..',
    readdirSync(join(app(), '..')).find((name) => name.endsWith('.tgz')),
  )
const text = (bytes) => new TextDecoder().decode(bytes)

test('require() works, and shares its classes with import', async ({ gateway }) => {
  const { stdout, stderr } = await node(['require.cjs', gateway.url], app())
  const { key, ...rest } = JSON.parse(stdout)
  expect(text(await gateway.get(key))).toBe('from require')
  expect(rest).toEqual({
    oneClass: true,
    names: ['SeedmeshError', 'createGateway', 'createPeer', 'signToken', 'storageKey'],
  })
  expect(stderr).toBe('')
})

test('importing in Node opens no socket, sets no timer, and loads no addon', async () => {
  const { stdout } = await node(['import-only.mjs'], app())
  expect(JSON.parse(stdout)).toEqual({ opened: [], addons: [], globals: [] })
})

test('importing in a page opens no connection and no database', async ({ openPage, site }) => {
  site.serve('/module.js', built('browser.js'))
  const page = await openPage({ url: `${site.url}/blank` })
  const seen = await page.evaluate(async () => {
    const used = []
    for (const name of ['WebSocket', 'RTCPeerConnection', 'BroadcastChannel']) {
      window[name] = new Proxy(window[name], {
        construct: (real, args) => used.push(name) && new real(...args),
      })
    }
    const names = Object.keys(await import('/module.js'))
    return { used, names, databases: await indexedDB.databases() }
  })
  expect(seen).toEqual({ used: [], names: ['SeedmeshError', 'createPeer', 'storageKey'], databases: [] })
})

const nodeTypes = { lib: ['es2022'], types: ['node'], typeRoots: [`${root}node_modules/@types`] }
const domTypes = { lib: ['es2022', 'dom'], types: [], module: 'esnext', moduleResolution: 'bundler' }
for (const [name, files, options] of [
  [
    'nodenext, from both module kinds and with no DOM',
    ['typed.mts', 'typed.cts'],
    { ...nodeTypes, module: 'nodenext' },
  ],
  ['bundler, with no Node types', ['typed.ts'], domTypes],
  ['bundler and the browser condition', ['typed.ts'], { ...domTypes, customConditions: ['browser'] }],
]) {
  test(`TypeScript accepts the package under ${name}`, async () => {
    const folder = app()
    for (const copy of ['typed.mts', 'typed.cts']) copyFileSync(join(folder, 'typed.ts'), join(folder, copy))
    const compilerOptions = {
      ...options,
      target: 'es2022',
      strict: true,
      noEmit: true,
      skipDefaultLibCheck: true,
    }
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }))
    expect((await node([`${root}node_modules/typescript/bin/tsc`], folder)).stdout).toBe('')
  })
}

test('types are inferred from Zod and Valibot schemas, in React too', async () => {
  const compilerOptions = {
    ...domTypes,
    target: 'es2022',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    paths: {
      zod: [`${root}node_modules/zod`],
      valibot: [`${root}node_modules/valibot`],
      react: [`${root}node_modules/@types/react`],
    },
  }
  writeFileSync(
    join(app(), 'tsconfig.json'),
    JSON.stringify({ compilerOptions, files: ['typed-schemas.ts'] }),
  )
  expect((await node([`${root}node_modules/typescript/bin/tsc`], app())).stdout).toBe('')
})

test('publint has no remark', async () => {
  const { publint } = await import('publint')
  const { messages } = await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball())).buffer } })
  expect(messages).toEqual([])
})

test('arethetypeswrong finds no problem', async () => {
  const { stdout } = await node([`${root}node_modules/.bin/attw`, '--no-definitely-typed', tarball()], root)
  expect(stdout).toContain('No problems found')
})

test('the script tag works under a policy without unsafe-eval', async ({ gateway, openPage, site }) => {
  const policy = `default-src 'none'; script-src 'self'; connect-src ${gateway.url.replace('http', 'ws')}`
  site.serve('/packed.js', built('seedmesh.js'))
  site.serve(
    '/watch.js',
    `violations = []; addEventListener('securitypolicyviolation', (e) => violations.push(e.blockedURI))`,
  )
  site.serve('/eval.js', `try { new Function('') } catch {}`)
  site.serve('/strict', '<!doctype html><script src="watch.js"></script><script src="packed.js"></script>', {
    'content-security-policy': policy,
  })
  const page = await openPage({ url: `${site.url}/strict` })
  await createPeerIn(page, { gateways: gateway.url })
  const key = await page.evaluate(async () => {
    const doc = await peer.createDoc()
    await doc.update({ file: await peer.put(new Uint8Array(1_000_000).fill(7)) })
    await peer.flush()
    return doc.key
  })
  const doc = await gateway.openDoc(key)
  expect(Buffer.alloc(1_000_000, 7).equals(await gateway.get(doc.state.file))).toBe(true)
  expect(await page.evaluate(() => violations)).toEqual([])

  // The watcher does see a violation when there is one.
  await page.addScriptTag({ url: '/eval.js' }).catch(() => {})
  await expect.poll(() => page.evaluate(() => violations)).toEqual(['eval'])
})

for (const [type, file, load] of [
  ['module', 'browser.js', `import * as Seedmesh from '/packed.js'`],
  ['classic', 'seedmesh.js', `importScripts('/packed.js')`],
]) {
  test(`a ${type} Web Worker reads, writes and stores durably`, async ({ gateway, openPage, site }) => {
    site.serve('/packed.js', built(file))
    site.serve(
      '/worker.js',
      `${load}
      onmessage = async ({ data: [gateways, key] }) => {
        try {
          const peer = await Seedmesh.createPeer({ gateways })
          const reply = await peer.put(new TextDecoder().decode(await peer.get(key)) + ' and back')
          postMessage({ reply, durable: peer.status().durable })
        } catch (error) {
          postMessage({ error: error.stack })
        }
      }`,
    )
    const page = await openPage({ url: `${site.url}/blank` })
    const { reply, ...rest } = await page.evaluate(
      ([type, ...job]) =>
        new Promise((resolve) => {
          const worker = new Worker('/worker.js', { type })
          worker.onmessage = ({ data }) => resolve(data)
          worker.onerror = ({ message }) => resolve({ error: message })
          worker.postMessage(job)
        }),
      [type, gateway.url, await gateway.put('there')],
    )
    expect(rest).toEqual({ durable: true })
    expect(text(await gateway.get(reply))).toBe('there and back')
  })
}
