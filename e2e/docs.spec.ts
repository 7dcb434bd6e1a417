import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { createPeerIn, expect, test } from './support/fixtures.ts'

const ROOM = { name: 'room', writers: 'anyone' }

function openRoom(page) {
  return page.evaluate(async (room) => {
    window.doc = await peer.openDoc(room)
  }, ROOM)
}

const write = (page, patch) => page.evaluate((patch) => doc.update(patch), patch)
const shows = (page, state) => expect.poll(() => page.evaluate(() => doc.state)).toEqual(state)
const isLive = (page, live = true) => page.waitForFunction((live) => doc.live === live, live)

/** The way from one browser to a gateway, which can be cut. */
async function startCable(port, defer) {
  const sockets = new Set()
  let broken = false
  const server = createServer((near) => {
    if (broken) return void near.resetAndDestroy()
    const far = connect(port, '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on('error', () => {}).on('close', () => to.destroy())
      from.pipe(to)
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  function cut() {
    broken = true
    for (const socket of sockets) socket.destroy()
  }
  defer(() => {
    cut()
    server.close()
  })
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    cut,
    mend() {
      broken = false
    },
  }
}

test('two browsers and a Node peer converge through a restart, a partition and a reload', async ({
  gatewayProcess,
  browserPeer,
  nodePeer,
  defer,
}) => {
  const gateway = await gatewayProcess()
  const cable = await startCable(gateway.port, defer)
  const options = { gateways: gateway.url, direct: false, pool: { retry: { maxDelayMs: 300 } } }
  const behindCable = { ...options, gateways: cable.url }
  const { page: ann } = await browserPeer(options)
  const { page: bob } = await browserPeer(behindCable)
  const node = await (await nodePeer(options)).openDoc(ROOM)
  await Promise.all([openRoom(ann), openRoom(bob)])
  const converge = (state) =>
    Promise.all([shows(ann, state), shows(bob, state), expect.poll(() => node.state).toEqual(state)])
  await Promise.all([write(ann, { ann: 1, doomed: 1 }), write(bob, { bob: 1 }), node.update({ node: 1 })])
  await converge({ ann: 1, bob: 1, node: 1, doomed: 1 })

  await gateway.stop('SIGKILL')
  await Promise.all([isLive(ann, false), isLive(bob, false)])
  await Promise.all([write(ann, { ann: 2 }), write(bob, { bob: 2 }), node.update({ node: 2 })])
  await gatewayProcess({ port: gateway.port, dataDir: gateway.dataDir })
  await converge({ ann: 2, bob: 2, node: 2, doomed: 1 })

  cable.cut()
  await isLive(bob, false)
  await write(ann, { both: 'first' })
  await node.update({ doomed: undefined })
  await write(bob, { bob: 3, both: 'second' })
  await bob.reload()
  await createPeerIn(bob, behindCable)
  await openRoom(bob)
  await shows(bob, { ann: 2, bob: 3, node: 2, doomed: 1, both: 'second' })

  cable.mend()
  await converge({ ann: 2, bob: 3, node: 2, both: 'second' })
  await bob.evaluate(() => peer.flush())
  await isLive(bob)
})

test('two tabs that write at once converge offline, and one sends the writes of both', async ({
  gateway,
  browserPeer,
  site,
  defer,
}) => {
  const cable = await startCable(gateway.port, defer)
  cable.cut()
  const options = { gateways: cable.url, cache: { budget: '1MB' }, pool: { retry: { maxDelayMs: 300 } } }
  // Plain HTTP has no Web Locks and no WebCrypto.
  const first = await browserPeer(options, { url: site.insecureUrl })
  const second = await browserPeer(options, { url: site.insecureUrl, context: first.context })
  const tabs = [first.page, second.page]
  await Promise.all(tabs.map(openRoom))
  await Promise.all(
    tabs.map((tab, index) =>
      tab.evaluate(async (index) => {
        for (let n = 0; n < 40; n++) await doc.update({ [`${index}-${n}`]: n, both: `${index}-${n}` })
      }, index),
    ),
  )
  for (const tab of tabs) await tab.waitForFunction(() => Object.keys(doc.state).length === 81)
  const state = await first.page.evaluate(() => doc.state)
  await shows(second.page, state)
  const used = () => Promise.all(tabs.map((tab) => tab.evaluate(() => peer.status().cache.used)))
  await expect.poll(async () => new Set(await used()).size).toBe(1)

  const key = await first.page.evaluate(async () => {
    const other = await peer.createDoc({ writers: 'anyone' })
    await other.update({ from: 'the closed tab' })
    return other.key
  })
  await first.page.close()
  await write(second.page, { alone: true })
  cable.mend()
  await second.page.evaluate(() => peer.flush())

  expect((await gateway.openDoc(ROOM)).state).toEqual({ ...state, alone: true })
  await second.page.close()
  expect((await gateway.openDoc(key)).state).toEqual({ from: 'the closed tab' })
})

test("a tab shows the status of another's writes, offline and once they are sent", async ({
  gateway,
  browserPeer,
  defer,
}) => {
  const cable = await startCable(gateway.port, defer)
  cable.cut()
  const options = { gateways: cable.url, pool: { retry: { maxDelayMs: 300 } } }
  const first = await browserPeer(options)
  const second = await browserPeer(options, { context: first.context })
  const tabs = [first.page, second.page]
  await Promise.all(tabs.map(openRoom))
  await second.page.evaluate(() => void doc.on('status', (status) => (globalThis.told = status)))
  await write(first.page, { a: 1 })
  await second.page.waitForFunction(() => globalThis.told === 'offline' && doc.meta('a')?.pending)
  cable.mend()
  await second.page.waitForFunction(() => globalThis.told === 'saved' && doc.meta('a').pending === false)
  await first.page.waitForFunction(() => doc.status === 'saved')
})

test('two browsers connect by themselves, and carry on when the gateway goes down', async ({
  gateway,
  browserPeer,
}) => {
  const ann = await browserPeer({ gateways: gateway.url })
  const bob = await browserPeer({ gateways: gateway.url })
  await openRoom(ann.page)
  await openRoom(bob.page)
  await ann.page.waitForFunction(
    (id) => peer.network.connections(id).some((it) => it.transport === 'webrtc'),
    bob.id,
  )
  // Nothing public says that the two have met, but an update that comes the direct way does.
  await expect
    .poll(async () => {
      await write(ann.page, { padding: `${Math.random()}`.padEnd(20_000) })
      return bob.page.evaluate(() => peer.status().traffic.direct.received)
    })
    .toBeGreaterThan(20_000)

  await gateway.stop()
  await Promise.all([isLive(ann.page, false), isLive(bob.page, false)])
  await write(ann.page, { ann: 1, padding: undefined })
  await write(bob.page, { bob: 1 })
  await Promise.all([shows(ann.page, { ann: 1, bob: 1 }), shows(bob.page, { ann: 1, bob: 1 })])
})
