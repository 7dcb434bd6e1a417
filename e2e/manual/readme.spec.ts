// The README's code and the examples, as they are written, against a gateway on its default port.
// Under `npm test` that port belongs to the run's own network namespace.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'vite'
import { root } from '../../scripts/root.mjs'
import { expect, lacks, test } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'
import { node } from '../support/node.ts'
import { readmeBlocks } from '../support/readme.ts'
import { startSite } from '../support/site.ts'

test.skip(...lacks('namespace'))

/** What `npx vite FOLDER` does in the checkout. Resolves to the address that it prints. */
async function serveByVite(folder, defer) {
  const command = [process.execPath, 'node_modules/vite/bin/vite.js', folder]
  const vite = await startProgram(command, /http:\/\/localhost:\d+\//, { cwd: root, env: { NO_COLOR: '1' } })
  defer(() => vite.stop())
  return vite.match[0]
}

test("the README's command, page and program run as written", async ({
  openPage,
  tempDir,
  defer,
}, testInfo) => {
  const env = { SEEDMESH_DATA_DIR: await tempDir() }
  const gateway = await startProgram([process.execPath, 'scripts/start.mjs'], /http:\/\/localhost:4001/, {
    cwd: root,
    env,
  })
  defer(async () => expect(await gateway.stop()).toEqual([0, null]))

  for (const html of readmeBlocks('html')) {
    const folder = await tempDir()
    writeFileSync(join(folder, 'index.html'), html)
    const page = await openPage({ url: 'about:blank' })
    const logged = page.waitForEvent('console', (message) => message.type() === 'log')
    await page.goto(await serveByVite(folder, defer))
    expect((await logged).text()).toMatch(/hello/i)
  }
  for (const code of readmeBlocks('js')) {
    // Inside the checkout, 'seedmesh' names the checkout's own package.
    writeFileSync(testInfo.outputPath('readme.mjs'), code)
    const { stdout, stderr } = await node([testInfo.outputPath('readme.mjs')], root)
    expect(stdout).toMatch(/hello/i)
    expect(stderr).toBe('')
  }
})

test.describe('examples', () => {
  test.beforeEach(({ gatewayProcess }) => gatewayProcess({ port: 4001 }))

  test('the plain page counts the clicks of two browsers', async ({ openPage, defer }) => {
    const url = await serveByVite(`${root}examples/page`, defer)
    const pages = [await openPage({ url }), await openPage({ url })]
    for (const page of [...pages, pages[0]]) await page.getByRole('button').click()
    for (const page of pages) await expect(page.locator('output')).toHaveText('3')
  })

  test('the Node script shares a file and fetches it again', async ({ tempDir }) => {
    const share = (...args) => node([`${root}examples/node/share.mjs`, ...args], root)
    const [original, copy] = [`${root}dist/cli.js`, join(await tempDir(), 'copy')]
    await share((await share(original)).stdout.trim(), copy)
    expect(readFileSync(copy).equals(readFileSync(original))).toBe(true)
  })

  test('the React list, built by Vite, follows another browser', async ({ openPage, tempDir, defer }) => {
    const folder = await tempDir()
    await build({
      root: `${root}examples/react`,
      logLevel: 'error',
      build: { outDir: folder, emptyOutDir: true },
    })
    const site = await startSite({ folder })
    defer(site.stop)
    const [first, second] = [await openPage({ url: site.url }), await openPage({ url: site.url })]
    await first.getByLabel('New task').fill('Water the seeds')
    await first.getByRole('button', { name: 'Add' }).click()
    await second.getByLabel('Water the seeds').click()
    await expect(first.getByLabel('Water the seeds')).toBeChecked()
  })
})
