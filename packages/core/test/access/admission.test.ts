import { describe, expect, test } from 'vitest'
import { gatewayAccess } from '#core/access/gateway/index.ts'
import { createPolicy } from '#core/access/gateway/policy.ts'
import { provesIdentity } from '#core/access/leaf/token-rule.ts'
import { JOIN, VOUCH } from '#core/access/protocol.ts'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { createStage, READ, WRITE } from './stage.ts'

const forbidden = (text) => ({ code: 'FORBIDDEN', message: expect.stringContaining(text) })

/** A gateway whose `authorize` takes the token for the grant, and lists those that it was shown. */
async function authorizing(stage, more = {}) {
  const shown = []
  const authorize = ({ token }) => shown.push(token) && (token === 'read' || token === 'write') && token
  return Object.assign(await stage.gateway({ authorize, ...more }), { shown })
}

describe('a token', () => {
  test.each([
    [undefined, 'needs a token'],
    ['secreT', 'token is wrong'],
    ['secret.', 'token is wrong'],
  ])('of %j is refused once, clearly, and not tried again', async (token, why) => {
    const stage = createStage()
    const gateway = await stage.gateway({ token: 'secret' })
    const leaf = await stage.leaf({ gateways: gateway.pinned, token })
    await expect(leaf.joined()).rejects.toMatchObject(forbidden(why))
    await stage.clock.advance(3_600_000)
    expect(leaf.gateways.offlineError()).toMatchObject(forbidden(why))
    expect(leaf.reported).toMatchObject([forbidden(why)])
    expect(gateway.logged.filter((it) => it.message === 'refused a peer')).toHaveLength(1)
    expect(JSON.stringify(gateway.logged)).not.toMatch(/secret/i)
    expect(gateway.pool.connections()).toEqual([])
  })

  test.each([
    ['localhost', true],
    ['127.0.0.2', true],
    ['[::1]:1', true],
    ['https://example.com/mesh', true],
    ['/dns4/example.com/tcp/443/wss', true],
    ['example.com/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA', true],
    ['example.com', false],
    ['192.168.1.2', false],
    ['localhost.example.com', false],
    ['127.0.0.1.example.com', false],
    ['http://tls/tls', false],
    ['http://certhash/certhash', false],
    ['http://p2p', false],
    ['/dns/example.com/tcp/4002', false],
  ])('may be sent to %s: %s', (address, expected) => {
    expect(provesIdentity(parseGatewayAddress(address))).toBe(expected)
  })

  test('is withheld from an address that anybody could answer at, and the error says what to do', async () => {
    const stage = createStage()
    const gateway = await authorizing(stage)
    const leaf = await stage.leaf({ gateways: gateway.address, token: 'write' })
    await expect(leaf.joined()).rejects.toMatchObject(forbidden('/p2p/'))
    expect(gateway.shown).toEqual([undefined])
  })

  test('is withheld from a gateway that only an unproved one introduced, also after a restart', async () => {
    const stage = createStage()
    const [open, closed] = [await stage.gateway(), await authorizing(stage)]
    stage.federate([open, closed])
    const options = { gateways: open.address, token: 'write' }
    const first = await stage.leaf(options)
    await stage.clock.advance(1000)
    open.crash()
    await stage.leaf({ ...options, records: first.records })
    await stage.clock.advance(60_000)
    expect(closed.shown).toEqual([undefined, undefined])
  })

  test('function is asked again after a refusal, once, and after a reconnect', async () => {
    const stage = createStage()
    const gateway = await authorizing(stage)
    const tokens = ['expired', 'write', 'bad', 'worse', 'write']
    const leaf = await stage.leaf({ gateways: gateway.pinned, token: async () => tokens.shift() })
    await leaf.joined()
    expect(leaf.reported).toEqual([])
    await stage.clock.run(gateway.pool.disconnect(leaf.id))
    await stage.clock.advance(3_600_000)
    expect(gateway.shown).toEqual(['expired', 'write', 'bad', 'worse'])
    expect(leaf.gateways.offlineError()).toMatchObject({ code: 'FORBIDDEN' })

    // As when the user has logged in, and the app calls again.
    await leaf.joined()
    expect(await leaf.ask(gateway, WRITE)).toBe('ok')
  })

  test('function that fails is reported, and asked again later', async () => {
    const stage = createStage()
    const gateway = await authorizing(stage)
    const answers = [() => Promise.reject(new Error('no session')), () => 42, () => 'write']
    const leaf = await stage.leaf({ gateways: gateway.pinned, token: () => answers.shift()() })
    await leaf.joined()
    expect(leaf.reported.map((it) => it.message)).toEqual(['The token function failed: no session'])
  })

  test('that one gateway refuses does not keep the leaf from another', async () => {
    const stage = createStage()
    const [strict, open] = [await stage.gateway({ token: 'secret' }), await stage.gateway()]
    const leaf = await stage.leaf({ gateways: [strict.pinned, open.pinned] })
    await leaf.joined()
    await stage.clock.advance(1000)
    expect(leaf.gateways.statuses()).toMatchObject([
      { joined: false, error: { code: 'FORBIDDEN' } },
      { joined: true },
    ])
  })
})

describe('authorize', () => {
  test('is shown the token, the peer, the origin and the IP address, and grants reading alone', async () => {
    const stage = createStage()
    const shown = []
    const gateway = await stage.gateway({
      authorize: async (applicant) => shown.push(applicant) && 'read',
      originOf: () => 'https://app.example',
    })
    const leaf = await stage.leaf({ gateways: gateway.pinned, token: 'mine' })
    await leaf.joined()
    expect(shown).toEqual([
      { token: 'mine', peerId: leaf.id, origin: 'https://app.example', address: leaf.host },
    ])
    expect([await leaf.ask(gateway, READ), await leaf.ask(gateway, WRITE)]).toEqual(['ok', 'FORBIDDEN'])
  })

  test.each([true, undefined, 'root', { access: 'write', expiry: 1 }, { access: 'write', expires: 2e9 }])(
    'that gives %j refuses',
    async (verdict) => {
      const stage = createStage()
      const gateway = await stage.gateway({ authorize: () => verdict })
      const leaf = await stage.leaf({ gateways: gateway.pinned })
      await expect(leaf.joined()).rejects.toMatchObject({ code: 'FORBIDDEN' })
    },
  )

  test('that throws admits nobody, leaks nothing, and is asked again', async () => {
    const stage = createStage()
    let healthy = false
    const gateway = await stage.gateway({
      authorize: ({ token }) => (healthy ? 'write' : Promise.reject(new Error(`no row for ${token}`))),
    })
    const leaf = await stage.leaf({ gateways: gateway.pinned, token: 'hunter2' })
    await stage.clock.advance(30_000)
    expect(leaf.events).toEqual([])
    expect(JSON.stringify([gateway.logged, leaf.gateways.offlineError().message])).not.toContain('hunter2')
    healthy = true
    await leaf.joined()
  })

  test('is not asked about a peer without the token, where there are both', async () => {
    const stage = createStage()
    const gateway = await authorizing(stage, { token: 'read' })
    const leaf = await stage.leaf({ gateways: gateway.pinned, token: 'write' })
    await expect(leaf.joined()).rejects.toMatchObject({ code: 'FORBIDDEN' })
    expect(gateway.shown).toEqual([])
  })
})

test.each([
  ['websocket', 'https://app.example', true],
  ['websocket', undefined, true],
  ['tcp', undefined, true],
  ['websocket', 'https://evil.example', false],
  ['websocket', 'null', false],
  ['webrtc-direct', undefined, false],
])('with allowed origins, a peer on %s from %s is admitted: %s', async (transport, origin, admitted) => {
  const policy = createPolicy({ allowsOrigin: (it) => it === 'https://app.example', originOf: () => origin })
  const verdict = policy.decide({}, { transport, remoteAddress: '/ip4/192.0.2.1/tcp/1' }, '')
  expect(
    await verdict.then(
      (it) => it.access,
      (error) => error.code,
    ),
  ).toBe(admitted ? 'write' : 'FORBIDDEN')
})

test.each([
  { token: '' },
  { token: 1 },
  { authorize: 'yes' },
  { limits: { requests: 1 } },
  { limits: { requestsPerPeer: 0 } },
])('a gateway refuses the options %j', (options) => {
  expect(() => gatewayAccess(options)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }))
})

describe('a peer that is not admitted', () => {
  test.each([{ token: 'secret' }, { allowsOrigin: () => false, originOf: () => 'https://evil.example' }])(
    'gets nothing from a gateway with %j, and loses its connection',
    async (options) => {
      const stage = createStage()
      const gateway = await stage.gateway(options)
      const stranger = await stage.leaf()
      await stranger.dial(gateway)
      stranger.pool.protect(gateway.id)
      const answers = Promise.all([READ, WRITE, VOUCH].map((method) => stranger.send(gateway, method)))
      expect(await stage.clock.run(answers, 4000)).toEqual(['FORBIDDEN', 'FORBIDDEN', 'FORBIDDEN'])
      await stage.clock.until(() => gateway.pool.connections().length === 0, 10_000)
    },
  )

  test('is not served once it has hung up, if it is a page of a refused origin', async () => {
    const stage = createStage()
    const gateway = await stage.gateway({ allowsOrigin: () => false, originOf: () => 'https://evil.example' })
    const page = await stage.leaf()
    await page.dial(gateway)
    const waiting = gateway.access.admits(page.id, 'write', new AbortController().signal)
    await stage.clock.run(page.pool.disconnect(gateway.id))
    expect(await stage.clock.run(waiting)).toBe(false)
  })

  test('gets four guesses on a connection', async () => {
    const stage = createStage()
    const gateway = await authorizing(stage)
    const stranger = await stage.leaf()
    await stranger.dial(gateway)
    for (const token of ['a', 'b', 'c', 'd', 'write']) {
      const join = stranger.wire.request(gateway.id, JOIN, {
        version: PROTOCOL_VERSION,
        session: new Uint8Array(16),
        token,
      })
      await expect(stage.clock.run(join)).rejects.toMatchObject({ code: 'FORBIDDEN' })
    }
    expect(gateway.shown).toEqual(['a', 'b', 'c', 'd'])
  })
})

describe('a leaf of a closed gateway', () => {
  async function closedNetwork() {
    const stage = createStage()
    const gateway = await authorizing(stage)
    const join = async (token, more) => {
      const leaf = await stage.leaf({ gateways: gateway.pinned, token, ...more })
      await leaf.joined()
      return leaf
    }
    const seeder = await join('write')
    const visit = async (visitor) => {
      await visitor.dial(seeder)
      visitor.pool.protect(seeder.id)
      return visitor
    }
    return { stage, gateway, seeder, join, visit }
  }

  test('serves each peer as far as the gateway admitted it, and hangs up on a stranger', async () => {
    const { stage, seeder, join, visit } = await closedNetwork()
    const visitors = [await join('write'), await join('read'), await stage.leaf()]
    const answers = []
    for (const visitor of visitors) {
      await visit(visitor)
      answers.push([await visitor.ask(seeder, READ), await visitor.ask(seeder, WRITE)])
    }
    expect(answers).toEqual([
      ['ok', 'ok'],
      ['ok', 'FORBIDDEN'],
      ['FORBIDDEN', 'FORBIDDEN'],
    ])
    await stage.clock.advance(10_000)
    expect(visitors.map((it) => seeder.pool.connections(it.id).length)).toEqual([1, 1, 0])
  })

  test('serves a leaf of another gateway of the network', async () => {
    const { stage, gateway, seeder, visit } = await closedNetwork()
    const far = await authorizing(stage)
    const visitor = await stage.leaf({ gateways: far.pinned, token: 'read' })
    await visitor.joined()
    stage.federate([gateway, far])
    await visit(visitor)
    expect([await visitor.ask(seeder, READ), await visitor.ask(seeder, WRITE)]).toEqual(['ok', 'FORBIDDEN'])
    expect([gateway.access.hasLeaf(visitor.id), far.access.hasLeaf(seeder.id)]).toEqual([false, false])
  })

  test('goes on serving those vouched for while the gateway is down, nobody new, and not for ever', async () => {
    const { stage, gateway, seeder, join, visit } = await closedNetwork()
    const [known, unknown] = [await visit(await join('write')), await join('write')]
    await stage.clock.advance(3_600_000)
    gateway.crash()
    await stage.clock.advance(8 * 60_000)
    await visit(unknown)
    expect([await known.ask(seeder, WRITE), await unknown.ask(seeder, READ)]).toEqual(['ok', 'FORBIDDEN'])
    await stage.clock.advance(3 * 60_000)
    expect(seeder.pool.connections(known.id)).toEqual([])
  })

  test('does not drop a peer that is merely slower to rejoin a restarted gateway', async () => {
    const { stage, gateway, seeder, join, visit } = await closedNetwork()
    const slow = await visit(await join('write', { pool: { retry: { initialDelayMs: 30_000 } } }))
    await stage.clock.advance(100_000)
    const [connection] = seeder.pool.connections(slow.id)
    gateway.crash()
    await stage.clock.advance(45_000)
    await authorizing(stage, { id: gateway.id, host: gateway.host })
    await stage.clock.advance(200_000)
    expect(seeder.pool.connections(slow.id)).toEqual([connection])
  })

  test('stops serving a peer that has lost its admission', async () => {
    const { stage, gateway, seeder, join, visit } = await closedNetwork()
    let token = 'write'
    const visitor = await visit(await join(() => token))
    await stage.clock.advance(100_000)
    token = 'revoked'
    await stage.clock.run(gateway.pool.disconnect(visitor.id))
    await stage.clock.until(() => seeder.pool.connections(visitor.id).length === 0, 61_000)
    expect(seeder.access.allows(visitor.id, 'read')).toBe(false)
  })

  test('serves no stranger after restarting with the gateway down, though it has no token', async () => {
    const stage = createStage()
    const gateway = await stage.gateway({ authorize: () => 'write' })
    const before = await stage.leaf({ gateways: gateway.address })
    await stage.clock.advance(1000)
    gateway.crash()
    const after = await stage.leaf({ gateways: gateway.address, records: before.records })
    const stranger = await stage.leaf()
    await stranger.dial(after)
    expect(await stranger.ask(after, READ)).toBe('FORBIDDEN')
  })

  test('does not take the word of an open gateway that it has joined too', async () => {
    const stage = createStage()
    const [closed, open] = [await authorizing(stage), await stage.gateway()]
    const seeder = await stage.leaf({ gateways: [open.pinned, closed.pinned], token: 'write' })
    const stranger = await stage.leaf({ gateways: open.pinned })
    await stage.clock.advance(1000)
    await stranger.dial(seeder)
    expect(await stranger.ask(seeder, READ)).toBe('FORBIDDEN')
  })
})
