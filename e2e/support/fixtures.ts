import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test as base } from '@playwright/test'
import { spawnGateway } from './gateway-process.ts'
import { startSite } from './site.ts'

export { expect } from '@playwright/test'
export { lacks } from '../../scripts/test/lacks.mjs'

// Loaded on demand, so that a test of the browser alone does not wait for the Node bundle.
const seedmesh = () => import('../../dist/node.js')

/** Starts a peer in a page that has loaded the script tag, as `window.peer`. Resolves to its id. */
export function createPeerIn(page, options = {}) {
  return page.evaluate(async (options) => {
    window.peer = await Seedmesh.createPeer(options)
    return window.peer.id
  }, options)
}

/** Everything here runs from dist/, and is stopped when its test ends. */
export const test = base.extend({
  /** `defer(fn)` runs `fn` when the test ends, latest first. */
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern.
  defer: async ({}, use) => {
    const steps = []
    await use((step) => steps.unshift(step))
    const errors = []
    for (const step of steps)
      await Promise.resolve()
        .then(step)
        .catch((error) => errors.push(error))
    if (errors.length > 0) throw errors[0]
  },

  tempDir: ({ defer }, use) =>
    use(async () => {
      const directory = await mkdtemp(join(tmpdir(), 'seedmesh-e2e-'))
      defer(() => rm(directory, { recursive: true, force: true }))
      return directory
    }),

  site: async ({ defer }, use) => {
    const site = await startSite()
    defer(site.stop)
    await use(site)
  },

  /** `createGateway` in this process, on a free port and a new data directory. */
  startGateway: ({ defer, tempDir }, use) =>
    use(async (options = {}) => {
      const gateway = await (await seedmesh()).createGateway({
        port: 0,
        dataDir: await tempDir(),
        ...options,
      })
      defer(() => gateway.stop())
      return gateway
    }),

  gateway: async ({ startGateway, site }, use) => use(await startGateway({ allowOrigin: site.insecureUrl })),

  /** `seedmesh gateway` as a process of its own. */
  gatewayProcess: ({ defer, tempDir }, use) =>
    use(async (options = {}) => {
      const gateway = await spawnGateway({ dataDir: await tempDir(), ...options })
      defer(() => gateway.stop('SIGKILL'))
      return gateway
    }),

  nodePeer: ({ defer }, use) =>
    use(async (options = {}) => {
      const peer = await (await seedmesh()).createPeer(options)
      defer(() => peer.stop())
      return peer
    }),

  /** A page in a new browser profile, or with `context` another tab. An uncaught error in it fails the test. */
  openPage: ({ browser, defer, site }, use) =>
    use(async ({ url = site.url, context = undefined, allowErrors = false, ...contextOptions } = {}) => {
      const profile = context ?? (await browser.newContext(contextOptions))
      if (!context) defer(() => profile.close())
      const page = await profile.newPage()
      const errors = []
      page.on('pageerror', (error) => errors.push(error))
      defer(() => {
        if (errors.length > 0 && !allowErrors) throw errors[0]
      })
      await page.goto(url)
      return page
    }),

  /** `openPage(where)`, with `window.peer` made from `options`. */
  browserPeer: ({ openPage }, use) =>
    use(async (options = {}, where = {}) => {
      const page = await openPage(where)
      return { page, context: page.context(), id: await createPeerIn(page, options) }
    }),
})
