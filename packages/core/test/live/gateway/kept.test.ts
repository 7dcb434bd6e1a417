// What a gateway does with docs and logs that are written with default settings.
import { describe, expect, test } from 'vitest'
import { stage as pinsStage, REMOTE } from '../../pins/stage.ts'
import { FakeDisk } from '../../sim/disk.ts'
import { codesOf, ROOM, record } from '../stage.ts'

const CHAT = { name: 'chat', writers: 'anyone' }
const KB = 1000

async function stage(options) {
  const it = await pinsStage(options)
  return {
    ...it,
    /** In whole kilobytes, which leaves out the overhead of a few writes. */
    usedKb: (...peers) =>
      it.run(Promise.all(peers.map(async (peer) => Math.floor((await peer.remotePins()).used / KB / 5) * 5))),
    write: (doc, patch) => it.codeOf(doc.update(patch).then(() => doc.flush())),
    append: (log, value) => it.codeOf(log.append(value).then(() => log.flush())),
    stored: async (target) => Object.keys((await it.run((await it.leaf()).openDoc(target))).state).sort(),
  }
}

/** It keeps its id, by which the leaves know it. */
function restartOn(gateway, disk) {
  gateway.crash()
  gateway.disk = disk
  return gateway.start()
}

describe('a write', () => {
  test('pins its doc, which outlasts any upload, and the pin that exists stays as it is', async () => {
    const { leaf, run, write, churn, stored, listed, gateway } = await stage({ budget: 300 * KB })
    const writes = record(gateway.engine.gatewayPins.events, 'write')
    const [ann, bob] = [await leaf('ann'), await leaf('bob')]
    const doc = await run(ann.openDoc(ROOM))
    await write(doc, { a: 1 })
    await write(await run(bob.openDoc(ROOM)), { b: 1 })
    expect([await listed(ann), await listed(bob)]).toEqual([[doc.key], []])
    expect(writes.map((it) => it.user)).toEqual(['ann', 'bob'])
    await run(Promise.all([ann.stop(), bob.stop()]))
    await churn()
    expect(await stored(ROOM)).toEqual(['a', 'b'])
  })

  test('is only cached for a user whose quota is 0', async () => {
    const { leaf, run, write, stored, keepersOf } = await stage()
    const doc = await run((await leaf('ann 0')).openDoc(ROOM))
    expect([await write(doc, { a: 1 }), await stored(ROOM), keepersOf(doc.key)]).toEqual([
      undefined,
      ['a'],
      [],
    ])
  })

  test('pins its doc again at a gateway that has lost its disk', async () => {
    const { leaf, run, write, listed, gateway, until, stored } = await stage()
    const ann = await leaf('ann')
    const doc = await run(ann.openDoc(ROOM))
    await write(doc, { a: 1 })
    await restartOn(gateway, new FakeDisk())
    await until(() => !doc.live)
    await until(() => doc.live)
    await run(doc.flush())
    expect([await listed(ann), await stored(ROOM)]).toEqual([[doc.key], ['a']])
  })

  test('past the quota is refused alone, also as the first, and one that frees space is taken', async () => {
    const { leaf, run, write, stored, bytes, codeOf, usedKb } = await stage()
    const ann = await leaf('ann 50000')
    const doc = await run(ann.openDoc(ROOM))
    expect(await write(doc, { huge: bytes(60 * KB) })).toBe('QUOTA_EXCEEDED')
    expect(await write(doc, { large: bytes(40 * KB) })).toBe('QUOTA_EXCEEDED')
    expect([await stored(ROOM), doc.live]).toEqual([['large'], true])
    await run(doc.discard())
    expect([await write(doc, { large: bytes(41 * KB) }), await usedKb(ann)]).toEqual([undefined, [40]])
    await run(doc.update({ large: undefined }))
    expect([await codeOf(doc.flush()), await usedKb(ann)]).toEqual([undefined, [0]])
  })
})

describe.each([1, 5])('with %i gateways', (gateways) => {
  test("each user pays for its own bytes, and a guest who fills a room freezes nothing of the host's", async () => {
    const { sim, leaf, run, write, bytes, usedKb, advance, homesOf } = await stage({ gateways })
    const host = await leaf('host 50000')
    const room = await run(host.openDoc(ROOM))
    await write(room, { a: bytes(10 * KB) })
    const far = sim.gateways.find((it) => !homesOf(room.key).includes(it))
    const guest = await leaf('guest 100000', far)
    const visit = await run(guest.openDoc(ROOM))
    expect(await write(visit, { b: bytes(90 * KB) })).toBeUndefined()
    await advance(40_000)
    expect(await write(visit, { c: bytes(20 * KB) })).toBe('QUOTA_EXCEEDED')
    await run(visit.discard())
    expect(await write(room, { d: bytes(20 * KB) })).toBeUndefined()
    await advance(5000)
    expect(await usedKb(host, guest)).toEqual([30, 90])

    // The other homes know the payers too, and so does one that has restarted.
    const [root] = homesOf(room.key)
    if (gateways > 1) root.crash()
    else await root.start()
    await advance(60_000)
    expect(await write(room, { b: 1 })).toBeUndefined()
    await advance(5000)
    expect(await usedKb(host, guest)).toEqual([30, 0])
    await write(visit, { e: bytes(10 * KB) })
    await run(host.unpin(room.key, REMOTE))
    await advance(5000)
    expect(await usedKb(host, guest)).toEqual([0, 0])
  })
})

test('a snapshot inherits the charges of what it replaces, and needs no room for both', async () => {
  const { leaf, run, append, bytes, usedKb, until, codeOf, gateway, advance } = await stage()
  const target = { ...CHAT, compactable: true }
  const [ann, bob] = [await leaf('ann 25000'), await leaf('bob')]
  const [anns, bobs] = [await run(ann.openLog(target)), await run(bob.openLog(target))]
  await append(anns, bytes(21 * KB))
  await append(bobs, bytes(63 * KB))
  await until(() => anns.entries.length === 2)
  const compact = (length) => codeOf(anns.compact(bytes(length)).then(() => anns.flush()))
  expect([await compact(82 * KB), await usedKb(ann, bob)]).toEqual([undefined, [20, 60]])
  await gateway.start()
  await advance(30_000)
  expect([await compact(42 * KB), await usedKb(ann, bob)]).toEqual([undefined, [10, 30]])
})

test('a home that joins later charges a snapshot as the first did', async () => {
  const { sim, leaf, run, append, bytes, usedKb, until, gatewayOptions, advance } = await stage({
    gateways: 2,
  })
  const target = { ...CHAT, compactable: true }
  const [ann, bob] = [await leaf('ann'), await leaf('bob')]
  const [anns, bobs] = [await run(ann.openLog(target)), await run(bob.openLog(target))]
  await append(anns, bytes(21 * KB))
  await append(bobs, bytes(63 * KB))
  await until(() => anns.entries.length === 2)
  await run(anns.compact(bytes(82 * KB)).then(() => anns.flush()))
  await run(Promise.all([ann.stop(), bob.stop()]))
  const first = [...sim.gateways]
  const late = await sim.addGateway(gatewayOptions)
  await advance(60_000)
  for (const node of first) node.crash()
  await advance(60_000)
  const [annAgain, bobAgain] = [await leaf('ann', late), await leaf('bob', late)]
  await append(await run(annAgain.openLog(target)), 1)
  expect(await usedKb(annAgain, bobAgain)).toEqual([20, 60])
})

test.each([
  ['the pinner', 100 * KB, [30, 0]],
  ['the holder, if it would take the pinner past half its quota', 50 * KB, [0, 30]],
])('what a holder restores is charged to %s', async (_, quota, charges) => {
  const { leaf, run, write, bytes, usedKb, gateway, advance, stored } = await stage()
  const [ann, bob] = [await leaf(`ann ${quota}`), await leaf('bob')]
  await write(await run(ann.openDoc(ROOM)), { a: 1 })
  // The gateway takes a guest's write on another disk, and then the first disk is put back.
  const { disk } = gateway
  await restartOn(gateway, new FakeDisk())
  const guest = await leaf('guest')
  await write(await run(guest.openDoc(ROOM)), { b: bytes(31 * KB) })
  await run(guest.stop())
  const copy = await run(bob.openDoc(ROOM))
  await run(copy.close())
  await run(ann.stop())
  await restartOn(gateway, disk)
  await run(bob.openDoc(ROOM))
  await advance(30_000)
  expect([await stored(ROOM), await usedKb(await leaf('ann'), bob)]).toEqual([['a', 'b'], charges])
})

test('a log outgrows the cache and loses nothing, and its charges survive a restart that reads only its end', async () => {
  const { leaf, run, append, bytes, usedKb, gateway, advance } = await stage({
    budget: 300 * KB,
    pins: { pinSpace: 9000 * KB, quota: 900 * KB },
  })
  const [ann, bob] = [await leaf('ann'), await leaf('bob')]
  const anns = await run(ann.openLog(CHAT, { last: 1 }))
  for (let n = 0; n < 12; n++) await append(anns, bytes(50 * KB))
  const bobs = await run(bob.openLog(CHAT, { last: 1 }))
  for (let n = 0; n < 4; n++) await append(bobs, bytes(50 * KB))
  await run(anns.close())
  await gateway.start()
  await advance(30_000)
  expect([await append(bobs, bytes(50 * KB)), await usedKb(ann, bob)]).toEqual([undefined, [600, 250]])
  expect((await run((await leaf()).openLog(CHAT))).entries).toHaveLength(17)
})

test('a gateway that is behind a closed copy asks its holder before it answers the first reader', async () => {
  const { leaf, run, write, gateway, advance, stored } = await stage()
  const ann = await leaf('ann', gateway, { seed: true })
  const doc = await run(ann.openDoc(ROOM))
  await write(doc, { a: 1 })
  // The same gateway on another disk takes the second write, and then the first disk is put back.
  const { disk } = gateway
  await restartOn(gateway, new FakeDisk())
  await write(doc, { b: 1 })
  await run(doc.close())
  await restartOn(gateway, disk)
  await advance(30_000)
  expect(await stored(ROOM)).toEqual(['a', 'b'])
})

test('a cached log that was restored from a reader of its end says that it has lost entries', async () => {
  const { leaf, run, append, gateway, advance } = await stage({ pins: { quota: 0 } })
  const writer = await leaf()
  const log = await run(writer.openLog(CHAT))
  for (let n = 0; n < 20; n++) await append(log, n)
  await run(writer.stop())
  const read = async () => {
    const peer = await leaf()
    const whole = await run(peer.openLog(CHAT))
    const errors = record(whole, 'error')
    await advance(1000)
    await run(peer.stop())
    return [whole.entries.length, codesOf(errors)]
  }
  expect(await read()).toEqual([20, []])
  await run((await leaf()).openLog(CHAT, { last: 5 }))
  await restartOn(gateway, new FakeDisk())
  await advance(60_000)
  expect(await read()).toEqual([5, ['NOT_FOUND']])
})

test('a segment that is damaged in the cache is read from the archive', async () => {
  const { leaf, run, write, gateway, stored } = await stage()
  const ann = await leaf('ann')
  await write(await run(ann.openDoc(ROOM)), { a: 1 })
  await run(ann.stop())
  const { cache } = (await gateway.start()).engine
  const read = cache.read.bind(cache)
  cache.read = async (key, part) => (part.startsWith('u') ? new Uint8Array(9) : read(key, part))
  expect(await stored(ROOM)).toEqual(['a'])
})
