import { createPeerIn, expect, test } from './support/fixtures.ts'

const ANN = { user: 'ann', password: 'tulips in may' }
const databases = (page) => page.evaluate(async () => (await indexedDB.databases()).length)

test('an account has one author in Node and in a page, and signing out ends it in every tab', async ({
  gateway,
  nodePeer,
  browserPeer,
}) => {
  const gateways = gateway.url
  const laptop = await nodePeer({ gateways, ...ANN })
  const doc = await laptop.createDoc({ writers: [laptop.author] })
  await doc.flush()
  const { page, context } = await browserPeer({ gateways, ...ANN })
  const { page: tab } = await browserPeer({ gateways, user: 'ann' }, { context })
  await tab.evaluate(async (key) => {
    window.told = new Promise((resolve) => peer.on('error', ({ error }) => resolve(error.code)))
    await (await peer.openDoc(key)).update({ from: 'the second tab' })
  }, doc.key)
  expect(await databases(page)).toBe(1)

  await page.evaluate(() => peer.signOut())
  expect(await tab.evaluate(() => told)).toBe('STOPPED')
  await expect.poll(() => doc.get('from')).toBe('the second tab')
  expect(await tab.evaluate(() => peer.put('more').catch((error) => error.code))).toBe('STOPPED')
  expect(await databases(page)).toBe(0)

  await createPeerIn(page, { gateways, user: 'bob' })
  expect(await page.evaluate(() => [peer.author, peer.cache.entries()])).toEqual([
    expect.not.stringContaining(laptop.author),
    [],
  ])
})
