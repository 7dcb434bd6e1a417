import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { indexKeyOf, storageKey } from '#core/base/keys.ts'
import { DRAFT_MS } from '#core/pins/gateway/accounts.ts'
import { PinRecord } from '#core/pins/gateway/gateway-pins.pb.ts'
import { newRecord, pinRows } from '#core/pins/gateway/records/record.ts'
import { holds } from '../live/stage.ts'
import { CACHED, PIN, REMOTE, same, stage } from './stage.ts'

const DAY_MS = 86_400_000
const LOCAL = { wait: 'local' }

test('a write that pins makes the very requests of one that does not', async () => {
  const { sim, run, leaf, bytes, listed } = await stage()
  const ann = await leaf()
  const { wire } = sim.leaves[0].engine
  const { request } = wire
  let methods = []
  wire.request = (peerId, method, ...rest) => methods.push(method.name) && request(peerId, method, ...rest)
  const requestsOf = async (options) => {
    methods = []
    for (const length of [10, 100 * KIB, 600 * KIB]) await run(ann.put(bytes(length), options))
    await run(
      ann.putFiles(
        ['a', 'b'].map((path) => ({ path, data: bytes(10) })),
        options,
      ),
    )
    return methods
  }
  expect(await requestsOf({})).toEqual(await requestsOf(CACHED))
  expect(await listed(ann)).toHaveLength(4)
})

test("a write changes no pin that exists, unless it says pin: 'remote'", async () => {
  const { run, leaf } = await stage()
  const ann = await leaf('ann')
  const expiries = async () => (await run(ann.remotePins())).pins.map((it) => it.expires)
  const write = (options) =>
    run(Promise.all([ann.put('a', options), ann.putFiles({ path: 'b', data: 'b' }, options)]))
  await write({ expiresInMs: DAY_MS })
  const first = await expiries()
  expect(first).toEqual([expect.any(Number), expect.any(Number)])
  for (const options of [undefined, CACHED, { expiresInMs: 1000 }]) await write(options)
  expect(await expiries()).toEqual(first)
  await write(PIN)
  expect(await expiries()).toEqual([undefined, undefined])
})

test('what was put offline is pinned as it asked, after a restart', async () => {
  const { sim, gateway, run, leaf, bytes, churn, advance } = await stage()
  const ann = await leaf('ann')
  const [node] = sim.leaves
  const heal = sim.partition([node])
  const twice = bytes(300 * KIB)
  const files = Array.from({ length: 20 }, (_, n) => ({ path: `${10 + n}`, data: n ? bytes(10) : twice }))
  const blob = await run(ann.put(twice, { ...LOCAL, expiresInMs: DAY_MS }))
  await run(ann.put(twice, { ...LOCAL, ...CACHED }))
  const folder = await run(ann.putFiles(files, LOCAL))
  const cached = await run(ann.put('cached', { ...LOCAL, ...CACHED }))
  node.crash()
  heal()
  await node.start()
  await run(node.peer.flush())
  expect(node.engine.cache.flagged()).toEqual([])
  expect(holds(gateway, cached)).toBe(true)
  const { pins } = await run(node.peer.remotePins())
  expect(pins.map((it) => it.key)).toEqual([blob, folder])
  expect(pins[0].expires - sim.clock.now()).toBeLessThanOrEqual(DAY_MS)
  node.crash()
  await advance(DRAFT_MS + 1000)
  await churn()

  const reader = await leaf()
  for (const [n, { key }] of (await run(reader.list(folder))).entries())
    expect(same(await run(reader.get(key)), files[n].data)).toBe(true)
  expect(holds(gateway, cached)).toBe(false)
})

test('a blob costs its user once, in however many folders, and until the last pin of it ends', async () => {
  const { run, leaf, bytes, charge } = await stage()
  const ann = await leaf(`ann ${1000 * KIB}`)
  const data = bytes(600 * KIB)
  const used = async () => (await run(ann.remotePins())).used
  const roots = [
    await run(ann.putFiles({ path: 'a', data })),
    await run(ann.putFiles({ path: 'b', data: ReadableStream.from([data]) })),
    await run(ann.put(data)),
  ]
  expect(await used()).toBeLessThan(charge(data.length) + 2 * KIB)
  for (const it of (await run(ann.remotePins())).pins)
    expect(it.bytes).toBeGreaterThanOrEqual(charge(data.length))
  for (const root of roots.slice(0, 2)) await run(ann.unpin(root, REMOTE))
  expect(await used()).toBe(charge(data.length))
  await run(ann.unpin(roots[2], REMOTE))
  expect(await used()).toBe(0)
})

test('with a quota of 0, a write is only cached', async () => {
  const { gateway, run, leaf, codeOf } = await stage({ pins: { quota: 0 } })
  const ann = await leaf('ann')
  const keys = [await run(ann.put('a')), await run(ann.putFiles({ path: 'b', data: 'b' }))]
  expect([holds(gateway, keys[0]), await run(gateway.engine.archive.table.list('pins/'))]).toEqual([true, []])
  for (const key of keys) expect(await codeOf(ann.pin(key, REMOTE))).toBe('QUOTA_EXCEEDED')
})

test('a refused put waits at its writer until there is room, and a blocked one fails one flush', async () => {
  const { gateway, run, leaf, bytes, codeOf, listed } = await stage()
  const ann = await leaf('ann 3000')
  ann.on('error', () => {})
  const first = await run(ann.put(bytes(2000)))
  const second = await run(ann.put(bytes(2000), LOCAL))
  expect(await codeOf(ann.flush())).toBe('QUOTA_EXCEEDED')
  await run(ann.unpin(first, REMOTE))
  await run(ann.flush())
  expect(await listed(ann)).toEqual([second])

  await run(gateway.engine.gatewayPins.block(await run(gateway.peer.put('bad', CACHED))))
  await run(ann.put('bad', LOCAL))
  expect([await codeOf(ann.flush()), await codeOf(ann.flush())]).toEqual(['BLOCKED', undefined])
})

test('the gateway that took a put tells of it once it is kept', async () => {
  const { sim, run, leaf, keepersOf } = await stage({ gateways: 4 })
  const seen = []
  for (const node of sim.gateways)
    node.engine.gatewayPins.events.on('write', (it) => seen.push([node.name, it.key, it.user]))
  const ann = await leaf('ann')
  const blob = await run(ann.put('a'))
  await run(ann.put('cached', CACHED))
  const folder = await run(ann.putFiles({ path: 'b', data: 'b' }, { encrypt: true }))
  expect(seen).toEqual([blob, folder].map((key) => [sim.gateways[0].name, storageKey(key), 'ann']))
  expect(keepersOf(blob)).toHaveLength(3)
})

test("a file stays while another user uploads more than the cache, and only that user's quota stops it", async () => {
  const { run, leaf, bytes, codeOf } = await stage({ budget: 500 * KIB, pins: { pinSpace: 10_000 * KIB } })
  const [ann, eve] = [await leaf('ann'), await leaf(`eve ${1000 * KIB}`)]
  const data = bytes(700 * KIB)
  const key = await run(ann.put(data))
  const codes = []
  for (let n = 0; n < 4; n++) codes.push(await codeOf(eve.put(bytes(300 * KIB))))
  expect(codes).toEqual([undefined, undefined, undefined, 'QUOTA_EXCEEDED'])
  expect(await codeOf(ann.put('more'))).toBeUndefined()
  expect(same(await run((await leaf()).get(key)), data)).toBe(true)
})

test("a folder's pin of format 2 keeps its one charge when it is put again or renewed at a full quota", async () => {
  const { gateway, run, leaf, bytes, churn, advance } = await stage()
  const files = [{ path: 'a', data: bytes(5000) }]
  const root = await run(gateway.peer.putFiles(files, CACHED))
  const [{ key }] = await run(gateway.peer.list(root))
  const { rowOf } = pinRows(gateway.engine.context.crypto)
  const rows = [{ bytes: 5100 }, { member: key }, { member: indexKeyOf(root) }]
    .map((it) => newRecord({ user: 'u:ann', root, stamp: 1, ...it }))
    .map((it) => [rowOf(it), Uint8Array.of(1, ...PinRecord.encode(it))])
  await run(gateway.engine.archive.table.write(rows))
  await gateway.start()
  await advance(1000)

  const ann = await leaf('ann 5100')
  expect(await run(ann.putFiles(files))).toBe(root)
  await run(ann.pin(root, { remote: true, expiresInMs: DAY_MS }))
  expect(await run(ann.remotePins())).toMatchObject({ used: 5100, pins: [{ key: root, bytes: 5100 }] })
  await churn()
  expect(holds(gateway, key)).toBe(true)
  await run(ann.unpin(root, REMOTE))
  expect((await run(ann.remotePins())).used).toBe(0)
})
