import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { storageKey } from '#core/base/keys.ts'
import { codesOf, holds, record } from '../../live/stage.ts'
import { same } from '../../pins/stage.ts'
import { spaceStage } from '../stage.ts'

const names = (items) => items.map((it) => `${it.kind} ${it.name}`)
const code = (code) => expect.objectContaining({ code })

test('docs, logs, files and folders are listed for every member, and a file opens by its key', async () => {
  const { owner, join, run, write, sim, leaf } = await spaceStage({ gateways: 4 })
  const sam = await join('writer', {}, sim.gateways[1])
  const rita = await join('reader', {}, sim.gateways[2])
  const data = sim.chance.bytes(300 * KIB)
  const file = await run(sam.space.put(new File([data], 'plan.pdf')))
  const folder = await run(sam.space.putFiles([{ path: 'a.txt', data: 'A' }], { name: 'site' }))
  await run(sam.space.openDoc('never written'))
  await run((await run(owner.space.openLog('chat'))).append('hello'))
  await write(owner.board, { title: 'Plans' })

  const items = await run(rita.space.contents())
  expect(names(items)).toEqual(['doc board', 'log chat', 'blob plan.pdf', 'folder site'])
  expect(items.map((it) => it.key)).toEqual([owner.board.key, expect.any(String), file, folder])
  expect(items[2].bytes).toBeGreaterThan(data.length)
  expect(items.every((it) => it.bytes > 0)).toBe(true)
  const { peer: stranger } = await leaf()
  expect(same(await run(stranger.get(file)), data)).toBe(true)
  expect(same(await run(stranger.get(storageKey(file))), data)).toBe(false)

  await expect(run(rita.space.put('no'))).rejects.toEqual(code('FORBIDDEN'))
  await expect(run(sam.space.put('x', { pin: false }))).rejects.toEqual(code('INVALID_ARGUMENT'))
  await expect(run(sam.peer.unpin(file, { remote: true }))).rejects.toEqual(code('INVALID_ARGUMENT'))
  await expect(run(rita.space.erase(file))).rejects.toEqual(code('FORBIDDEN'))
  await expect(run(sam.space.erase(await run(stranger.put('mine'))))).rejects.toEqual(code('NOT_FOUND'))
  expect(sim.warnings).toEqual([])
})

test('a space, its doc and its file that are made offline are listed there, and are kept once online', async () => {
  const { sim, run, leaf, advance } = await spaceStage()
  const node = await leaf()
  const heal = sim.partition([node])
  await advance(60_000)
  const space = await run(node.peer.createSpace())
  const file = await run(space.put('offline', { wait: 'local', name: 'note' }))
  await run((await run(space.openDoc('plan'))).update({ a: 1 }))
  expect(names(await run(space.contents()))).toEqual(['blob note', 'doc plan'])
  expect(await run(node.peer.spaces())).toEqual([space.key])

  heal()
  await run(node.peer.flush({ timeoutMs: 120_000 }))
  const { peer } = await leaf({ author: node.peer.exportAuthor() })
  node.crash()
  expect(await run(peer.spaces())).toEqual([space.key])
  const items = await run((await run(peer.openSpace(space.key))).contents())
  expect(names(items)).toEqual(['blob note', 'doc plan'])
  expect(new TextDecoder().decode(await run(peer.get(file)))).toBe('offline')
})

test('spaces() follows joins, removals and deletion, on any device and through any gateway', async () => {
  const { owner, join, run, leaf, sim } = await spaceStage({ gateways: 5 })
  const sam = await join()
  const second = await run(owner.peer.createSpace())
  await run(second.add(sam.author))
  const { peer: phone } = await leaf({ author: sam.peer.exportAuthor() }, sim.gateways[4])
  expect(await run(phone.spaces())).toEqual([owner.space.key, second.key].sort())
  await run(owner.space.remove(sam.author))
  expect(await run(phone.spaces())).toEqual([second.key])
  expect(await run(sam.peer.spaces())).toEqual([second.key])
  await run(second.delete())
  expect(await run(phone.spaces())).toEqual([])
  expect(await run(owner.peer.spaces())).toEqual([owner.space.key])
})

/** A member who is online and one who is away, each with a copy of a doc, a file and a folder. */
async function filled(where) {
  const world = await spaceStage({ gateways: where === 'homes' ? 4 : 3, bucket: where === 'a bucket' })
  const { owner, join, run, write, sim } = world
  const [sam, away] = [await join('writer', {}, sim.gateways.at(-1)), await join()]
  await write(owner.board, { title: 'Plans' })
  const file = await run(sam.space.put(sim.chance.bytes(100 * KIB)))
  const folder = await run(
    sam.space.putFiles([
      { path: 'big', data: sim.chance.bytes(300 * KIB) },
      { path: 'small', data: 'x' },
    ]),
  )
  for (const { peer } of [owner, away]) {
    for (const key of [file, `${folder}/big`]) await run(peer.get(key))
  }
  const heal = sim.partition([away.node])
  await run(away.board.update({ late: true }))
  away.node.crash()
  heal()
  const keysAt = (node) => [...node.engine.cache.entries()].map((it) => it.key)
  return {
    ...world,
    sam,
    away,
    file,
    folder,
    keysAt,
    blobsAt: (node) => keysAt(node).filter((key) => key.startsWith('s1b')),
    archivedAt: (node) => [...node.engine.archive.keys()],
  }
}

test.each(['homes', 'a bucket'])(
  'what is erased leaves %s and members, and its name is free',
  async (where) => {
    const { owner, sam, away, file, folder, run, write, sim, until, advance, blobsAt, archivedAt } =
      await filled(where)
    const { key } = owner.board
    const errors = record(sam.board, 'error')
    for (const it of [key, file, folder]) await run(owner.space.erase(it))
    const isGone = (node) => !holds(node, key) && blobsAt(node).length === 0
    for (const node of [...sim.gateways, owner.node]) expect(isGone(node), node.name).toBe(true)
    for (const node of sim.gateways)
      expect(archivedAt(node).filter((it) => it === key || it[2] === 'b')).toEqual([])
    await until(() => isGone(sam.node))
    expect(codesOf(errors)).toContain('BLOCKED')
    await expect(run(sam.board.update({ a: 1 }))).rejects.toThrow()
    expect((await run(sam.peer.remotePins())).pins.map((it) => it.key)).not.toContain(storageKey(file))

    // It starts by sending its unsent write, and offering its copies.
    await away.node.start()
    await expect(run(sam.peer.get(file))).rejects.toEqual(code('NOT_FOUND'))
    await until(() => isGone(away.node))
    await run(away.node.peer.flush())
    await advance(30_000)
    for (const node of sim.nodes) expect(isGone(node), node.name).toBe(true)
    await expect(run(sam.space.openDoc(key))).rejects.toEqual(code('BLOCKED'))
    expect(await run(sam.space.contents())).toEqual([])

    const fresh = await run(sam.space.openDoc('board'))
    expect(fresh.key).not.toBe(key)
    expect(fresh.state).toEqual({})
    await write(fresh, { title: 'Again' })
    expect(await run(owner.space.contents())).toMatchObject([{ name: 'board', key: fresh.key }])
  },
)

test.each(['homes', 'a bucket'])('a deleted space leaves %s and members, and stays gone', async (where) => {
  const { owner, sam, away, run, sim, until, advance, keysAt, archivedAt } = await filled(where)
  const { key } = owner.space
  await expect(run(sam.space.delete())).rejects.toEqual(code('FORBIDDEN'))
  await run(owner.space.delete())
  expect(owner.space.role).toBeUndefined()
  expect(keysAt(owner.node)).toEqual([])
  await until(() => keysAt(sam.node).length === 0)
  expect(sam.space.role).toBeUndefined()
  for (const node of sim.gateways) expect([...keysAt(node), ...archivedAt(node)]).toEqual([])

  for (const node of sim.gateways) await node.start({ keepStore: where === 'homes' })
  await away.node.start()
  await until(() => keysAt(away.node).length === 0, 120_000)
  await run(away.node.peer.flush())
  await advance(30_000)
  for (const node of sim.nodes) expect(keysAt(node), node.name).toEqual([])
  for (const { peer } of [owner, sam]) {
    await expect(run(peer.openSpace(key))).rejects.toEqual(code('BLOCKED'))
    expect(await run(peer.remotePins())).toMatchObject({ used: 0, pins: [] })
  }
})

test("a blob that somebody else pins is not a space's to destroy", async () => {
  const { owner, run, leaf, gateway } = await spaceStage()
  const file = await run(owner.space.put('shared'))
  const { peer } = await leaf()
  await run(peer.pin(file, { remote: true }))
  await run(owner.space.erase(file))
  expect(gateway.engine.cache.peek(storageKey(file))?.remote).toBe(true)
  expect(await run(owner.space.contents())).toEqual([])
})
