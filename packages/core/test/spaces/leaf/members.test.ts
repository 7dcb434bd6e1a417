import { encode } from 'cborg'
import { expect, test } from 'vitest'
import { entryChanges, PERMANENT_LABEL } from '#core/live/model/log-record.ts'
import { HOUR_MS, leases, record } from '../../live/stage.ts'
import { rolesIn, spaceStage } from '../stage.ts'

const failure = (code, words = /./) => ({ code, message: expect.stringMatching(words) })

test('a friend joins with no member online, reads the whole history, and is removed', async () => {
  const { sim, run, leaf, until, owner, write, restart } = await spaceStage()
  await write(owner.board, { title: 'Plans' })
  const invite = await run(owner.space.invite({ role: 'writer' }))
  await run(owner.node.stop())

  const friend = (await leaf()).peer
  const space = await run(friend.joinSpace(invite, { name: 'Sam' }))
  const board = await run(space.openDoc('board'))
  expect([space.key, board.key, board.state]).toEqual([owner.space.key, owner.board.key, { title: 'Plans' }])
  expect(space.members).toEqual([
    { author: owner.author, role: 'owner', name: 'Olga' },
    { author: friend.author, role: 'writer', name: 'Sam' },
  ])
  await write(board, { note: 'hello' })
  board.on('error', () => {})

  const back = await restart(owner)
  await run(back.space.remove(friend.author))
  await write(back.board, { title: 'Without Sam' })
  await until(() => space.role === undefined)
  expect(rolesIn(back.space)).toEqual({ [owner.author]: 'owner' })
  expect(back.board.state).toEqual({ title: 'Without Sam', note: 'hello' })
  expect([back.board.key, back.board.meta('note').author]).toEqual([board.key, friend.author])
  expect([board.state.title, board.canWrite, space.members]).toEqual(['Plans', false, []])
  await expect(board.update({ late: 1 })).rejects.toMatchObject(failure('FORBIDDEN'))
  await expect(run(friend.openSpace(space.key))).rejects.toMatchObject(failure('FORBIDDEN'))
  expect(sim.warnings).toEqual([])

  await run(back.space.add(friend.author))
  expect((await run(friend.openDoc(board.key))).state.title).toBe('Without Sam')
  expect(space.role).toBe('writer')
})

test('a space is created and written to offline, and reaches the gateway from a later run that opens nothing', async () => {
  const { sim, run, leaf } = await spaceStage()
  const node = await leaf()
  const heal = sim.partition([node])
  await node.start()
  const space = await run(node.peer.createSpace())
  const board = await run(space.openDoc('board'))
  await run(board.update({ made: 'offline' }))
  expect([space.role, board.status]).toEqual(['owner', 'offline'])
  await expect(run(space.invite({ timeoutMs: 1000 }))).rejects.toMatchObject(failure('OFFLINE'))

  await node.start()
  const stored = await run(node.peer.openSpace(space.key, { wait: 'local' }))
  expect((await run(stored.openDoc('board'))).state).toEqual({ made: 'offline' })
  heal()
  await node.start()
  await run(node.peer.flush())

  const { peer } = await leaf({ author: node.peer.exportAuthor() })
  expect((await run(peer.openDoc(board.key))).state).toEqual({ made: 'offline' })
  expect((await run(peer.openSpace(space.key))).invites).toEqual([])
})

test('roles say who writes and who manages whom, and a change shows at once', async () => {
  const { run, until, owner, join, write } = await spaceStage()
  const [admin, other, reader] = [await join('admin'), await join('admin'), await join('reader')]
  await until(() => admin.space.members.length === 4)
  expect(reader.board.canWrite).toBe(false)
  for (const refused of [
    () => reader.board.update({ a: 1 }),
    () => reader.space.invite(),
    () => admin.space.invite({ role: 'admin' }),
    () => admin.space.remove(other.author),
    () => admin.space.add(other.author, { role: 'reader' }),
    () => admin.space.remove(owner.author),
    () => owner.space.leave(),
  ])
    await expect(run(refused())).rejects.toMatchObject(failure('FORBIDDEN'))

  const seen = []
  reader.space.subscribe((space) => seen.push([space.role, reader.board.canWrite]))
  await run(admin.space.add(reader.author, { role: 'writer' }))
  await until(() => seen.length === 2)
  expect(seen).toEqual([
    ['reader', false],
    ['writer', true],
  ])
  await write(reader.board, { a: 1 })
  await until(() => owner.board.state.a === 1)
})

test('invitations are listed until they are used, revoked or expire, and a link may be used again by its member', async () => {
  const { run, leaf, advance, until, owner } = await spaceStage()
  const { space } = owner
  const twice = await run(space.invite({ role: 'reader', uses: 2, expiresInMs: HOUR_MS / 6 }))
  const byText = await run(space.invite())
  await run(space.invite())
  const { peer } = await leaf()
  await run(peer.joinSpace(twice))
  await run(peer.joinSpace(`#${twice}`))
  await until(() => space.members.length === 2)
  expect(space.invites.map((it) => [it.role, it.usesLeft])).toEqual([
    ['reader', 1],
    ['writer', 1],
    ['writer', 1],
  ])
  await run(space.revoke(byText))
  await run(space.revoke(space.invites[1].id))
  const counts = []
  space.subscribe(({ invites }) => counts.push(invites.length))
  const { members } = space
  await advance(HOUR_MS / 5)
  expect(counts).toEqual([1, 0])
  expect(space.members).toBe(members)

  const late = (await leaf()).peer
  await expect(run(late.joinSpace(twice))).rejects.toMatchObject(failure('FORBIDDEN', /expired/))
  await expect(run(late.joinSpace(byText))).rejects.toMatchObject(failure('FORBIDDEN', /revoked/))
  await expect(run(late.joinSpace(twice.slice(0, -1)))).rejects.toMatchObject(
    failure('INVALID_KEY', /mistyped/),
  )
  await expect(run(late.openSpace(space.key))).rejects.toMatchObject(failure('FORBIDDEN'))
})

test('authors that are added at once share entries, and a bad one fails alone', async () => {
  const { run, leaf, owner } = await spaceStage()
  const peers = []
  while (peers.length < 6) peers.push((await leaf()).peer)
  await run(owner.peer.flush())
  const entries = () => owner.node.engine.docs.registry.get(owner.space.key).replica.state.updates.size
  const before = entries()
  const calls = [...peers, owner].map((it) => owner.space.add(it.author, { role: 'reader' }))
  const outcomes = await run(Promise.allSettled(calls))
  expect(outcomes.map((it) => it.reason?.code)).toEqual([...peers.map(() => undefined), 'FORBIDDEN'])
  expect(entries() - before).toBe(1)
  expect((await run(peers[5].openSpace(owner.space.key))).role).toBe('reader')
})

test('who leaves has its last writes sent first, and can come back', async () => {
  const { run, until, owner, join, write } = await spaceStage()
  const sam = await join()
  sam.board.on('error', () => {})
  const notes = await run(sam.space.openLog('notes'))
  void notes.append('goodbye')
  void notes.close()
  await run(sam.space.leave())
  expect(sam.space.role).toBeUndefined()
  await until(() => owner.space.members.length === 1)
  expect((await run(owner.space.openLog('notes'))).entries).toMatchObject([{ value: 'goodbye' }])

  await write(owner.board, { meanwhile: true })
  await run(sam.peer.joinSpace(await run(owner.space.invite())))
  await until(() => sam.board.state.meanwhile)
  expect([sam.space.role, sam.board.canWrite]).toEqual(['writer', true])
})

test('a roster is followed while the space or one of its docs is open, and no longer', async () => {
  const { run, advance, until, owner, join } = await spaceStage()
  const sam = await join()
  await sam.space.close()
  await expect(sam.space.openDoc('board')).rejects.toMatchObject(failure('STOPPED'))
  await run(owner.space.add(sam.author, { role: 'reader' }))
  await until(() => !sam.board.canWrite)
  await run(sam.board.close())
  await advance(30_000)
  expect(leases(sam.node).upstream).toBe(0)
})

test('bad arguments are refused, and change nothing', async () => {
  const { run, owner, gateway } = await spaceStage()
  const { peer, space, author } = owner
  const outside = await run(peer.createDoc())
  for (const [code, call] of [
    ['INVALID_ARGUMENT', () => peer.createSpace({ name: 7 })],
    ['INVALID_ARGUMENT', () => peer.createSpace({ title: 'a' })],
    ['INVALID_ARGUMENT', () => peer.openSpace(space.key, { wait: 'none' })],
    ['INVALID_ARGUMENT', () => space.invite({ role: 'owner' })],
    ['INVALID_ARGUMENT', () => space.invite({ role: undefined })],
    ['INVALID_ARGUMENT', () => space.invite({ uses: 0 })],
    ['INVALID_ARGUMENT', () => space.add(peer.id)],
    ['INVALID_ARGUMENT', () => space.remove({ author })],
    ['INVALID_ARGUMENT', () => space.openDoc({ name: 'board' })],
    ['INVALID_ARGUMENT', () => space.openDoc('board', 'local')],
    ['INVALID_ARGUMENT', () => space.openLog('chat', 10)],
    ['INVALID_ARGUMENT', () => space.openDoc('board', { pin: false })],
    ['INVALID_ARGUMENT', () => space.openDoc('board', { maxEntries: 1 })],
    ['INVALID_KEY', () => space.openDoc(outside.key)],
    ['INVALID_KEY', () => space.revoke('nonsense')],
    ['INVALID_KEY', () => peer.openSpace(outside.key)],
    ['INVALID_KEY', () => peer.openLog(space.key)],
    ['INVALID_KEY', () => peer.joinSpace(space.key)],
    ['UNSUPPORTED', () => gateway.peer.createSpace()],
  ])
    await expect(run(call()), String(call)).rejects.toMatchObject({ code })
  expect([space.members.length, space.invites]).toEqual([1, []])
  expect((await run(space.openDoc(owner.board.key))).key).toBe(owner.board.key)
})

test("a change that crosses another is made again, and its refusal reaches neither the app's flush nor its events", async () => {
  const { sim, run, until, owner, join } = await spaceStage()
  const [admin, eve] = [await join('admin'), await join()]
  eve.board.on('error', () => {})
  await until(() => admin.space.members.length === 3)
  const { events, outbox } = admin.node.engine.docs.registry.get(owner.space.key)
  const [sent, flushes] = [new Set(), []]
  events.on('saving', () => {
    for (const { id } of outbox.updates) if (sent.size < sent.add(id).size) flushes.push(admin.peer.flush())
  })
  // An invitation that has not seen a removal would end with it, so the gateway sends it back.
  const heal = sim.partition([admin.node])
  await run(owner.space.remove(eve.author))
  const inviting = admin.space.invite()
  await until(() => sent.size > 0)
  heal()
  const invite = await run(inviting)
  await run(Promise.all(flushes))
  expect([sent.size > 1, sim.warnings]).toEqual([true, []])
  expect((await run(eve.peer.joinSpace(invite))).role).toBe('writer')
})

test("an ex-member's open docs ask the gateway for nothing, and are live again once it is added again", async () => {
  const { run, until, advance, gateway, owner, join } = await spaceStage()
  const eve = await join()
  const docs = [eve.board]
  while (docs.length < 10) docs.push(await run(eve.space.openDoc(`doc ${docs.length}`)))
  for (const doc of docs) doc.on('error', () => {})
  await run(owner.space.remove(eve.author))
  await advance(60_000)
  const served = record(gateway.engine.wire, 'served')
  await advance(120_000)
  // Those of the roster, which asks every 20 s or so.
  expect(served.filter((it) => it.peerId === eve.node.id && it.method === 'subscribe').length).toBeLessThan(
    12,
  )
  await run(owner.space.add(eve.author))
  await until(() => docs.every((it) => it.live && it.canWrite), 30_000)
})

test('a stored roster with an entry of a newer format is refused, and left as it is', async () => {
  const { sim, run, owner } = await spaceStage()
  const { node, space } = owner
  await run(node.peer.flush())
  sim.partition([node])
  const { replica } = node.engine.docs.registry.get(space.key)
  const changes = entryChanges(PERMANENT_LABEL, encode([2, new Uint8Array(0), { type: 'ban' }]))
  replica.merge(replica.state, [
    await run(replica.policy.sign({ timestamp: replica.state.timestamp + 1, changes })),
  ])
  await run(replica.flush())
  await node.start()
  const { bytes } = node.engine.cache.peek(space.key)
  await expect(run(node.peer.openSpace(space.key, { wait: 'local' }))).rejects.toMatchObject(
    failure('UNSUPPORTED'),
  )
  expect(node.engine.cache.peek(space.key).bytes).toBe(bytes)
})

test('a member whose token has run out keeps its role and its writes, which go out under a new one', async () => {
  let isValid = true
  let nowMs = () => 0
  const authorize = ({ token }) =>
    token === 'sam' ? isValid && { access: 'write', user: 'sam', expires: nowMs() + 60_000 } : 'write'
  const { sim, run, until, advance, owner, join } = await spaceStage({ gateway: { access: { authorize } } })
  nowMs = () => sim.clock.now()
  const sam = await join('writer', { token: async () => 'sam' })
  for (const it of [sam.peer, sam.board]) it.on('error', () => {})
  const roles = new Set()
  sam.space.subscribe(({ role }) => roles.add(role))
  isValid = false
  await until(() => !sam.peer.status().online, 300_000)
  await advance(60_000)
  await run(sam.board.update({ meanwhile: true }))
  isValid = true
  await run(sam.peer.flush())
  await until(() => owner.board.state.meanwhile)
  expect([...roles]).toEqual(['writer'])
})
