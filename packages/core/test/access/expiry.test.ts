import { describe, expect, test } from 'vitest'
import { JOIN, REVOKE } from '#core/access/protocol.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { createStage, READ, WRITE } from './stage.ts'

const MINUTE = 60_000

/** Closed gateways whose tokens are JSON: what `authorize` should give. Their users are refused once in `banned`. */
async function network(count = 1) {
  const stage = createStage()
  const banned = new Set()
  const authorize = ({ token }) => !banned.has(JSON.parse(token).user) && JSON.parse(token)
  const gateways = []
  for (let i = 0; i < count; i++) gateways.push(await stage.gateway({ authorize }))
  stage.federate(gateways)
  const tokenFor = (lifeMs, more) =>
    JSON.stringify({ access: 'write', user: 'ann', expires: lifeMs && stage.clock.now() + lifeMs, ...more })
  const join = async (token, gateway = gateways[0]) => {
    const leaf = await stage.leaf({ gateways: gateway.pinned, token })
    await leaf.joined()
    return leaf
  }
  const seeder = await join(tokenFor(undefined, { user: 'seeder' }), gateways.at(-1))
  const visit = async (visitor) => {
    await visitor.dial(seeder)
    visitor.pool.protect(seeder.id)
    expect(await visitor.ask(seeder, READ)).toBe('ok')
    return visitor
  }
  return { stage, gateways, gateway: gateways[0], banned, tokenFor, join, seeder, visit }
}

describe('access that expires', () => {
  test.each([2000, 20_000, 10 * MINUTE])('after %i ms is renewed with no connection lost', async (lifeMs) => {
    const { stage, gateway, tokenFor, join, seeder, visit } = await network()
    let asked = 0
    const ann = await visit(await join(() => tokenFor(lifeMs, { quota: ++asked })))
    const connections = ann.pool.connections()
    await stage.clock.advance(10 * lifeMs)
    expect(ann.pool.connections()).toEqual(connections)
    expect(ann.events).toEqual(['joined'])
    expect(await ann.ask(seeder, WRITE)).toBe('ok')
    expect(gateway.access.entitlementOf(ann.id).quota).toBeGreaterThan(10)
    expect(asked).toBeLessThan(24)
  })

  test.each([1, 3])('ends on time, also on a direct link, with %i gateways', async (count) => {
    const { stage, gateway, tokenFor, join, seeder, visit } = await network(count)
    const endsAt = stage.clock.now() + 45_000
    const ann = await visit(await join(tokenFor(45_000)))
    await stage.clock.advance(endsAt - stage.clock.now() - 200)
    expect([await ann.ask(gateway, WRITE), await ann.ask(seeder, WRITE)]).toEqual(['ok', 'ok'])
    await stage.clock.advance(300)
    expect([gateway.access.hasLeaf(ann.id), seeder.access.allows(ann.id, 'read')]).toEqual([false, false])
    expect(seeder.pool.connections(ann.id)).toEqual([])
    await stage.clock.advance(5000)
    expect(ann.reported[0]).toMatchObject({ code: 'FORBIDDEN', message: expect.stringContaining('expired') })
  })

  test('ends on a direct link while the gateway is down', async () => {
    const { stage, gateway, tokenFor, join, seeder, visit } = await network()
    const ann = await visit(await join(() => tokenFor(MINUTE)))
    gateway.crash()
    await stage.clock.advance(MINUTE)
    expect(seeder.pool.connections(ann.id)).toEqual([])
  })

  test('outlasts a token function that fails for a while, or repeats itself', async () => {
    const { stage, tokenFor, join } = await network()
    const first = tokenFor(10 * MINUTE)
    const answers = [() => first, () => first, () => Promise.reject(new Error('offline'))]
    const ann = await join(() => answers.shift()?.() ?? tokenFor(10 * MINUTE))
    await stage.clock.advance(30 * MINUTE)
    expect([ann.events, answers]).toEqual([['joined'], []])
  })

  test('is judged again by authorize, though the token is the same', async () => {
    const stage = createStage()
    let access = 'write'
    const gateway = await stage.gateway({
      authorize: () => ({ access, expires: new Date(stage.clock.now() + MINUTE) }),
    })
    const ann = await stage.leaf({ gateways: gateway.pinned, token: 'cookie' })
    await stage.clock.advance(5 * MINUTE)
    expect([await ann.ask(gateway, WRITE), ann.events]).toEqual(['ok', ['joined']])
    access = 'read'
    await stage.clock.advance(MINUTE)
    expect([await ann.ask(gateway, READ), await ann.ask(gateway, WRITE)]).toEqual(['ok', 'FORBIDDEN'])
  })

  test('ends the connection of a peer that takes no notice of a refused renewal', async () => {
    const { stage, gateway, banned, tokenFor } = await network()
    const ann = await stage.leaf()
    await ann.dial(gateway)
    ann.pool.protect(gateway.id)
    const request = { version: PROTOCOL_VERSION, session: new Uint8Array(16), token: tokenFor(), renew: true }
    await stage.clock.run(ann.wire.request(gateway.id, JOIN, request))
    await stage.clock.advance(MINUTE)
    banned.add('ann')
    await expect(stage.clock.run(ann.wire.request(gateway.id, JOIN, request))).rejects.toThrow('not accepted')
    await stage.clock.until(() => ann.pool.connections().length === 0, 2000)
  })
})

describe('a revoked peer', () => {
  test.each([1, 2, 12])('is cut off within a second, in a network of %i gateways', async (count) => {
    const { stage, gateways, gateway, banned, tokenFor, join, seeder, visit } = await network(count)
    const ann = await visit(await join(tokenFor()))
    await stage.clock.advance(3000)
    expect(ann.gateways.joined()).toHaveLength(Math.min(count, 2))
    banned.add('ann')
    gateway.access.revoke(ann.id)
    await stage.clock.advance(1000)
    expect(gateways.filter((it) => it.access.hasLeaf(ann.id))).toEqual([])
    expect(seeder.pool.connections(ann.id)).toEqual([])
    await ann.dial(seeder)
    expect(await ann.ask(seeder, READ)).toBe('FORBIDDEN')
  })

  test('that another gateway vouched for before it had heard is cut off within 5 s', async () => {
    const { stage, gateway, tokenFor, join, seeder, visit } = await network()
    const ann = await join(tokenFor())
    await stage.clock.run(gateway.wire.request(seeder.id, REVOKE, { id: 'early', peerIds: [ann.id] }))
    await visit(ann)
    gateway.crash()
    await stage.clock.until(() => seeder.pool.connections(ann.id).length === 0, 4500)
  })

  test('that is still welcome comes back, and keeps its next direct link', async () => {
    const { stage, gateway, tokenFor, join, seeder, visit } = await network(2)
    const ann = await visit(await join(tokenFor()))
    gateway.access.revoke(ann.id)
    await stage.clock.advance(1500)
    const [connection] = (await visit(ann)).pool.connections(seeder.id)
    await stage.clock.advance(MINUTE)
    expect(ann.pool.connections(seeder.id)).toEqual([connection])
    expect(ann.gateways.joined()).toHaveLength(2)
  })

  test('can be named by a gateway alone', async () => {
    const { gateway, tokenFor, join, seeder, visit } = await network()
    const ann = await visit(await join(tokenFor(undefined, { access: 'admin' })))
    expect([await ann.ask(gateway, REVOKE), await ann.ask(seeder, REVOKE)]).toEqual([
      'FORBIDDEN',
      'FORBIDDEN',
    ])
  })
})

test('the operator token makes an admin on any gateway, and closes none', async () => {
  for (const more of [{}, { authorize: () => false }]) {
    const stage = createStage()
    const gateway = await stage.gateway({ operatorToken: 'operator', ...more })
    const [operator, other] = [
      await stage.leaf({ gateways: gateway.pinned, token: 'operator' }),
      await stage.leaf({ gateways: gateway.pinned, token: 'other' }),
    ]
    await stage.clock.advance(1000)
    expect([operator, other].map((it) => gateway.access.entitlementOf(it.id)?.access)).toEqual([
      'admin',
      more.authorize ? undefined : 'write',
    ])
  }
})
