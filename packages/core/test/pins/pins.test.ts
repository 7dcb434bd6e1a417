import { expect, test } from 'vitest'
import { proveAuthor } from '#core/access/author-proof.ts'
import { JOIN } from '#core/access/protocol.ts'
import { KIB } from '#core/base/bytes.ts'
import { storageKey } from '#core/base/keys.ts'
import { ACCOUNT } from '#core/pins/gateway/protocol.ts'
import { TOMBSTONE_MS } from '#core/pins/gateway/records/record.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { holds, leases, ROOM } from '../live/stage.ts'
import { CACHED, PIN, REMOTE, same, stage } from './stage.ts'

test('a pinned blob and doc outlast churn, a crash and a smaller budget, and an unpinned one does not', async () => {
  const { gateway, run, leaf, bytes, churn, codeOf } = await stage()
  const ann = await leaf('ann')
  const data = bytes(600 * KIB)
  const [key, plain] = [await run(ann.put(data, PIN)), await run(ann.put(bytes(1000), CACHED))]
  const doc = await run(ann.createDoc({ writers: 'anyone', ...PIN }))
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  await run(ann.stop())
  await churn()
  gateway.options.cache = { budget: 100 * KIB }
  await gateway.start()

  const reader = await leaf()
  expect(same(await run(reader.get(key)), data)).toBe(true)
  const again = await run(reader.openDoc(doc.key))
  expect(again.state).toEqual({ said: 'hello' })
  expect(await codeOf(reader.get(plain))).toBe('NOT_FOUND')
  // Past the pin space, a doc can still change, though not grow.
  await run(again.update({ said: 'bye' }))
  expect(await codeOf(reader.flush())).toBeUndefined()
})

test('each user is charged in full, sees and ends only their own pins, and the last pin frees the data', async () => {
  const { gateway, run, leaf, bytes, churn, listed, charge } = await stage({ pins: { quota: 50_000 } })
  const [ann, bob, eve] = [await leaf('ann 9000'), await leaf(), await leaf()]
  const key = await run(ann.put(bytes(5000), PIN))
  await run(bob.pin(key, REMOTE))
  await run(eve.unpin(key, REMOTE))
  const pins = [{ key, bytes: charge(5000), expires: undefined }]
  expect(await run(ann.remotePins())).toEqual({ used: charge(5000), quota: 9000, pins })
  expect(await run(bob.remotePins())).toEqual({ used: charge(5000), quota: 50_000, pins })
  expect(await listed(eve)).toEqual([])
  // A name in a token is not an author, and a user is the same on another device.
  expect(await listed(await leaf(bob.author))).toEqual([])
  expect(await listed(await leaf(undefined, gateway, { author: bob.exportAuthor() }))).toEqual([key])

  await run((await leaf('ann')).unpin(key, REMOTE))
  await churn()
  expect(holds(gateway, key)).toBe(true)
  await run(bob.unpin(key, REMOTE))
  await churn()
  expect(holds(gateway, key)).toBe(false)
})

test("an author's proof is of no use to another leaf", async () => {
  const { sim, gateway, leaf, codeOf } = await stage()
  const [ann, eve] = [await leaf(), await leaf()]
  const { wire, context } = sim.leaves[1].engine
  const signer = await context.crypto.signer(new Uint8Array(32))
  const join = async (leafId) => {
    const author = await proveAuthor(signer, gateway.id, leafId)
    return wire.request(gateway.id, JOIN, {
      version: PROTOCOL_VERSION,
      session: sim.chance.bytes(16),
      author,
    })
  }
  expect([await codeOf(join(eve.id)), await codeOf(join(ann.id))]).toEqual([undefined, 'FORBIDDEN'])
})

test('a pin expires on time, also across a restart, and pinning again sets its end anew', async () => {
  const { sim, gateway, run, leaf, advance, listed, keepersOf } = await stage()
  const ann = await leaf('ann', gateway, { skewMs: 86_400_000 })
  const keys = []
  for (const text of ['short', 'extended', 'kept']) keys.push(await run(ann.put(text, CACHED)))
  for (const key of keys) await run(ann.pin(key, { remote: true, expiresInMs: 60_000 }))
  await run(ann.pin(keys[1], { remote: true, expiresInMs: 120_000 }))
  await run(ann.pin(keys[2], REMOTE))
  const { expires } = (await run(ann.remotePins())).pins.find((it) => it.key === keys[0])
  expect(Math.abs(expires - sim.clock.now() - 60_000)).toBeLessThan(1000)

  await advance(61_000)
  expect(keys.map((key) => keepersOf(key).length)).toEqual([0, 1, 1])
  gateway.crash()
  await advance(61_000)
  await gateway.start()
  expect(await listed(ann)).toEqual([keys[2]])
  expect(keys.map((key) => keepersOf(key).length)).toEqual([0, 0, 1])
})

test('the records of pins that have ended are forgotten in the end', async () => {
  const { gateway, run, leaf, advance } = await stage()
  const ann = await leaf('ann')
  await run(ann.unpin(await run(ann.put('hello', PIN)), REMOTE))
  await run(ann.stop())
  const rows = () => run(gateway.engine.archive.table.list('pins/'))
  expect(await rows()).toHaveLength(1)
  gateway.options.skewMs = TOMBSTONE_MS + 1
  await gateway.start()
  await advance(2000)
  expect(await rows()).toHaveLength(0)
})

test('the peer sends what the gateway lacks, and says so if nobody has it', async () => {
  const { gateway, run, leaf, bytes, codeOf, listed } = await stage()
  const ann = await leaf('ann')
  const data = bytes(700 * KIB)
  const key = await run(ann.put(data, CACHED))
  const doc = await run(ann.createDoc({ writers: 'anyone', ...CACHED }))
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  await run(doc.close())
  for (const it of [key, doc.key]) await run(gateway.peer.forget(it))

  const bob = await leaf('bob')
  for (const it of [key, doc.key]) expect(await codeOf(bob.pin(it, REMOTE))).toBe('NOT_FOUND')
  expect(await listed(bob)).toEqual([])
  const seen = []
  await run(ann.pin(key, { remote: true, onProgress: (it) => seen.push(it) }))
  await run(ann.pin(doc.key, REMOTE))
  expect(seen.at(-1)).toEqual({ bytes: data.length, totalBytes: data.length })
  await run(ann.stop())
  expect(same(await run(bob.get(key)), data)).toBe(true)
  expect((await run(bob.openDoc(doc.key))).state).toEqual({ said: 'hello' })
})

test('a put with a pin cannot be evicted between its commit and its pin', async () => {
  const { gateway, run, leaf, bytes, churn, until } = await stage()
  const ann = await leaf('ann', gateway, { cache: { budget: 0 } })
  const { cluster } = gateway.engine
  const { askHome } = cluster
  const held = Promise.withResolvers()
  let committed = false
  cluster.askHome = async (routingKey, method, request, options) => {
    if (method === ACCOUNT && request.root) {
      committed = true
      await held.promise
    }
    return askHome(routingKey, method, request, options)
  }
  const put = ann.put(bytes(300 * KIB), PIN)
  await until(() => committed)
  await churn()
  held.resolve()
  expect(gateway.engine.cache.peek(await run(put))?.remote).toBe(true)
})

test('a pinned folder keeps its files, also encrypted ones, as one pin that reveals no secret', async () => {
  const { gateway, run, leaf, bytes, churn, listed } = await stage({ budget: 6000 * KIB })
  const ann = await leaf('ann')
  const files = [
    { path: 'large', data: bytes(1100 * KIB) },
    { path: 'small', data: bytes(10) },
  ]
  const folder = await run(ann.putFiles(files, { encrypt: true, ...PIN }))
  expect(await listed(ann)).toEqual([storageKey(folder)])
  expect((await run(ann.remotePins())).used).toBeGreaterThan(1100 * KIB)
  await churn()

  const bob = await leaf('bob')
  for (const [n, { key }] of (await run(bob.list(folder))).entries()) {
    expect(same(await run(bob.get(key)), files[n].data)).toBe(true)
  }
  // A file's own pin and its folder's end apart.
  const [{ key: large }] = await run(bob.list(folder))
  await run(ann.pin(large, REMOTE))
  await run(ann.unpin(folder, REMOTE))
  expect(gateway.engine.cache.flagged('remote').map((it) => it.key)).toEqual([storageKey(large)])
})

test('an empty named doc can be pinned, and pinned docs cost no subscription', async () => {
  const { gateway, run, leaf, advance, churn } = await stage()
  const ann = await leaf('ann')
  const doc = await run(ann.openDoc(ROOM, PIN))
  await run(ann.stop())
  await gateway.start()
  await advance(60_000)
  await churn()
  expect(holds(gateway, doc.key)).toBe(true)
  expect(leases(gateway)).toEqual({ upstream: 0, downstream: 0 })
})

test("a gateway pins as its own author, and its local pin and a user's end apart", async () => {
  const { gateway, run, leaf, churn, listed } = await stage()
  const key = await run(gateway.peer.put('hello', PIN))
  expect([await listed(gateway.peer), await listed(await leaf())]).toEqual([[key], []])
  await run(gateway.peer.pin(key))
  await run(gateway.peer.unpin(key))
  await churn()
  expect(holds(gateway, key)).toBe(true)
})

test('a list of more pins than a page holds is whole and sorted', async () => {
  const { gateway, run, listed } = await stage({ budget: 100_000 * KIB })
  const keys = await run(Promise.all(Array.from({ length: 2100 }, (_, n) => gateway.peer.put(`${n}`, PIN))))
  expect(await listed(gateway.peer)).toEqual(keys.sort())
})

test('options that make no sense are refused before anything is sent', async () => {
  const { gateway, run, leaf, codeOf } = await stage()
  const ann = await leaf('ann')
  const key = await run(ann.put('hello', CACHED))
  for (const call of [
    () => ann.put('x', { pin: true }),
    () => ann.put('x', { pin: false, expiresInMs: 1000 }),
    () => ann.createDoc({ pin: 'local' }),
    () => ann.pin(key, { expiresInMs: 1000 }),
    () => ann.pin(key, { remote: 'yes' }),
    ...[0, -1, Number.NaN, '7d'].map((expiresInMs) => () => ann.pin(key, { remote: true, expiresInMs })),
    () => ann.unpin(key, { remot: true }),
  ]) {
    expect(await codeOf(call())).toBe('INVALID_ARGUMENT')
  }
  expect([...gateway.engine.cache.entries()]).toHaveLength(1)
})
