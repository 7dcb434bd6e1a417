import { createHash, randomBytes } from 'node:crypto'
import { expect, test } from './support/fixtures.ts'

const env = { SEEDMESH_NETWORK_KEY: 'a key for the tests only' }
const ROOM = { name: 'room', writers: 'anyone' }
const ROUNDS_PER_STAGE = 3
const MAX_ROUNDS = 200
// No leaf seeds or dials another, so that whatever is read comes from the gateways' copies.
const THROUGH_GATEWAYS = { seed: false, direct: false }

const sha256 = (text: string) => createHash('sha256').update(text).digest('hex')

/** Runs in a page or in Node. It resolves once the blob and the write have both been acknowledged. */
async function write({ field, text }, self = window) {
  const key = await self.peer.put(text)
  await self.doc.update({ [field]: key })
  await self.peer.flush()
  return key
}

test('five gateways lose two in turn, under traffic, and nothing acknowledged is lost', async ({
  gatewayProcess,
  browserPeer,
  nodePeer,
}) => {
  test.setTimeout(240_000)
  const seed = await gatewayProcess({ env })
  const rest = await Promise.all([1, 2, 3, 4].map(() => gatewayProcess({ env, args: ['--join', seed.url] })))
  const gateways = [seed, ...rest]

  const inBrowser = async (gateway) => {
    const { page } = await browserPeer({ gateways: gateway.url, ...THROUGH_GATEWAYS })
    await page.evaluate(async (room) => {
      window.errors = []
      window.peer.on('error', ({ error }) => window.errors.push(error.message))
      window.doc = await window.peer.openDoc(room)
    }, ROOM)
    return {
      write: (what) => page.evaluate(write, what),
      view: () =>
        page.evaluate(() => ({ state: window.doc.state, live: window.doc.live, errors: window.errors })),
    }
  }
  const inNode = async (gateway) => {
    const peer = await nodePeer({ gateways: gateway.url, ...THROUGH_GATEWAYS })
    const errors = []
    peer.on('error', ({ error }) => errors.push(error.message))
    const doc = await peer.openDoc(ROOM)
    return {
      write: (what) => write(what, { peer, doc }),
      view: async () => ({ state: { ...doc.state }, live: doc.live, errors }),
    }
  }
  // Each is told of one gateway only. The first two of those will be killed.
  const leaves = await Promise.all(
    [inBrowser, inNode, inBrowser, inNode].map((start, index) => start(gateways[index])),
  )

  const acknowledged = {}
  const digests = new Map()
  const rounds = leaves.map(() => 0)
  let writing = true
  const traffic = Promise.all(
    leaves.map(async (leaf, index) => {
      while (writing && rounds[index] < MAX_ROUNDS) {
        const field = `${index}/${rounds[index]}`
        // Every third spans two chunks.
        const text = randomBytes(rounds[index] % 3 === 0 ? 150_000 : 100).toString('hex')
        acknowledged[field] = await leaf.write({ field, text })
        digests.set(acknowledged[field], sha256(text))
        rounds[index]++
      }
    }),
  )
  const everyLeafGetsOn = () => {
    const goals = rounds.map((count) => Math.min(MAX_ROUNDS, count + ROUNDS_PER_STAGE))
    const stuck = () => [...rounds.keys()].filter((index) => rounds[index] < goals[index])
    return Promise.race([traffic, expect.poll(stuck, { timeout: 90_000, intervals: [50] }).toEqual([])])
  }
  const metric = async (gateway, name) => {
    const text = await (await fetch(`${gateway.url}/metrics`)).text()
    return Number(new RegExp(`^seedmesh_${name} (\\d+)$`, 'm').exec(text)[1])
  }

  await everyLeafGetsOn()
  for (const victim of gateways.slice(0, 2)) {
    await victim.stop('SIGKILL')
    await everyLeafGetsOn()
  }
  writing = false
  await traffic

  for (const leaf of leaves) {
    await expect.poll(leaf.view, { timeout: 60_000 }).toEqual({ state: acknowledged, live: true, errors: [] })
  }
  const reader = await nodePeer({ gateways: gateways[4].url, ...THROUGH_GATEWAYS })
  expect({ ...(await reader.openDoc(ROOM, { subscribe: false })).state }).toEqual(acknowledged)
  for (const [key, digest] of digests) {
    expect(sha256(new TextDecoder().decode(await reader.get(key))), key).toBe(digest)
  }
  for (const survivor of gateways.slice(2)) {
    await expect.poll(() => metric(survivor, 'network_gateways')).toBe(2)
  }
})
