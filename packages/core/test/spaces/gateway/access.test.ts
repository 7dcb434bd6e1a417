import { expect, test } from 'vitest'
import { utf8 } from '#core/base/bytes.ts'
import { signUpdate } from '#core/live/model/update.ts'
import { SUBSCRIBE, UPDATE } from '#core/live/sync/protocol.ts'
import { APPEAL, LIST_SIZES } from '#core/spaces/protocol.ts'
import { HOUR_MS, leases } from '../../live/stage.ts'
import { rolesIn, spaceStage } from '../stage.ts'

const refusal = (code, words = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(words) })

/** Talks to a gateway as a leaf would that checks nothing itself. */
function careless({ run }, node, gateway) {
  const { wire, docs } = node.engine
  const ask = (method, request) => run(wire.request(gateway.id, method, request))
  return {
    ask,
    subscribe: (key) => ask(SUBSCRIBE, { key, session: 7, follow: true }),
    /** A signed deletion of a field, or with `value` a write that is not sealed. */
    async sign(key, value = new Uint8Array()) {
      const { deps } = await docs.internals()
      const changes = [{ field: 'f', name: utf8('f'), value }]
      return (await signUpdate(deps.hash, deps.author.signer, key, 1_000_000, changes)).bytes
    },
  }
}
const updatesAt = (gateway, key) => gateway.engine.docs.registry.get(key).replica.state.updates.size

test('a stranger reads nothing, and a reader writes nothing, whatever their leaves ask', async () => {
  const world = await spaceStage()
  const { owner, join, leaf, gateway, write } = world
  await write(owner.board, { title: 'Plans' })
  const { key } = owner.board
  const space = owner.space.key
  const stranger = careless(world, await leaf(), gateway)
  for (const it of [key, space]) {
    await expect(stranger.subscribe(it)).rejects.toEqual(refusal('FORBIDDEN'))
    await expect(stranger.ask(SUBSCRIBE, { key: it })).rejects.toEqual(refusal('FORBIDDEN'))
  }
  await expect(stranger.ask(SUBSCRIBE, { key: space, proof: new Uint8Array(96) })).rejects.toEqual(
    refusal('FORBIDDEN'),
  )
  await expect(stranger.ask(LIST_SIZES, { space })).rejects.toEqual(refusal('FORBIDDEN'))
  expect((await stranger.ask(APPEAL, { space })).updates).toHaveLength(0)

  const reader = careless(world, (await join('reader')).node, gateway)
  const writer = careless(world, (await join('writer')).node, gateway)
  const updates = await reader.sign(key)
  expect(await reader.ask(UPDATE, { key, updates, own: true })).toMatchObject({
    refused: [0],
    refusalCode: 'FORBIDDEN',
  })
  await reader.ask(UPDATE, { key, updates: await writer.sign(key) })
  await writer.ask(UPDATE, { key, updates })
  const unsealed = await writer.sign(key, Uint8Array.of(1))
  expect(await writer.ask(UPDATE, { key, updates: unsealed, own: true })).toMatchObject({ refused: [0] })
  expect(updatesAt(gateway, key)).toBe(1)
  await writer.ask(UPDATE, { key, updates: await writer.sign(key), own: true })
  expect(updatesAt(gateway, key)).toBe(2)
})

test.each([{ gateways: 6 }, { gateways: 3, bucket: true }])(
  'when remove resolves, every gateway has ended the sessions of that author: %o',
  async (options) => {
    const world = await spaceStage(options)
    const { owner, join, leaf, gateways, run, write } = world
    const sam = await join()
    await write(sam.board, { by: 'Sam' })
    const devices = []
    for (const gateway of gateways) {
      const node = await leaf({ author: sam.peer.exportAuthor(), gateways: [gateway.address] }, gateway)
      const device = careless(world, node, gateway)
      await device.subscribe(owner.board.key)
      devices.push({ ...device, updates: await device.sign(owner.board.key), gateway })
    }
    await run(owner.space.remove(sam.author))
    const leavesAt = ({ engine }) =>
      engine.docs.registry
        .get(owner.board.key)
        ?.allSessions()
        .filter((it) => engine.access.hasLeaf(it.peerId)) ?? []
    expect(gateways.flatMap(leavesAt).map((it) => it.peerId)).toEqual([owner.node.id])
    for (const { ask, subscribe, updates } of devices) {
      await expect(ask(UPDATE, { key: owner.board.key, updates, own: true })).rejects.toThrow()
      await expect(subscribe(owner.board.key)).rejects.toEqual(refusal('FORBIDDEN'))
    }
    expect(sam.space.role).toBeUndefined()
    expect(owner.board.state).toEqual({ by: 'Sam' })
  },
)

test('a member who is removed while away is shown its removal, and nothing later', async () => {
  const { owner, join, run, sim, leaf } = await spaceStage()
  const sam = await join()
  sam.node.crash()
  await run(owner.space.remove(sam.author))
  const later = (await leaf()).peer.author
  await run(owner.space.add(later))
  await sam.node.start()
  await expect(run(sam.node.peer.openSpace(owner.space.key))).rejects.toEqual(refusal('FORBIDDEN'))
  const sizeAt = async ({ engine }) =>
    (await run((await engine.docs.internals()).registry.open(owner.space.key).replica.updates())).length
  expect(await sizeAt(sam.node)).toBe((await sizeAt(owner.node)) - 1)
  // So it knows with no gateway too.
  sim.gateways[0].crash()
  await sam.node.start()
  expect(await run(sam.node.peer.spaces())).toEqual([])
})

test('a gateway says why an invitation fails, and gives its one use to one of those who come at once', async () => {
  const { owner, leaf, run, advance, gateway } = await spaceStage()
  const peers = [(await leaf()).peer, (await leaf()).peer, (await leaf()).peer]
  const [once, brief, revoked] = [
    await run(owner.space.invite()),
    await run(owner.space.invite({ expiresInMs: HOUR_MS / 30 })),
    await run(owner.space.invite()),
  ]
  await run(owner.space.revoke(revoked))
  owner.node.crash()
  const outcomes = await run(Promise.allSettled(peers.map((it) => it.joinSpace(once))))
  const losers = peers.filter((_, at) => outcomes[at].status === 'rejected')
  expect(outcomes.flatMap((it) => it.reason ?? [])).toEqual(Array(2).fill(refusal('FORBIDDEN', /used up/)))
  await advance(HOUR_MS / 30)
  for (const it of losers) await run(it.flush())
  const [loser] = losers
  await expect(run(loser.joinSpace(once))).rejects.toEqual(refusal('FORBIDDEN', /used up/))
  await expect(run(loser.joinSpace(brief))).rejects.toEqual(refusal('FORBIDDEN', /expired/))
  await expect(run(loser.joinSpace(revoked))).rejects.toEqual(refusal('FORBIDDEN', /revoked/))
  expect(leases(gateway).downstream).toBe(1)
})

test.each(['writer', 'reader'])(
  'a %s gives a lost roster back, though its invitation has expired',
  async (role) => {
    const { owner, join, leaf, run, write, gateway, until, advance } = await spaceStage()
    const ex = await join()
    await write(ex.board, { by: 'an ex-member' })
    await run(owner.space.remove(ex.author))
    const invite = await run(owner.space.invite({ role, uses: 3, expiresInMs: 60_000 }))
    await run(owner.peer.flush())
    owner.node.crash()
    const members = []
    for (let i = 0; i < 2; i++) {
      const node = await leaf({ seed: false })
      members.push({ node, space: await run(node.peer.joinSpace(invite)) })
    }
    members[0].node.crash()
    const { node, space } = members[1]
    const board = await run(space.openDoc('board'))
    await advance(60_000)

    await gateway.start({ keepStore: false })
    await until(() => !board.live)
    await until(() => board.live && gateway.engine.cache.peek(space.key)?.remote, 120_000)
    await expect(run(ex.peer.openSpace(space.key))).rejects.toEqual(refusal('FORBIDDEN'))
    const { peer } = await leaf({ author: node.peer.exportAuthor() })
    await expect(run((await leaf()).peer.joinSpace(invite))).rejects.toEqual(refusal('FORBIDDEN', /expired/))
    expect(await run(peer.spaces())).toEqual([space.key])
    const restored = await run(peer.openSpace(space.key))
    expect(rolesIn(restored)).toEqual(rolesIn(space))
    // Only a writer may give a doc back.
    expect((await run(restored.openDoc('board'))).state).toEqual(
      role === 'writer' ? { by: 'an ex-member' } : {},
    )
    await advance(1000)
    expect(gateway.engine.cache.peek(board.key)?.remote ?? false).toBe(role === 'writer')
  },
)
