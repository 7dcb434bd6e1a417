import { describe, expect, test, vi } from 'vitest'
import { signToken } from '../../src/index.ts'
import { joinedLeaf, nextEvent, startGateway, startLeaf, tempDir } from '../support/index.ts'
import { pageLike } from './pages.ts'

const tokenSecret = 'a secret of at least thirty-two bytes'
const values = (log) => log.entries.map((it) => it.value)

async function docWith(gateway, fields, options = {}) {
  const doc = await gateway.createDoc({ writers: 'anyone', ...options })
  for (const [name, value] of Object.entries(fields)) await doc.update({ [name]: value })
  await doc.flush()
  return doc
}

/** Storage that holds the doc as it is now. */
async function storageWith(gateway, key, options = {}) {
  const storage = tempDir()
  const peer = await joinedLeaf(gateway, { storage, ...options })
  await peer.openDoc(key)
  await peer.stop()
  return storage
}

describe('before libp2p has loaded', () => {
  test('a doc opens by one request, and is followed and written to once a gateway is joined', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { a: 1, b: 2 }, { encrypt: true })
    const { peer, reads, connect } = await pageLike(gateway)
    const doc = await peer.openDoc(original.key)
    expect(doc).toMatchObject({ state: { a: 1, b: 2 }, found: true, canWrite: true, live: false })
    expect(reads).toHaveLength(1)
    expect(JSON.stringify(reads)).not.toContain(original.key)
    await doc.update({ a: 'from the page' })
    await original.update({ b: 'meanwhile' })
    connect()
    await Promise.all([doc.flush(), nextEvent(doc, 'live')])
    expect([doc.state, original.state]).toEqual(Array(2).fill({ a: 'from the page', b: 'meanwhile' }))
  })

  test('a log opens at its newest entries, and by its name', async () => {
    const gateway = await startGateway()
    const name = { name: 'chat', writers: 'anyone' }
    const original = await gateway.openLog(name)
    for (const value of [1, 2, 3, 4]) await original.append(value)
    await original.flush()
    expect(values(await (await pageLike(gateway)).peer.openLog(name))).toEqual([1, 2, 3, 4])
    const { peer, connect } = await pageLike(gateway)
    const log = await peer.openLog(original.key, { last: 2 })
    expect(values(log)).toEqual([3, 4])
    // Older entries wait for the subscription, whose start must not take them away again.
    const older = log.loadOlder(1)
    connect()
    expect([await older, await log.loadOlder(10)]).toEqual([1, 1])
    expect(values(log)).toEqual([1, 2, 3, 4])
  })

  test('what is broadcast as soon as a doc has opened is heard', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { a: 1 })
    const heard = nextEvent(original, 'message')
    const { peer, connect } = await pageLike(gateway)
    const doc = await peer.openDoc(original.key)
    doc.broadcast('hello')
    connect()
    expect(await heard).toMatchObject({ value: 'hello', author: peer.author })
  })

  test('a stored doc gets only what is new', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { large: 'x'.repeat(50_000), small: 'old' })
    const storage = await storageWith(gateway, original.key)
    await original.update({ small: 'new' })
    const { peer } = await pageLike(gateway, { storage })
    expect((await peer.openDoc(original.key)).state).toEqual(original.state)
    expect(peer.status().traffic.gateway.received).toBeLessThan(1000)
  })

  test('a doc that lacks an older write, a forged one, or one too large, waits for the wire', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { first: 1 })
    // A write that is made offline reaches the gateway after one with a later time.
    const offline = await storageWith(gateway, original.key)
    const writer = await startLeaf([], { storage: offline })
    await (await writer.openDoc(original.key)).update({ late: 2 })
    await writer.stop()
    await original.update({ last: 'the last value' })
    const storage = await storageWith(gateway, original.key)
    await (await joinedLeaf(gateway, { storage: offline })).flush()
    const forge = (bytes) =>
      Buffer.from(Buffer.from(bytes).toString('latin1').replace('last value', 'fake value'), 'latin1')
    const large = await docWith(gateway, { text: 'x'.repeat(600_000) })

    for (const [doc, options] of [
      [original, { storage }],
      [original, { alter: forge }],
      [large, {}],
    ]) {
      const { peer, reads, connect } = await pageLike(gateway, options)
      const opening = peer.openDoc(doc.key)
      await vi.waitUntil(() => (doc === large ? reads.length : peer.status().traffic.gateway.received) > 0)
      connect()
      expect(await opening).toMatchObject({ state: doc.state, live: true })
    }
  })

  test("a reader's token shows in canWrite, and another user's token opens nothing that is stored", async () => {
    const gateway = await startGateway({ tokenSecret })
    const { key } = await docWith(gateway, { a: 1 })
    const tokenOf = (claims) => () => signToken(tokenSecret, claims)
    const reader = await pageLike(gateway, { token: tokenOf({ user: 'ann', access: 'read' }) })
    expect(await reader.peer.openDoc(key)).toMatchObject({ state: { a: 1 }, canWrite: false })
    const storage = await storageWith(gateway, key, { token: tokenOf({ user: 'ann' }) })
    const other = await pageLike(gateway, { storage, token: tokenOf({ user: 'bob' }) })
    await expect(other.peer.openDoc(key)).rejects.toMatchObject({ code: 'FORBIDDEN' })
  })

  test("a space's roster and docs are not served", async () => {
    const gateway = await startGateway()
    const space = await (await joinedLeaf(gateway)).createSpace()
    const doc = await space.openDoc('board')
    await doc.update({ a: 1 })
    await doc.flush()
    const { peer, reads } = await pageLike(gateway)
    await peer.openDoc((await docWith(gateway, { a: 1 })).key)
    for (const key of [doc.key, space.key]) {
      const response = await fetch(`${gateway.url}/read`, {
        method: 'POST',
        body: JSON.stringify({ ...reads[0], key }),
      })
      expect([response.status, await response.text()]).toEqual([204, ''])
    }
  })
})

describe("wait: 'local'", () => {
  test('opens a stored copy with no word from a gateway, and catches up behind it', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { a: 'old' })
    const storage = await storageWith(gateway, original.key)
    await original.update({ a: 'new' })
    const admitted = Promise.withResolvers()
    const peer = await startLeaf(gateway, { storage, token: () => admitted.promise })
    const doc = await peer.openDoc(original.key, { wait: 'local' })
    expect(doc.state).toEqual({ a: 'old' })
    admitted.resolve('')
    await nextEvent(doc, 'change')
    expect(doc.state).toEqual({ a: 'new' })
  })

  test('waits where nothing is stored, also for a name', async () => {
    const gateway = await startGateway()
    const name = { name: 'chat', writers: 'anyone' }
    await (await gateway.openLog(name)).append('hello')
    const { key } = await docWith(gateway, { a: 1 })
    const peer = await startLeaf(gateway)
    const [doc, log] = await Promise.all([
      peer.openDoc(key, { wait: 'local' }),
      peer.openLog(name, { wait: 'local' }),
    ])
    expect([doc.state, values(log)]).toEqual([{ a: 1 }, ['hello']])
    await expect(peer.openDoc(key, { wait: 'none' })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })

  test('in a page, catches up over HTTP', async () => {
    const gateway = await startGateway()
    const original = await docWith(gateway, { a: 'old' })
    const storage = await storageWith(gateway, original.key)
    await original.update({ a: 'new' })
    const doc = await (await pageLike(gateway, { storage })).peer.openDoc(original.key, { wait: 'local' })
    await expect.poll(() => doc.state).toEqual({ a: 'new' })
  })
})
