import { expect, test } from './support/fixtures.ts'

const outcomeOfPut = ({ page }) =>
  page.evaluate(() =>
    peer.put('hello').then(
      () => 'stored',
      (error) => `${error.code}: ${error.message}`,
    ),
  )

test('a page of another origin is refused, and told which origin to allow', async ({
  browserPeer,
  site,
  startGateway,
}) => {
  const gateway = await startGateway({ allowOrigin: site.url })
  const options = { gateways: gateway.url }
  expect(await outcomeOfPut(await browserPeer(options))).toBe('stored')
  const refusal = await outcomeOfPut(await browserPeer(options, { url: site.insecureUrl }))
  expect(refusal).toMatch(/^FORBIDDEN: .*--allow-origin/)
  expect(refusal).toContain(new URL(site.insecureUrl).origin)
})

test("authorize sees a page's token and origin, and the page asks for a fresh token when refused", async ({
  openPage,
  site,
  startGateway,
}) => {
  const seen = []
  const gateway = await startGateway({
    authorize: ({ token, origin }) => seen.push({ token, origin }) && token === 'fresh' && 'write',
  })
  const page = await openPage()
  await page.evaluate(async (gateways) => {
    const tokens = ['expired', 'fresh']
    window.peer = await Seedmesh.createPeer({ gateways, token: async () => tokens.shift() })
  }, gateway.url)
  expect(await outcomeOfPut({ page })).toBe('stored')
  const { origin } = new URL(site.url)
  expect(seen).toEqual([
    { token: 'expired', origin },
    { token: 'fresh', origin },
  ])
})
