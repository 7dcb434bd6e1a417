import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { DRAFT_MS } from '#core/pins/gateway/accounts.ts'
import { ROOM } from '../live/stage.ts'
import { CACHED, PIN, REMOTE, stage } from './stage.ts'

const QUOTA = 1000 * KIB
const sent = (peer) => peer.status().traffic.gateway.sent
const footprint = ({ engine: { cache } }) => [cache.capacityBytes, cache.uploadCapacityBytes]

test.each([
  ['the quota', { quota: QUOTA }],
  ['the pin space', { quota: 10 * QUOTA, pinSpace: QUOTA }],
])('a put past %s is refused before the upload, and leaves nothing behind', async (_, pins) => {
  const { gateway, run, leaf, bytes, codeOf, charge, advance } = await stage({ pins })
  const ann = await leaf('ann')
  const first = bytes(600 * KIB)
  const key = await run(ann.put(first, PIN))
  const before = { sent: sent(ann), footprint: footprint(gateway) }
  for (const length of [500 * KIB, 600 * KIB])
    expect(await codeOf(ann.put(bytes(length), PIN))).toBe('QUOTA_EXCEEDED')
  // The same bytes again cost nothing.
  expect(await run(ann.put(first, PIN))).toBe(key)
  expect(sent(ann) - before.sent).toBeLessThan(10 * KIB)

  const files = ['a', 'b'].map((path) => ({ path, data: bytes(300 * KIB) }))
  expect(await codeOf(ann.putFiles([...files, { path: 'c', data: 'c' }], PIN))).toBe('QUOTA_EXCEEDED')
  expect(await codeOf(ann.put(bytes(500 * KIB), { ...PIN, encrypt: true }))).toBe('QUOTA_EXCEEDED')
  async function* endless() {
    for (let n = 0; n < 100; n++) yield bytes(100 * KIB)
  }
  expect(await codeOf(ann.put(endless(), PIN))).toBe('QUOTA_EXCEEDED')
  await advance(1000)
  expect(await codeOf(ann.flush())).toBeUndefined()
  expect(footprint(gateway)).toEqual(before.footprint)
  expect(await run(ann.remotePins())).toMatchObject({ used: charge(first.length), pins: [{ key }] })
  await run(ann.unpin(key, REMOTE))
  expect(await codeOf(ann.put(bytes(900 * KIB), PIN))).toBeUndefined()
})

test.each([1, 7])(
  'of many pins made at once through %i gateways, just those that fit are made',
  async (gateways) => {
    const { sim, run, leaf, bytes, charge, advance } = await stage({ gateways })
    const peers = []
    for (const node of sim.gateways) peers.push(await leaf(`ann ${10 * charge(1000)}`, node))
    const keys = await run(Promise.all(Array.from({ length: 28 }, () => peers[0].put(bytes(1000), CACHED))))
    const results = await run(Promise.allSettled(keys.map((key, n) => peers[n % gateways].pin(key, REMOTE))))
    expect(results.map((it) => it.reason?.code).filter((it) => it !== 'QUOTA_EXCEEDED')).toEqual(
      Array(10).fill(undefined),
    )
    for (const peer of peers) expect((await run(peer.remotePins())).used).toBe(10 * charge(1000))
    await advance(1000)
    for (const {
      engine: { cache },
    } of sim.gateways) {
      expect(cache.capacityBytes).toBe(cache.budgetBytes)
    }
  },
)

test('puts made at once fill a quota exactly', async () => {
  const { run, leaf, bytes, charge } = await stage()
  const ann = await leaf(`ann ${10 * charge(100 * KIB)}`)
  const results = await run(
    Promise.allSettled(Array.from({ length: 15 }, () => ann.put(bytes(100 * KIB), PIN))),
  )
  expect(results.filter((it) => it.status === 'fulfilled')).toHaveLength(10)
  expect((await run(ann.remotePins())).used).toBe(10 * charge(100 * KIB))
})

test("what a folder's put had pinned is free again when it aborts, or in time when its leaf vanishes", async () => {
  const { sim, run, leaf, bytes, codeOf, advance } = await stage({ pins: { quota: QUOTA } })
  const stalled = (peer, signal) => {
    const files = [
      { path: 'a', data: bytes(900 * KIB) },
      { path: 'b', data: new ReadableStream() },
    ]
    return peer.putFiles(files, { ...PIN, signal }).catch(() => {})
  }
  const [first, second] = [await leaf('ann'), await leaf('ann')]
  const controller = new AbortController()
  for (const [end, waitMs] of [
    [() => controller.abort(), 1000],
    [() => sim.leaves[0].crash(), DRAFT_MS],
  ]) {
    void stalled(first, controller.signal.aborted ? undefined : controller.signal)
    await advance(1000)
    expect(await codeOf(second.put(bytes(200 * KIB), PIN))).toBe('QUOTA_EXCEEDED')
    end()
    await advance(waitMs)
    expect(await run(second.remotePins())).toMatchObject({ used: 0, pins: [] })
  }
})

test('a quota of nothing takes not even an empty doc', async () => {
  const { gateway, run, leaf, codeOf } = await stage({ pins: { quota: 0 } })
  await run((await leaf()).unpin(await run(gateway.peer.put('unpinned')), REMOTE))
  expect(await run(gateway.engine.cache.table.list('pins/'))).toEqual([])
  expect(await codeOf((await leaf()).createDoc({ writers: 'anyone', ...PIN }))).toBe('QUOTA_EXCEEDED')
  expect(await codeOf((await leaf('ann 1000')).put('hello', PIN))).toBeUndefined()
})

test.each([0, 4])(
  'a pinned doc refuses the write that outgrows its quota, through gateway %i, and keeps what it has',
  async (rank) => {
    const { sim, run, leaf, bytes, codeOf, advance, homesOf } = await stage({ gateways: 6 })
    const { key } = await run((await sim.addLeaf([])).peer.openDoc(ROOM))
    const at = rank === 0 ? homesOf(key)[0] : sim.gateways.find((it) => !homesOf(key).includes(it))
    const ann = await leaf('ann 10000', at)
    const doc = await run(ann.openDoc(ROOM, PIN))
    await run(doc.update({ first: bytes(6000) }))
    await run(ann.flush())
    await advance(2000)
    expect((await run(ann.remotePins())).used).toBeGreaterThan((await run(ann.stat(key))).size)
    await run(doc.update({ second: bytes(6000) }))
    expect(await codeOf(ann.flush())).toBe('QUOTA_EXCEEDED')
    const fields = async () => Object.keys((await run((await leaf()).openDoc(key))).state).sort()
    expect(await fields()).toEqual(['first'])

    // It still opens with its pin, and a smaller value goes through.
    await run(ann.openDoc(ROOM, PIN))
    await run(doc.update({ second: 'small' }))
    await run(ann.flush())
    expect(await fields()).toEqual(['first', 'second'])
  },
)

test('an acknowledged write to a pinned doc is still charged after a crash', async () => {
  const { gateway, run, leaf, bytes } = await stage()
  const ann = await leaf('ann')
  await run((await run(ann.openDoc(ROOM, PIN))).update({ first: bytes(6000) }))
  await run(ann.flush())
  await gateway.start()
  expect((await run(ann.remotePins())).used).toBeGreaterThan(6000)
})

test('a doc grows while any of its users has room, and a larger token takes effect at once', async () => {
  const { run, leaf, bytes, codeOf } = await stage()
  const [ann, eve] = [await leaf('ann 10000'), await leaf('eve 1')]
  const doc = await run(ann.openDoc(ROOM, PIN))
  await run(eve.pin(doc.key, REMOTE))
  await run(doc.update({ first: bytes(6000) }))
  expect(await codeOf(ann.flush())).toBeUndefined()
  expect(await codeOf(eve.put('x', PIN))).toBe('QUOTA_EXCEEDED')

  const richer = await leaf('ann 20000')
  await run((await run(richer.openDoc(ROOM))).update({ second: bytes(6000) }))
  expect(await codeOf(richer.flush())).toBeUndefined()
})

test.each([
  ['the quota', { quota: QUOTA }],
  ['the pin space', { quota: 10 * QUOTA, pinSpace: QUOTA }],
])('a pinned folder can be put again though it fills %s, and one with a new file cannot', async (_, pins) => {
  const { run, leaf, bytes, codeOf, listed } = await stage({ pins })
  const files = ['a', 'b', 'c'].map((path) => ({ path, data: bytes(300 * KIB) }))
  const folder = await run((await leaf('ann')).putFiles(files, PIN))
  const ann = await leaf('ann')
  expect(await run(ann.putFiles(files, PIN))).toBe(folder)
  const changed = files.with(0, { path: 'a', data: bytes(300 * KIB) })
  expect(await codeOf(ann.putFiles(changed, PIN))).toBe('QUOTA_EXCEEDED')
  expect(sent(ann)).toBeLessThan(20 * KIB)
  expect(await listed(ann)).toEqual([folder])
})
