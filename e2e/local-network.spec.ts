// Chrome's Local Network Access: a hosted page, and a gateway on loopback.
import { chromium } from '@playwright/test'
import { launchOptions } from './support/chromium.ts'
import { test as base, createPeerIn, expect } from './support/fixtures.ts'

/** A peer in a page whose site Chromium takes for a public one. Without a window, it denies what it would ask. */
const test = base.extend({
  hostedPeer: async ({ site, gateway, defer }, use) => {
    const secureUrl = `http://hosted.test:${site.port}`
    const args = [
      ...launchOptions.args,
      `--ip-address-space-overrides=127.0.0.1:${site.port}=public`,
      `--unsafely-treat-insecure-origin-as-secure=${secureUrl}`,
    ]
    const browser = await chromium.launch({ ...launchOptions, args })
    defer(() => browser.close())
    await use(async ({ url = secureUrl, permissions = [] } = {}) => {
      const page = await (await browser.newContext({ permissions })).newPage()
      await page.goto(url)
      await createPeerIn(page, { gateways: gateway.url })
      return page
    })
  },
  gateway: async ({ startGateway }, use) => use(await startGateway({ allowOrigin: '*' })),
})

const adviceIn = (page) => page.evaluate(async () => (await peer.diagnose()).faults.map((it) => it.advice))

test('a permission that is not granted is named by the error and by diagnose()', async ({
  gateway,
  hostedPeer,
  site,
}) => {
  const key = await gateway.put('nearby')
  for (const [where, remedy] of [
    [{}, /Local Network Access.*site's settings/],
    [{ url: site.insecureUrl }, /Local Network Access.*only an https page/],
  ]) {
    const page = await hostedPeer(where)
    expect(await adviceIn(page)).toEqual([expect.stringMatching(remedy)])
    await expect(page.evaluate((key) => peer.get(key, { timeoutMs: 300 }), key)).rejects.toThrow(remedy)
  }
})

test('a permission that is granted lets the page in, and is not blamed for a stopped gateway', async ({
  gateway,
  hostedPeer,
}) => {
  const granted = { permissions: ['local-network-access'] }
  const page = await hostedPeer(granted)
  expect(await page.evaluate(async (key) => (await peer.get(key)).length, await gateway.put('nearby'))).toBe(
    6,
  )
  await gateway.stop()
  expect(await adviceIn(await hostedPeer(granted))).toEqual([expect.stringContaining('Check that it runs')])
})
