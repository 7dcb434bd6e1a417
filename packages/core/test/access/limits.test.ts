import { expect, test } from 'vitest'
import { sourceOf } from '#core/addresses/source.ts'
import { KIB, MIB } from '#core/base/bytes.ts'
import { CHUNK, createStage, DELAY_MS, HOLD, READ, WRITE } from './stage.ts'

const OFFICE = '203.0.113.7'

async function gatewayWith(options) {
  const stage = createStage()
  const gateway = await stage.gateway(options)
  const join = async (host, token = options?.token) => {
    const leaf = await stage.leaf({ gateways: gateway.pinned, host, token })
    await leaf.joined()
    return leaf
  }
  /** Sends requests that are not answered yet, and returns how many were refused within one round trip. */
  const flood = async (leaf, count, { to = gateway, method = HOLD, length = 0 } = {}) => {
    let refused = 0
    for (let i = 0; i < count; i++)
      leaf.send(to, method, length).then((code) => code === 'RATE_LIMITED' && refused++)
    await stage.clock.advance(length ? 2000 : 2 * DELAY_MS)
    return refused
  }
  return { stage, gateway, join, flood }
}

test.each([
  ['/ip4/192.0.2.1/tcp/1/ws', '192.0.2.1'],
  ['/ip6/::ffff:192.0.2.1/tcp/1', '192.0.2.1'],
  ['/ip6/2001:db8:0:1:a:b:c:d/tcp/1', '2001:db8:0:1::/64'],
  ['/ip6/2001:db8:0:1::2/udp/1/webrtc-direct', '2001:db8:0:1::/64'],
  ['/ip6/::1/tcp/1', 'loopback'],
  ['/ip4/127.0.0.9/tcp/1', 'loopback'],
  ['/ip4/192.0.2.1/tcp/1/ws/p2p/relay/p2p-circuit', undefined],
])('%s counts as %s', (address, source) => {
  expect(sourceOf(address)).toBe(source)
})

test('a peer past its requests in flight is refused at once, others are served, and it recovers', async () => {
  const { stage, gateway, join, flood } = await gatewayWith({ limits: { requestsPerPeer: 20 } })
  const [greedy, other] = [await join(), await join()]
  expect(await flood(greedy, 25)).toBe(5)
  expect(await other.ask(gateway, READ)).toBe('ok')
  gateway.letGo()
  await stage.clock.advance(100)
  expect(await flood(greedy, 20)).toBe(0)
})

test('the peers of one /64 share a limit, which still leaves a modest neighbour served', async () => {
  const { gateway, join, flood } = await gatewayWith({ limits: { requestsPerAddress: 100 } })
  const [a, b, modest] = [await join('2001:db8::1'), await join('2001:db8::2'), await join('2001:db8::3')]
  const elsewhere = await join('2001:db8:0:1::1')
  expect([await flood(a, 60), await flood(b, 60), await flood(elsewhere, 60)]).toEqual([0, 20, 0])
  expect(await modest.ask(gateway, READ)).toBe('ok')
})

test('what a peer had in flight is given back when it vanishes', async () => {
  const { stage, gateway, join, flood } = await gatewayWith({ limits: { requestsPerAddress: 100 } })
  const gone = await join(OFFICE)
  await flood(gone, 100)
  gone.crash()
  await stage.clock.advance(100)
  gateway.letGo()
  expect(await flood(await join(OFFICE), 100)).toBe(0)
})

test('bytes in flight count what is sent and the chunks that are asked for', async () => {
  const { join, flood } = await gatewayWith({ limits: { bytesInFlightPerPeer: '1MiB' } })
  expect(await flood(await join(), 6, { length: 256 * KIB })).toBe(2)
  expect(await flood(await join(), 6, { method: CHUNK })).toBe(2)
})

test.each(['uploadBytesPerSecondPerPeer', 'uploadBytesPerSecondPerAddress'])(
  '%s holds a peer to its rate',
  async (name) => {
    const { stage, gateway, join } = await gatewayWith({ limits: { [name]: '100KiB' } })
    const [greedy, other] = [await join(), await join()]
    const endMs = stage.clock.elapsedMs() + 10_000
    let takenKib = 0
    while (stage.clock.elapsedMs() < endMs)
      if ((await greedy.ask(gateway, WRITE, 10 * KIB)) === 'ok') takenKib += 10
    // Ten seconds' worth, and one of burst.
    expect(takenKib).toBeGreaterThan(1050)
    expect(takenKib).toBeLessThan(1150)
    expect(await other.ask(gateway, WRITE, MIB)).toBe('ok')
  },
)

test('an address past its connections gets no more until one closes, and others do', async () => {
  const { stage, gateway, join } = await gatewayWith({ limits: { connectionsPerAddress: 2 } })
  const [first] = [await join(OFFICE), await join(OFFICE)]
  const third = await stage.leaf({ gateways: gateway.pinned, host: OFFICE })
  await join()
  await stage.clock.advance(20_000)
  expect(third.events).toEqual([])
  // It backs off, where it could have dialled a hundred times.
  expect(gateway.logged.filter((it) => it.message === 'refused a connection').length).toBeLessThan(15)
  await first.stop()
  await third.joined()
})

test('an address that guesses tokens is slowed, and no other is', async () => {
  const { stage, gateway, join } = await gatewayWith({
    token: 'secret',
    limits: { refusalsPerMinutePerAddress: 3 },
  })
  for (let i = 0; i < 20; i++)
    await stage.leaf({ gateways: gateway.pinned, host: OFFICE, token: `guess ${i}` })
  await stage.clock.advance(15_000)
  expect(gateway.logged.filter((it) => it.message === 'refused a peer').length).toBeLessThanOrEqual(4)
  await join()
  expect(stage.clock.elapsedMs()).toBeLessThan(16_000)
})

test('a crowd of refused peers does not fill the log', async () => {
  const { stage, gateway } = await gatewayWith({ token: 'secret' })
  const crowd = await Promise.all(
    Array.from({ length: 250 }, () => stage.leaf({ gateways: gateway.pinned, host: OFFICE })),
  )
  await stage.clock.advance(1000)
  expect(crowd.every((it) => it.reported.length === 1)).toBe(true)
  await stage.leaf({ gateways: gateway.pinned, host: OFFICE })
  await stage.clock.advance(1000)
  const lines = gateway.logged.filter((it) => it.message === 'refused a peer')
  expect(lines).toHaveLength(201)
  expect(lines.at(-1).unlogged).toBe(50)
})

test('200 people behind one router, with three connections each, are within the defaults', async () => {
  const stage = createStage()
  const gateway = await stage.gateway({ token: 'secret' })
  const options = { gateways: gateway.pinned, host: OFFICE, token: 'secret' }
  const office = await Promise.all(Array.from({ length: 200 }, () => stage.leaf(options)))
  await stage.clock.run(Promise.all(office.map((it) => it.pool.dial([gateway.pinned], { connections: 3 }))))
  await stage.clock.advance(1000)
  expect(gateway.pool.connections()).toHaveLength(600)
  const answers = office.flatMap((leaf) =>
    Array.from({ length: 24 }, (_, i) => leaf.send(gateway, i < 4 ? CHUNK : HOLD)),
  )
  await stage.clock.advance(1000)
  gateway.letGo()
  expect(new Set(await stage.clock.run(Promise.all(answers)))).toEqual(new Set(['ok']))
})

test('strangers cannot make a closed gateway hold much, nor use up what members need', async () => {
  const { stage, gateway, join, flood } = await gatewayWith({
    token: 'secret',
    limits: { bytesInFlightPerAddress: '4MiB' },
  })
  const stranger = await stage.leaf({ host: OFFICE })
  await stranger.dial(gateway)
  expect(await flood(stranger, 7, { length: MIB })).toBe(4)
  expect(await (await join(OFFICE)).ask(gateway, WRITE, 3 * MIB)).toBe('ok')
})

test('a leaf limits other leaves, and not its gateway', async () => {
  const { gateway, join, flood } = await gatewayWith()
  const [seeder, greedy, other] = [await join(), await join(), await join()]
  await greedy.dial(seeder)
  await other.dial(seeder)
  expect(await flood(greedy, 10, { to: seeder, length: 4 * MIB })).toBe(2)
  expect(await other.ask(seeder, READ)).toBe('ok')
  expect(await flood(gateway, 10, { to: seeder, length: 4 * MIB })).toBe(0)
})

test('a quota counts per peer, per address and in all, sparing loopback and gateways', async () => {
  const { stage, gateway, join } = await gatewayWith()
  const member = await stage.gateway()
  const [a, b, c, d] = [
    await join(OFFICE),
    await join(OFFICE),
    await join('127.0.0.1'),
    await join('127.0.0.1'),
  ]
  stage.federate([gateway, member])
  const quota = gateway.access.quota({ what: 'things', perPeer: 3, perAddress: 4, total: 9 })
  const release = quota.take(a.id, 3)
  expect(() => quota.take(a.id)).toThrow('3 things per peer')
  expect(() => quota.take(b.id, 2)).toThrow('4 things per IP address')
  quota.take(c.id, 3)
  quota.take(d.id, 3)
  quota.take(member.id, 100)
  expect(() => quota.take(b.id)).toThrow('9 things in all')
  release()
  release()
  quota.take(b.id, 3)
  expect(() => quota.take(a.id)).toThrow(expect.objectContaining({ code: 'RATE_LIMITED' }))
})
