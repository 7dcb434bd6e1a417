import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import react from '@vitejs/plugin-react'
import { build } from 'esbuild'
import { createServer } from 'vite'
import { root } from '../../scripts/root.mjs'
import { test as base, expect } from '../support/fixtures.ts'
import { node } from '../support/node.ts'

const ROOM = { name: 'room', writers: 'anyone' }
let bundling: ReturnType<typeof build> | undefined

const test = base.extend({
  /** A page with what page.jsx defines. React's warnings fail the test. */
  reactPage: ({ site, openPage, defer }, use) =>
    use(async (html = '') => {
      // With no tsconfig, "seedmesh" is the build, as it is for an app.
      bundling ??= build({
        entryPoints: [`${root}e2e/react/page.jsx`],
        bundle: true,
        write: false,
        tsconfigRaw: {},
        format: 'esm',
      })
      site.serve('/seedmesh-worker.js', readFileSync(`${root}dist/seedmesh-worker.js`))
      site.serve('/page.js', (await bundling).outputFiles[0].text)
      site.serve(
        '/react',
        `<!doctype html><link rel="icon" href="data:,"><main>${html}</main><script type="module" src="/page.js"></script>`,
      )
      const page = await openPage({ url: `${site.url}/react` })
      const warnings = []
      page.on(
        'console',
        (it) =>
          it.type() === 'error' && !/WebSocket|Failed to load/.test(it.text()) && warnings.push(it.text()),
      )
      defer(() => expect(warnings).toEqual([]))
      return page
    }),
})

test('components share one handle, render only for what they read, and the last to go closes it', async ({
  gateway,
  reactPage,
}) => {
  const other = await gateway.openDoc(ROOM)
  await other.update({ cards: { a: { text: 'A' }, b: { text: 'B' } } })
  const page = await reactPage()
  await page.evaluate((gateways) => {
    const cards = z.record(z.string(), z.object({ text: z.string(), note: z.string().optional() }))
    Object.assign(window, { docs: new Set(), renders: [] })
    const card = (id) => {
      const { state, doc } = useDoc({ ...ROOM }, { schema: { cards } })
      if (doc) docs.add(doc)
      renders.push(id)
      return h(
        'p',
        { id, onClick: () => Object.assign(window, { note: state.cards[id].note }) },
        state?.cards[id].text,
      )
    }
    window.A = () => card('a')
    window.B = () => card('b')
    for (const name of ['A', 'B']) Object.defineProperty(window[name], 'name', { value: name })
    window.showCards = (...components) => show({ options: { gateways } }, ...components)
    showCards(A, B)
  }, gateway.url)
  await expect(page.locator('p')).toHaveText(['A', 'B'])

  await page.evaluate(() => renders.splice(0))
  await other.set(['cards', 'a', 'note'], 'Unread')
  await other.set(['cards', 'b', 'text'], 'Changed')
  await expect(page.locator('#b')).toHaveText('Changed')
  expect(await page.evaluate(() => [...new Set(renders)])).toEqual(['b'])
  await page.click('#a')
  expect(await page.evaluate(() => note)).toBe('Unread')

  const write = () =>
    page.evaluate(() => [...docs][0].set(['cards', 'b', 'text'], 'Mine').catch((error) => error.code))
  await page.evaluate(() => showCards(B))
  expect(await write()).toBeUndefined()
  await expect(page.locator('p')).toHaveText(['Mine'])
  await page.evaluate(() => showCards())
  expect(await write()).toBe('STOPPED')
  expect(await page.evaluate(() => docs.size)).toBe(1)
})

test('a stored doc shows while the gateway hangs, and the status is true', async ({
  gatewayProcess,
  reactPage,
}) => {
  const gateway = await gatewayProcess()
  const page = await reactPage()
  const start = () =>
    page.evaluate((gateways) => {
      show({ options: { gateways } }, function Note() {
        // A schema that is new at each render opens the doc once.
        const { state, doc, status, live } = useDoc(ROOM, {
          schema: { text: z.string() },
          timeoutMs: 600_000,
        })
        window.doc = doc
        return `${state?.text} ${status} ${live}`
      })
    }, gateway.url)
  await start()
  await expect(page.locator('main')).toHaveText('undefined saved true')
  await page.evaluate(() => doc.update({ text: 'Kept' }))
  await expect(page.locator('main')).toHaveText('Kept saved true')

  gateway.child.kill('SIGSTOP')
  await page.reload()
  // With the page's clock stopped, no wait for the network could time out.
  await page.clock.install()
  await page.clock.pauseAt(Date.now() + 60_000)
  await start()
  await expect(page.locator('main')).toHaveText('Kept saved false')
  await page.clock.resume()
  await page.evaluate(() => doc.update({ text: 'Later' }))
  await expect(page.locator('main')).toHaveText('Later offline false')
  gateway.child.kill('SIGCONT')
  await expect(page.locator('main')).toHaveText('Later saved true')
})

test('logs, presence, files and failures reach a component, on a peer that the app owns', async ({
  gateway,
  reactPage,
  nodePeer,
}) => {
  const friend = await nodePeer({ gateways: gateway.url })
  const log = await friend.openLog(ROOM)
  const file = await friend.put('<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>')
  await Promise.all([log.append(1), log.append(file)])
  log.presence.set('Ann')
  await log.flush()
  const page = await reactPage()
  await page.evaluate((gateways) => {
    window.peer = createPeer({ gateways })
    show({ peer }, function Room() {
      const { entries, log, error } = useLog(ROOM, { schema: z.string() })
      const others = usePresence(log, { name: 'Bob' })
      const { url } = useUrl(entries?.[0]?.value, { type: 'image/svg+xml' })
      const missing = useDoc('no key')
      const words = [entries?.length, error?.code, others[0]?.value, missing.status, missing.error?.code]
      return h('p', null, words.join(' '), url && h('img', { src: url }))
    })
  }, gateway.url)
  await expect(page.locator('p')).toHaveText('1 INVALID_ARGUMENT Ann failed INVALID_KEY')
  await expect(page.locator('img')).toHaveJSProperty('naturalWidth', 7)
  await expect.poll(() => log.presence.others.map((it) => it.value)).toEqual([{ name: 'Bob' }])

  await page.evaluate(() => show(undefined))
  await expect.poll(() => log.presence.others).toEqual([])
  expect(await page.evaluate(async () => (await peer).status().online)).toBe(true)
})

test('a server renders the loading state and opens nothing, and the page takes over', async ({
  gateway,
  reactPage,
}) => {
  const app = `h(PeerProvider, { options: { gateways: '${gateway.url}' } }, h(() => useDoc({ name: 'room', writers: 'anyone' }).status))`
  const program = `
    import { createElement as h } from 'react'
    import { renderToString } from 'react-dom/server'
    import { PeerProvider, useDoc } from 'seedmesh/react'
    console.log(renderToString(${app}))`
  // It would not exit if it had started a peer.
  const { stdout } = await node(['--input-type=module', '-e', program], root)
  expect(stdout.trim()).toBe('loading')
  const page = await reactPage(stdout.trim())
  await page.evaluate(`void hydrateRoot(document.querySelector('main'), ${app})`)
  await expect(page.locator('main')).toHaveText('saved')
})

test('a hot reload keeps the peer and the doc, and the provider stops its peer', async ({
  gateway,
  openPage,
  tempDir,
  defer,
}) => {
  const folder = await tempDir()
  mkdirSync(join(folder, 'node_modules'))
  for (const name of ['react', 'react-dom'])
    symlinkSync(`${root}node_modules/${name}`, join(folder, 'node_modules', name))
  symlinkSync(root, join(folder, 'node_modules/seedmesh'))
  const edit = (word) =>
    writeFileSync(
      join(folder, 'app.jsx'),
      `import { PeerProvider, useDoc, usePeer } from 'seedmesh/react'
      function Note() {
        const [{ peer }, { doc, state }] = [usePeer(), useDoc({ name: 'room', writers: 'anyone' })]
        if (doc) window.seen = new Set([...(window.seen ?? []), peer, doc])
        return '${word} ' + state?.text
      }
      export const App = () => <PeerProvider options={{ gateways: '${gateway.url}' }}><Note /></PeerProvider>`,
    )
  edit('Before')
  writeFileSync(
    join(folder, 'main.jsx'),
    `import { createRoot } from 'react-dom/client'
    import { App } from './app.jsx'
    window.root = createRoot(document.querySelector('main'))
    window.root.render(<App />)`,
  )
  writeFileSync(join(folder, 'index.html'), '<main></main><script type="module" src="/main.jsx"></script>')
  const server = await createServer({
    root: folder,
    logLevel: 'error',
    plugins: [react()],
    // Vite reloads the whole page for a dependency that it finds late, and for an event of some other file.
    optimizeDeps: { noDiscovery: true, include: ['react', 'react-dom/client'] },
    server: { port: 0, fs: { strict: false }, watch: null },
  })
  defer(() => server.close())
  const other = await gateway.openDoc(ROOM)
  await other.update({ text: 'one' })
  const page = await openPage({ url: (await server.listen()).resolvedUrls.local[0] })
  await expect(page.locator('main')).toHaveText('Before one')
  await page.evaluate(() => Object.assign(window, { first: seen }) && undefined)

  edit('After')
  server.watcher.emit('change', join(server.config.root, 'app.jsx'))
  await expect(page.locator('main')).toHaveText('After one')
  await other.update({ text: 'two' })
  await expect(page.locator('main')).toHaveText('After two')
  expect(await page.evaluate(() => [first.size, seen.size])).toEqual([2, 2])

  await page.evaluate(() => root.unmount())
  expect(await page.evaluate(() => [...seen][0].put('x').catch((error) => error.code))).toBe('STOPPED')
})
