import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { storageKey } from '#core/base/keys.ts'
import { ERASE_USER } from '#core/pins/gateway/protocol.ts'
import { holds, stage } from '../../live/stage.ts'
import { spaceCrypto, spaceStage } from '../stage.ts'

const code = (code) => expect.objectContaining({ code })

/** A token is a user's name, and perhaps a quota. */
function authorize({ token }) {
  const [user, quota] = token.split(' ')
  return { access: user === 'root' ? 'admin' : 'write', user, quota: quota && Number(quota) }
}
const withTokens = (token = 'olga') => ({ gateway: { access: { authorize } }, owner: { token } })

test.each([
  ['authors at one gateway', { gateways: 1 }],
  ['users with tokens at five', { gateways: 5, ...withTokens() }],
])("what an ex-member wrote and put stays, at the owner's cost: %s", async (_, options) => {
  const { owner, join, run, write, sim, advance } = await spaceStage(options)
  const member = (token, at) => join('writer', options.owner ? { token } : {}, at)
  const [sam, tom] = [await member('sam', sim.gateways.at(-1)), await member('tom')]
  await write(sam.board, { big: sim.chance.bytes(50 * KIB) })
  await write(tom.board, { small: sim.chance.bytes(5 * KIB) })
  const file = await run(sam.space.put(sim.chance.bytes(100 * KIB)))
  await run(sam.space.putFiles([{ path: 'a', data: sim.chance.bytes(300 * KIB) }]))
  const used = async () => {
    await advance(10_000)
    return run(Promise.all([owner, sam, tom].map(async ({ peer }) => (await peer.remotePins()).used)))
  }
  const before = await used()
  expect(before[0]).toBeLessThan(10 * KIB)
  expect(before[1]).toBeGreaterThan(450 * KIB)

  await run(owner.space.remove(sam.author))
  const after = await used()
  expect(after[1]).toBe(0)
  expect(after[2]).toBe(before[2])
  expect(after[0] - before[0] - before[1]).toBeGreaterThan(0)
  expect(after[0] - before[0] - before[1]).toBeLessThan(2 * KIB)
  expect(sim.gateways.filter((it) => it.engine.cache.peek(storageKey(file))?.remote)).toHaveLength(
    Math.min(3, options.gateways),
  )
  await expect(run(sam.space.put('more'))).rejects.toEqual(code('FORBIDDEN'))
  await run(owner.space.erase(file))
  expect((await used())[0]).toBeLessThan(after[0] - 99 * KIB)
})

test('a full quota stops writes and invitations, but no removal, revocation or erasure', async () => {
  const { owner, join, run, sim, leaf } = await spaceStage(withTokens(`olga ${64 * KIB}`))
  const [sam, tom] = [await join('writer', { token: 'sam' }), await join('writer', { token: 'tom' })]
  const file = await run(sam.space.put(sim.chance.bytes(100 * KIB)))
  const invite = await run(owner.space.invite())
  const { peer } = await leaf({ token: 'olga 1', author: owner.peer.exportAuthor() })
  const space = await run(peer.openSpace(owner.space.key))
  await expect(run(space.invite())).rejects.toEqual(code('QUOTA_EXCEEDED'))
  await expect(run(space.put('x'))).rejects.toEqual(code('QUOTA_EXCEEDED'))
  await run(space.revoke(invite))
  await run(space.remove(tom.author))
  await run(space.erase(file))
  expect(await run(sam.space.contents())).toEqual([])
  await run(space.delete())
})

test('a gateway that is a cache alone refuses a space', async () => {
  const { leaf, run, gateway } = await stage({ crypto: spaceCrypto })
  await expect(run((await leaf()).peer.createSpace())).rejects.toEqual(code('QUOTA_EXCEEDED'))
  expect(gateway.engine.gatewayPins.status().pins).toBe(0)
})

test("a doc stays the space's though somebody else pinned it first, and unpins it", async () => {
  const { owner, run, write, join, gateway } = await spaceStage()
  const rita = await join('reader')
  await run(rita.peer.pin(owner.board.key, { remote: true }))
  await write(owner.board, { title: 'Plans' })
  await run(rita.peer.unpin(owner.board.key, { remote: true }).catch(() => {}))
  await expect(run(owner.peer.unpin(owner.space.key, { remote: true }))).rejects.toThrow(/belongs to a space/)
  expect(gateway.engine.cache.peek(owner.board.key).remote).toBe(true)
})

test("the operator's erasure of a user spares a space that others use, and takes one that is that user's alone", async () => {
  const { owner, join, leaf, run, write, gateway } = await spaceStage(withTokens())
  const sam = await join('writer', { token: 'sam' })
  await write(sam.board, { by: 'Sam' })
  const file = storageKey(await run(sam.space.put('shared')))
  const own = await run(sam.peer.createSpace())
  const secret = storageKey(await run(own.put('private')))
  const { engine } = await leaf({ token: 'root' })
  const { left } = await run(engine.wire.request(gateway.id, ERASE_USER, { user: 'sam' }))
  expect(left).toEqual(expect.arrayContaining([file, sam.board.key]))
  const kept = [file, sam.board.key, owner.space.key, secret, own.key].map((it) => holds(gateway, it))
  expect(kept).toEqual([true, true, true, false, false])
  expect(await run(sam.peer.spaces())).toEqual([owner.space.key])
  await run(owner.space.erase(file))
  expect(holds(gateway, file)).toBe(false)
})

test('a file whose upload crosses the deletion of its space does not stay', async () => {
  const { owner, join, run, gateway, advance } = await spaceStage()
  const sam = await join()
  const { putPins } = gateway.engine.gatewayPins
  const { pin } = putPins
  putPins.pin = (...args) => owner.space.delete().then(() => pin(...args))
  await run(sam.space.put('late').catch(() => {}))
  await advance(10_000)
  expect(owner.space.role).toBeUndefined()
  expect([...gateway.engine.cache.entries(), ...gateway.engine.archive.keys()]).toEqual([])
  expect((await run(sam.peer.remotePins())).used).toBe(0)
  await run(sam.peer.flush())
})
