import { expect, test } from 'vitest'
import { utf8 } from '#core/base/bytes.ts'
import { valueContext } from '#core/live/model/cipher.ts'
import { valueBytes } from '#core/live/model/update.ts'
import { codesOf, record } from '../../live/stage.ts'
import { spaceStage, valuesOf } from '../stage.ts'

const docAt = (node, key) => node.engine.docs.registry.get(key)

/** Whether a member's secrets open any value that the gateway has of a doc. */
function opensAny({ node }, gateway, key) {
  const { cipher } = docAt(node, key).replica.policy
  return [...docAt(gateway, key).replica.state.updates.values()].some((update) =>
    update.entries.some((it) => cipher.open('value', valueContext(it.field, update.author), valueBytes(it))),
  )
}

test('writes made while away are sealed anew, keep their ids and their places, and show no change', async () => {
  const { sim, run, until, advance, gateway, owner, join, write } = await spaceStage()
  const [sam, eve] = [await join(), await join()]
  const [chat, evesChat] = [await run(sam.space.openLog('chat')), await run(eve.space.openLog('chat'))]
  await until(() => sam.space.members.length === 3)
  const heal = sim.partition([sam.node])
  sim.partition([eve.node])
  await until(() => sam.board.live === false, 300_000)
  await run(sam.board.update({ mine: 1, contested: 'sam' }))
  const ids = [await run(chat.append('one')), await run(chat.append('two'))]
  await advance(1000)
  await run(owner.space.remove(eve.author))
  await write(owner.board, { contested: 'later' })
  const [changes, errors] = [record(chat, 'change'), [sam.board, chat].map((it) => record(it, 'error'))]

  heal()
  await run(sam.peer.flush({ timeoutMs: 300_000 }), 600_000)
  const ownersChat = await run(owner.space.openLog('chat'))
  await until(() => owner.board.state.mine && sam.board.state.contested === 'later')
  expect(owner.board.state).toEqual({ mine: 1, contested: 'later' })
  expect(ownersChat.entries.map((it) => it.id)).toEqual(ids)
  expect([valuesOf(ownersChat), changes, errors.flat()]).toEqual([['one', 'two'], [], []])
  for (const { key } of [eve.board, evesChat]) {
    expect(opensAny(sam, gateway, key)).toBe(true)
    expect(opensAny(eve, gateway, key)).toBe(false)
  }
})

test('after a leave, a writer rotates the secret before it writes, with no admin online, also as it stops', async () => {
  const { run, until, gateway, owner, join, restart } = await spaceStage()
  const [sam, eve] = [await join(), await join()]
  await run(owner.node.stop())
  eve.board.on('error', () => {})
  await run(eve.space.leave())
  await until(() => sam.space.members.length === 2)
  await run(sam.board.update({ after: 'eve' }))
  await run(sam.node.stop())
  expect((await restart(owner)).board.state).toEqual({ after: 'eve' })
  expect(opensAny(eve, gateway, eve.board.key)).toBe(false)
})

test('a write that crosses a removal on its way is sealed anew, and never shows as refused', async () => {
  const { run, until, advance, gateway, owner, join } = await spaceStage()
  const [sam, eve] = [await join(), await join()]
  eve.board.on('error', () => {})
  const statuses = record(sam.board, 'status')
  // Until the owner has retired the used invitations, which is a rotation too.
  await advance(5000)
  // The gateway is slow to pass the removal on.
  for (const session of docAt(gateway, owner.space.key).sessionsWith(sam.node.id)) session.queue.pause()
  const refusals = []
  const { billing } = docAt(gateway, sam.board.key)
  const admit = billing.admit.bind(billing)
  billing.admit = async (...args) => {
    // The first write is held at the gateway until the removal is there.
    if (owner.space.members.length === 3) await owner.space.remove(eve.author)
    const admission = await admit(...args)
    if (admission.refusal) refusals.push(admission.refusal.code)
    return admission
  }
  await run(sam.board.update({ crossing: true }))
  await run(sam.board.flush())
  await until(() => owner.board.state.crossing)
  expect([refusals, statuses]).toEqual([['FORBIDDEN'], ['saving', 'saved']])
  expect(opensAny(eve, gateway, eve.board.key)).toBe(false)
})

test('a writer who was made a reader while away keeps its write, which goes out if it is a writer again', async () => {
  const { sim, run, until, owner, join } = await spaceStage()
  const sam = await join()
  const errors = record(sam.board, 'error')
  const heal = sim.partition([sam.node])
  await run(sam.board.update({ draft: 1 }))
  await run(owner.space.add(sam.author, { role: 'reader' }))
  heal()
  await until(() => sam.board.status === 'refused', 300_000)
  expect([codesOf(errors), sam.board.state, owner.board.state]).toEqual([['FORBIDDEN'], { draft: 1 }, {}])
  await run(owner.space.add(sam.author, { role: 'writer' }))
  await until(() => owner.board.state.draft && sam.board.status === 'saved', 2000)
})

test('members exchange writes and presence directly while the gateway is down', async () => {
  const { run, until, gateway, owner, join } = await spaceStage({ owner: { direct: true } })
  const sam = await join('writer', { direct: true })
  await until(() => docAt(owner.node, owner.board.key).sessions.has(sam.node.id))
  gateway.crash()
  await run(sam.board.update({ direct: true }))
  owner.board.on('presence', () => {})
  sam.board.presence.set('here')
  await until(() => owner.board.state.direct && owner.board.presence.others.length > 0)
  expect(owner.board.meta('direct')).toMatchObject({ author: sam.author, pending: true })
  expect(owner.board.presence.others).toMatchObject([{ author: sam.author, value: 'here' }])
})

test("a removal ends a direct link, and drops the ex-member's presence and untaken writes", async () => {
  const { sim, run, until, advance, gateway, owner, join, write } = await spaceStage({
    owner: { direct: true },
  })
  const eve = await join('writer', { direct: true })
  const { sessions } = docAt(owner.node, owner.board.key)
  await until(() => sessions.has(eve.node.id))
  await write(eve.board, { taken: 1 })
  // Eve never hears of her removal, and goes on.
  sim.network.carries = (path) =>
    ![eve.node, gateway].every(({ host }) => path.some((it) => it.host === host))
  owner.board.on('presence', () => {})
  eve.board.presence.set('here')
  await run(eve.board.update({ untaken: 1 }))
  await until(() => owner.board.state.untaken && owner.board.presence.others.length > 0)

  await run(owner.space.remove(eve.author))
  expect([owner.board.state, owner.board.presence.others]).toEqual([{ taken: 1 }, []])
  await write(owner.board, { secret: 1 })
  await run(eve.board.update({ later: 1 }))
  await advance(150_000)
  expect(owner.peer.network.connections(eve.node.id)).not.toEqual([])
  expect([eve.space.role, sessions.has(eve.node.id)]).toEqual(['writer', false])
  expect(owner.board.state).toEqual({ taken: 1, secret: 1 })
  expect(docAt(eve.node, eve.board.key).overlay.heard.updates.size).toBe(0)
})

test('a deletion that a gateway signs itself is not believed', async () => {
  const { run, advance, gateway, owner, write } = await spaceStage()
  await write(owner.board, { title: 'Plans' })
  const { replica } = docAt(gateway, owner.board.key)
  const [{ entries, timestamp }] = replica.state.updates.values()
  const changes = [{ field: entries[0].field, name: utf8(entries[0].field), value: new Uint8Array(0) }]
  replica.merge(replica.state, [await run(replica.policy.sign({ timestamp: timestamp + 1, changes }))])
  await advance(70_000)
  expect(owner.board.state).toEqual({ title: 'Plans' })
})

test('paths that were written while away outlast being sealed anew', async () => {
  const { sim, run, until, owner, join } = await spaceStage()
  const [sam, eve] = [await join(), await join()]
  const heal = sim.partition([sam.node, eve.node])
  await until(() => !sam.board.live, 300_000)
  await run(sam.board.set(['cards', 'a'], { title: 'Sow' }))
  await run(sam.board.set(['cards', 'a', 'done'], true))
  await run(owner.space.remove(eve.author))
  heal()
  await run(sam.board.flush({ timeoutMs: 300_000 }), 600_000)
  await until(() => owner.board.state.cards)
  for (const { board } of [sam, owner])
    expect(board.state).toEqual({ cards: { a: { title: 'Sow', done: true } } })
})

test('a member who was added beside a removal is told what it cannot read, and sees it once a writer is back', async () => {
  const { sim, run, leaf, until, advance, gateways, owner, join, write, restart } = await spaceStage({
    gateways: 2,
  })
  const [admin, eve] = [await join('admin', {}, gateways[1]), await join()]
  const newcomer = await leaf({}, gateways[1])
  const chat = await run(owner.space.openLog('chat'))
  await advance(5000)
  const heal = sim.partition([gateways[1], admin.node, newcomer])
  await advance(180_000)
  await run(owner.space.remove(eve.author))
  await write(owner.board, { after: 'eve' })
  await run(chat.append('hello'))
  await run(owner.node.stop())
  await run(admin.space.add(newcomer.peer.author, { role: 'reader' }))
  await run(admin.node.stop())
  const space = await run(newcomer.peer.openSpace(owner.space.key))
  const [board, log] = [await run(space.openDoc('board')), await run(space.openLog('chat'))]
  const errors = [board, log].map((it) => record(it, 'error'))

  heal()
  await until(() => errors.every((it) => it.length > 0), 600_000)
  expect([codesOf(errors.flat()), board.state, log.entries]).toEqual([['NOT_FOUND', 'NOT_FOUND'], {}, []])
  await restart(owner)
  await until(() => board.state.after && log.entries.length > 0, 5000)
})
