// The entry that bundlers get loads part of itself on demand, which neither the script tag nor Node does.
import { bundleApp } from '../scripts/build/first-chunk.mjs'
import { createPeerIn, expect, lacks, test } from './support/fixtures.ts'

const bundled = []
test.beforeAll(async () => bundled.push(await bundleApp()))

/** A page of the bundled app. */
async function openApp(site, openPage) {
  for (const [name, { code }] of bundled[0].files) site.serve(`/${name}`, code)
  site.serve(
    '/app',
    '<!doctype html><link rel="icon" href="data:,"><script type="module" src="/app.js"></script>',
  )
  return openPage({ url: `${site.url}/app` })
}

test("a bundler's first chunk is at most 55 KB gzipped, and reads a blob alone", async ({
  gateway,
  site,
  openPage,
}) => {
  expect(bundled[0].firstChunkBytes).toBeLessThanOrEqual(55_000)
  const page = await openApp(site, openPage)
  await page.route('**/assets/*', (route) => route.abort())
  await createPeerIn(page, { gateways: gateway.url })
  const key = await gateway.put('first')
  expect(await page.evaluate(async (key) => new TextDecoder().decode(await peer.get(key)), key)).toBe('first')
  expect(await page.evaluate(() => peer.createDoc().catch(({ code }) => code))).toBe('OFFLINE')
})

test('docs, folders, diagnose and WebRTC work from their own chunks', async ({
  gateway,
  nodePeer,
  site,
  openPage,
}) => {
  test.skip(...lacks('namespace'))
  const [page, other] = await Promise.all([openApp(site, openPage), nodePeer({ gateways: gateway.url })])
  const name = { name: 'room', writers: 'anyone', password: 'a password' }
  await (await other.openDoc(name)).update({ from: 'Node' })
  await other.flush()
  const seen = await page.evaluate(
    async ([gateways, name, id]) => {
      const peer = await Seedmesh.createPeer({ gateways })
      const [folder, doc, { udp }] = await Promise.all([
        peer.putFiles([{ path: 'a.png', data: 'x' }]),
        peer.openDoc(name),
        peer.diagnose(),
      ])
      while (!doc.get('from')) await new Promise((resolve) => doc.on('change', resolve))
      const isDirect = () => peer.network.connection(id)?.transport === 'webrtc'
      await peer.network.dial(id)
      while (!isDirect()) await new Promise((resolve) => peer.on('connection:open', resolve))
      return { type: (await peer.list(folder))[0].type, state: doc.state, udp }
    },
    [gateway.url, name, other.id],
  )
  expect(seen).toEqual({ type: 'image/png', state: { from: 'Node' }, udp: 'open' })
})

test('a write made offline is sent after a reload', async ({ gateway, site, openPage }) => {
  const page = await openApp(site, openPage)
  await createPeerIn(page, { gateways: '127.0.0.1:1' })
  const key = await page.evaluate(async () => {
    const doc = await peer.createDoc()
    await doc.update({ made: 'offline' })
    return doc.key
  })
  await page.reload()
  await createPeerIn(page, { gateways: gateway.url })
  await page.evaluate(() => peer.flush())
  expect((await gateway.openDoc(key)).state).toEqual({ made: 'offline' })
})
