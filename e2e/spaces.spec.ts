import { storageKey } from '../dist/node.js'
import { createPeerIn, expect, lacks, test } from './support/fixtures.ts'

const openIn = (page, key) =>
  page.evaluate(async (key) => {
    window.space = await peer.openSpace(key)
    window.board = await space.openDoc('board')
    window.chat = await space.openLog('chat')
  }, key)
const shownIn = (page) =>
  page.evaluate(() => [board.state, chat.entries.map((it) => it.value), board.status, chat.status])

test('two tabs of a plain-HTTP page write offline through a removal, and lose and repeat nothing', async ({
  gateway,
  nodePeer,
  browserPeer,
  site,
}) => {
  test.skip(...lacks('namespace'))
  const online = { gateways: gateway.url, direct: false }
  const [owner, eve] = [await nodePeer(online), await nodePeer(online)]
  const space = await owner.createSpace({ name: 'Olga' })
  await space.add(eve.author)
  const { page, context } = await browserPeer(online, { url: site.insecureUrl })
  const names = await page.evaluate(
    async (invite) => (await peer.joinSpace(invite, { name: 'Sam' })).members.map((it) => it.name),
    await space.invite(),
  )
  expect(names).toEqual(['Olga', undefined, 'Sam'])

  // With no gateways, it works from its own storage.
  await page.reload()
  await createPeerIn(page)
  const { page: tab } = await browserPeer({}, { context, url: site.insecureUrl })
  const tabs = [page, tab]
  const said = Array.from({ length: 20 }, (_, i) => i)
  for (const it of tabs) await openIn(it, space.key)
  await page.evaluate(() => board.update({ first: 1 }))
  await tab.evaluate(() => board.update({ second: 2 }))
  await tab.evaluate((said) => Promise.all(said.map((it) => chat.append(it))), said)
  const state = { first: 1, second: 2 }
  for (const it of tabs) await expect.poll(() => shownIn(it)).toEqual([state, said, 'offline', 'offline'])

  await space.remove(eve.author)
  const [board, chat] = [await space.openDoc('board'), await space.openLog('chat')]
  const added = []
  chat.on('change', (change) => added.push(...change.added.map((it) => it.value)))
  for (const it of tabs) await it.reload()
  // Both seal the same writes anew.
  await Promise.all(tabs.map((it) => createPeerIn(it, online).then(() => openIn(it, space.key))))
  for (const it of tabs) await expect.poll(() => shownIn(it)).toEqual([state, said, 'saved', 'saved'])
  await expect.poll(() => [board.state, added.toSorted((a, b) => a - b)]).toEqual([state, said])

  const photo = await page.evaluate(() => space.put('a photo', { name: 'photo' }))
  expect((await space.contents()).map((it) => it.name)).toEqual(['board', 'chat', 'photo'])
  expect(new TextDecoder().decode(await owner.get(photo))).toBe('a photo')
  for (const key of [photo, chat.key]) await space.erase(key)
  const cached = () => tab.evaluate(() => peer.cache.entries().map((it) => it.key))
  for (const key of [storageKey(photo), chat.key]) await expect.poll(cached).not.toContain(key)

  await tab.evaluate(() => space.leave())
  await expect.poll(() => page.evaluate(() => [space.role, board.canWrite])).toEqual([undefined, false])
})

test('members with tokens share presence and writes directly, after their gateway has gone', async ({
  startGateway,
  browserPeer,
  openPage,
}) => {
  test.skip(...lacks('namespace'))
  const gateway = await startGateway({ token: 'a token for the whole team' })
  const options = { gateways: gateway.url, token: 'a token for the whole team' }
  const [{ page: ann }, bob] = [await browserPeer(options), await openPage()]
  // Bob's page loads the code for spaces when it first needs it.
  await bob.evaluate(async (options) => {
    window.peer = await (await import(`${options.gateways}/seedmesh.mjs`)).createPeer(options)
  }, options)
  const key = await ann.evaluate(async () => (await peer.createSpace()).key)
  await openIn(ann, key)
  await bob.evaluate((invite) => peer.joinSpace(invite), await ann.evaluate(() => space.invite()))
  await openIn(bob, key)
  // Until a write has also come by the direct link, which nothing else fills.
  await expect
    .poll(async () => {
      await ann.evaluate(() => board.update({ n: String(Math.random()).padEnd(50_000) }))
      return bob.evaluate(() => peer.status().traffic.direct.received)
    })
    .toBeGreaterThan(50_000)

  await gateway.stop()
  await ann.evaluate(() => board.on('presence', () => {}))
  await bob.evaluate(() => {
    board.presence.set('here')
    return board.update({ from: 'Bob' })
  })
  await expect
    .poll(() => ann.evaluate(() => [board.get('from'), board.presence.others.map((it) => it.value)]))
    .toEqual(['Bob', ['here']])
})
