import { expect, test } from 'vitest'
import { JOIN } from '#core/access/protocol.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { createStage, DELAY_MS, GATEWAY, READ, WRITE } from './stage.ts'

test('a leaf joins in one request, and the gateway hears when it leaves', async () => {
  const stage = createStage()
  const gateway = await stage.gateway()
  const served = []
  gateway.wire.on('served', ({ method }) => served.push(method))
  const leaf = await stage.leaf({ gateways: gateway.address })
  await stage.clock.until(() => leaf.pool.connections().length > 0)
  const connectedAtMs = stage.clock.elapsedMs()
  await leaf.joined()

  // One round trip opens the wire's streams, and one carries the Join.
  expect(stage.clock.elapsedMs() - connectedAtMs).toBeLessThanOrEqual(4 * DELAY_MS)
  expect(served).toEqual(['join'])
  expect(leaf.gateways.joined()).toEqual([gateway.id])
  expect(leaf.gateways.statuses()).toEqual([{ address: gateway.address, peerId: gateway.id, joined: true }])
  expect(gateway.access.hasLeaf(leaf.id)).toBe(true)

  await leaf.stop()
  await stage.clock.advance(1000)
  expect(gateway.events).toEqual(['admitted', 'departed'])
  await gateway.stop()
  await stage.clock.advance(1000)
  expect(stage.clock.pending).toBe(0)
})

test('a leaf with no gateway is told so at once', async () => {
  const leaf = await createStage().leaf()
  await expect(leaf.joined()).rejects.toMatchObject({ code: 'OFFLINE' })
  expect(leaf.gateways.offlineError()).toBeUndefined()
})

test('a leaf started before its gateway says why it is offline, then joins by itself', async () => {
  const stage = createStage()
  const leaf = await stage.leaf({ gateways: '203.0.113.1' })
  await stage.clock.advance(60_000)
  expect(leaf.gateways.offlineError()).toMatchObject({ code: 'OFFLINE', cause: { code: 'DIAL_FAILED' } })
  await stage.gateway({ host: '203.0.113.1' })
  await leaf.joined()
  expect(leaf.gateways.offlineError()).toBeUndefined()
})

test('waiting to join ends on an abort, and on a stop', async () => {
  const stage = createStage()
  const leaf = await stage.leaf({ gateways: '203.0.113.1' })
  const controller = new AbortController()
  const aborted = leaf.gateways.whenJoined(controller.signal).catch((reason) => reason)
  const stopped = leaf.gateways.whenJoined(new AbortController().signal).catch((error) => error.code)
  controller.abort('enough')
  await leaf.stop()
  expect([await aborted, await stopped]).toEqual(['enough', 'STOPPED'])
})

test.each(['the same', 'a new'])(
  'a leaf rejoins a gateway that restarts with %s identity',
  async (identity) => {
    const stage = createStage()
    const first = await stage.gateway()
    const leaf = await stage.leaf({ gateways: first.address })
    await leaf.joined()
    first.crash()
    await stage.clock.advance(3000)
    const second = await stage.gateway({ host: first.host, id: identity === 'a new' ? undefined : first.id })
    await leaf.joined()
    expect(leaf.events).toEqual(['joined', 'left', 'joined'])
    expect(leaf.gateways.joined()).toEqual([second.id])
    expect(leaf.access.allows(first.id, 'gateway')).toBe(first.id === second.id)
  },
)

test('more connections, the loss of the first, and the passing of time change nothing', async () => {
  const stage = createStage()
  let asked = 0
  let judged = 0
  const gateway = await stage.gateway({ authorize: () => ++judged > 0 && 'write' })
  const leaf = await stage.leaf({ gateways: gateway.pinned, token: () => `token ${++asked}` })
  await leaf.joined()
  const [first] = await leaf.dial(gateway, 3)
  first.abort(new Error('cut'))
  await stage.clock.advance(600_000)
  expect(await leaf.ask(gateway, WRITE)).toBe('ok')
  expect({ asked, judged }).toEqual({ asked: 1, judged: 1 })
  expect([...leaf.events, ...gateway.events]).toEqual(['joined', 'admitted'])
})

test('a leaf notices that its gateway has forgotten it, and a request beside the new Join is served', async () => {
  const stage = createStage()
  const gateway = await stage.gateway({ token: 'secret' })
  const leaf = await stage.leaf({ gateways: gateway.pinned, token: 'secret' })
  await leaf.joined()
  // Only the gateway's end of the connection dies.
  for (const link of gateway.transportLayer.links) link.finish(new Error('lost'))
  expect(gateway.access.hasLeaf(leaf.id)).toBe(false)

  let early: Promise<unknown>
  // Sent as the connection opens, it is on the wire ahead of the Join, which waits for its token.
  leaf.pool.on('connection:open', ({ connection }) => {
    early = leaf.wire.request(gateway.id, WRITE, {}, { connection })
  })
  await leaf.dial(gateway, 2)
  await stage.clock.run(early)
  await stage.clock.advance(1000)
  expect(leaf.events).toEqual(['joined', 'left', 'joined'])
  expect(gateway.events).toEqual(['admitted', 'departed', 'admitted'])
})

test('a leaf that restarts before its old connection is found dead starts afresh', async () => {
  const stage = createStage()
  const gateway = await stage.gateway()
  const before = await stage.leaf({ gateways: gateway.address })
  await before.joined()
  before.crash(true)
  const after = await stage.leaf({ gateways: gateway.address, id: before.id })
  await after.joined()
  await stage.clock.advance(120_000)
  expect(gateway.events).toEqual(['admitted', 'departed', 'admitted'])
  expect(after.events).toEqual(['joined'])
})

test('the same Join twice at once is judged once', async () => {
  const stage = createStage()
  let judged = 0
  const authorize = () => new Promise((resolve) => stage.clock.after(100, () => resolve(++judged && 'read')))
  const gateway = await stage.gateway({ authorize })
  const peer = await stage.leaf()
  await peer.dial(gateway)
  const join = () =>
    peer.wire.request(gateway.id, JOIN, { version: PROTOCOL_VERSION, session: new Uint8Array(16) })
  const [first, second] = await stage.clock.run(Promise.all([join(), join()]))
  expect(second.admission).toEqual(first.admission)
  expect(judged).toBe(1)
})

test("a gateway's request that overtakes its Join reply is served, and nobody else's is", async () => {
  const stage = createStage()
  const gateway = await stage.gateway()
  const leaf = await stage.leaf({ gateways: gateway.address })
  let early: Promise<unknown>
  gateway.access.on('admitted', () => {
    early = gateway.send(leaf, GATEWAY)
  })
  await leaf.joined()
  expect(await stage.clock.run(early)).toBe('ok')

  const other = await stage.leaf({ gateways: gateway.address })
  await other.joined()
  await other.dial(leaf)
  expect(await other.ask(leaf, READ)).toBe('ok')
  expect(await other.ask(leaf, GATEWAY)).toBe('FORBIDDEN')
  expect(await other.ask(gateway, GATEWAY)).toBe('FORBIDDEN')
})

test("a gateway's request that overtakes its proof of membership is served", async () => {
  const stage = createStage()
  const [gateway, other] = [await stage.gateway({ token: 'secret' }), await stage.gateway()]
  let proved = false
  Object.assign(gateway.cluster, {
    isMember: () => proved,
    sample: () => [],
    async verify() {
      await new Promise((resolve) => stage.clock.after(50, resolve))
      proved = true
      return true
    },
  })
  await other.dial(gateway)
  const answers = Promise.all([other.send(gateway, GATEWAY), other.send(gateway, WRITE)])
  expect(await stage.clock.run(answers, 500)).toEqual(['ok', 'ok'])
})

test('two addresses of one gateway count as one gateway', async () => {
  const stage = createStage()
  const [one, two] = [await stage.gateway(), await stage.gateway()]
  const leaf = await stage.leaf({ gateways: [one.address, one.pinned, two.address] })
  await stage.clock.advance(5000)
  expect(leaf.gateways.joined()).toEqual([one.id, two.id])
  expect(one.events).toEqual(['admitted'])
})
