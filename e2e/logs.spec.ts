import { createPeerIn, expect, test } from './support/fixtures.ts'

const CHAT = { name: 'chat', writers: 'anyone' }
const values = (page) => page.evaluate(() => log.entries.map((it) => it.value))
const open = (page, options = {}) =>
  page.evaluate(
    async ([chat, options]) => {
      window.log = await peer.openLog(chat, options)
    },
    [CHAT, options],
  )

test('two tabs that append at once share one log offline, and a reloaded tab sends all of it', async ({
  browserPeer,
  gateway,
}) => {
  const first = await browserPeer({ gateways: [] })
  const second = await browserPeer({ gateways: [] }, { context: first.context })
  const tabs = [first.page, second.page]
  await Promise.all(tabs.map((tab) => open(tab)))
  const append = async (index) => {
    const ids = []
    for (let n = 0; n < 25; n++) ids.push(await log.append(`${index}-${n}`))
    await log.remove(ids[3])
  }
  await Promise.all(tabs.map((tab, index) => tab.evaluate(append, index)))
  const own = (index) => Array.from({ length: 25 }, (_, n) => `${index}-${n}`).filter((_, n) => n !== 3)
  const byTab = async (tab) => (await values(tab)).sort((a, b) => a[0] - b[0])
  for (const tab of tabs) await expect.poll(() => byTab(tab)).toEqual([...own(0), ...own(1)])
  const all = await values(first.page)
  expect(await values(second.page)).toEqual(all)

  await second.page.close()
  await first.page.reload()
  await createPeerIn(first.page, { gateways: gateway.url })
  await open(first.page, { last: 2 })
  await first.page.evaluate(() => peer.flush())
  expect(await values(first.page)).toEqual(all.slice(-2))
  expect((await gateway.openLog(CHAT)).entries.map((it) => it.value)).toEqual(all)
})

test('a tab sees another remove an entry that neither has sent', async ({ browserPeer }) => {
  const { page: writer, context } = await browserPeer({ gateways: [] })
  const { page: reader } = await browserPeer({ gateways: [] }, { context })
  await Promise.all([open(writer), open(reader)])
  // The tombstone is stored in place of the entry, so the reader learns of both changes at once.
  const id = await writer.evaluate(() => log.append('gone'))
  await expect.poll(() => values(reader)).toEqual(['gone'])
  await writer.evaluate((id) => log.remove(id), id)
  await expect.poll(() => values(reader)).toEqual([])
})
