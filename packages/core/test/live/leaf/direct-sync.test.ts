import { expect, test } from 'vitest'

import { LEASE_MS, MAX_NEIGHBOURS } from '#core/live/sync/protocol.ts'
import { leases, ROOM, record, stage } from '../stage.ts'

const DIRECT = { direct: true }
const neighbours = (node, gateway) => node.peer.network.connections().filter((it) => it.peerId !== gateway.id)

async function room(size) {
  const it = await stage()
  const members = []
  for (let n = 0; n < size; n++) members.push(await it.member(DIRECT))
  await it.advance(40_000)
  return { ...it, docs: members.map(([doc]) => doc), nodes: members.map(([, node]) => node) }
}

test('a small room connects by itself, and carries on for long while the gateway is down', async () => {
  const { docs, nodes, gateway, run, until, advance, open } = await room(MAX_NEIGHBOURS + 1)
  gateway.crash()
  await advance(2 * LEASE_MS)
  for (const [n, doc] of docs.entries()) await run(doc.update({ [n]: n }))
  await until(() => docs.every((doc) => Object.keys(doc.state).length === docs.length), 1000)
  expect(docs.map((doc) => doc.live)).not.toContain(true)

  await gateway.start()
  await run(Promise.all(nodes.map((node) => node.peer.flush({ timeoutMs: 60_000 }))))
  expect((await open(gateway)).state).toEqual(docs[0].state)
})

test('the connections stay bounded as a room grows', async () => {
  const { nodes, gateway } = await room(14)
  const counts = nodes.map((node) => new Set(neighbours(node, gateway).map((it) => it.peerId)).size)
  expect(Math.min(...counts.slice(0, 8))).toBeGreaterThanOrEqual(MAX_NEIGHBOURS)
  expect(Math.max(...counts)).toBeLessThan(8)
  expect(counts.slice(8)).toEqual([0, 0, 0, 0, 0, 0])
})

test.each([{ direct: false }, { direct: true, seed: false }])(
  'a leaf with %o is left out',
  async (options) => {
    const { member, advance, gateway } = await room(2)
    const [, node] = await member(options)
    await advance(120_000)
    expect([neighbours(node, gateway), leases(node).downstream]).toEqual([[], 0])
  },
)

test('leaves that the app has connected exchange the docs that both follow, and no others', async () => {
  const { leaf, open, run, until, advance, gateway } = await stage()
  const [ann, bob] = [await leaf(DIRECT), await leaf(DIRECT)]
  await run(ann.peer.network.dial(bob.id))
  await advance(10_000)
  gateway.crash()
  const served = record(bob.engine.wire, 'served')
  await open(ann, { ...ROOM, name: 'private' })
  const mine = await open(ann)
  await run(mine.update({ before: 1 }))
  await advance(1000)
  expect(served.filter((it) => it.method === 'subscribe')).toEqual([])

  const theirs = await open(bob)
  await until(() => theirs.get('before') === 1, 1000)
  await run(theirs.close())
  await advance(1000)
  expect([leases(ann).downstream, leases(bob).downstream]).toEqual([0, 0])
})
