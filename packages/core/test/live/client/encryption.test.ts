import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { Secret } from '#core/base/crypto.ts'
import { encodeAppKey, storageKey } from '#core/base/keys.ts'
import { UPDATE } from '#core/live/sync/protocol.ts'
import { nodeCrypto } from '../../../../node/src/crypto.ts'
import { seen, spy } from '../presence/spy.ts'
import { codesOf, ROOM, record, stage } from '../stage.ts'
import { secondImplementation, secretIn, stretch } from './second-implementation.ts'

// Never regenerate this file: keys that were handed out, and stores that have these bytes, must stay readable.
const FIXTURE = JSON.parse(readFileSync(new URL('../fixtures/encrypted-1.json', import.meta.url), 'utf8'))
const [ANN, EVE] = [1, 2].map((n) => new Uint8Array(32).fill(n))
const nonce = new Uint8Array(12)

/** Real signatures. A simulation cannot wait for another thread, so passwords are stretched cheaply or beforehand. */
function realStage(stretched = undefined) {
  const scrypt = async (password, salt) => stretched ?? nodeCrypto.hmacSha256(salt, password)
  return stage({ crypto: { ...nodeCrypto, scrypt } })
}

/** An encrypted doc that anyone may write to, and a way to push updates of the test's making into it. */
async function vault() {
  const it = await realStage()
  const node = await it.leaf()
  const doc = await it.run(node.peer.createDoc({ writers: 'anyone', encrypt: true }))
  const other = await it.leaf()
  await it.open(other, doc.key)
  async function push(updates) {
    await it.run(other.engine.wire.request(it.gateway.id, UPDATE, { key: storageKey(doc.key), updates }))
    await it.advance(1000)
  }
  return { ...it, node, doc, push, second: secondImplementation(doc.key) }
}

test('an encrypted doc is a doc like any other to those who have its key', async () => {
  const { leaf, open, run, until, advance } = await stage({ gateways: 4 })
  const node = await leaf()
  const mine = await run(node.peer.createDoc({ writers: 'anyone', encrypt: true }))
  await run(mine.update({ title: 'Plans', bytes: Uint8Array.of(1), '': null, ['__proto__']: 1, gone: 1 }))
  await run(mine.flush())
  const theirs = await open(await leaf(), ` ${mine.key.toUpperCase()}\n`)
  expect([theirs.key, theirs.state, theirs.meta('title').author]).toEqual([
    mine.key,
    mine.state,
    node.peer.author,
  ])
  expect(Object.keys(theirs.state)).toEqual(['', '__proto__', 'bytes', 'gone', 'title'])

  const [changes, { state }] = [record(mine, 'change'), mine]
  await run(theirs.update({ title: 'Plans', never: undefined }))
  await advance(1000)
  expect([changes, mine.state === state, mine.meta('title')]).toEqual([[], true, theirs.meta('title')])
  await run(theirs.update({ title: 'New', gone: undefined }))
  await until(() => changes.length > 0)
  expect([changes[0].toSorted(), mine.get('title'), mine.meta('gone')]).toEqual([
    ['gone', 'title'],
    'New',
    undefined,
  ])
  await expect(mine.update({ large: new Uint8Array(2 ** 21 - 10) })).rejects.toMatchObject({
    code: 'TOO_LARGE',
  })
})

test('a holder pins it by its storage key, and a write made offline goes out without the secret at hand', async () => {
  const { sim, gateway, leaf, open, run, advance } = await stage()
  const node = await leaf()
  const { key } = await run(node.peer.createDoc({ encrypt: true }))
  const holder = await leaf()
  await run(holder.peer.pin(storageKey(key)))
  const doc = await open(node, key)
  const heal = sim.partition([node])
  await run(doc.update({ a: 1 }))
  await node.start()
  heal()
  await run(node.peer.flush())
  await advance(1000)
  await run(node.peer.forget(key))
  node.crash()
  await gateway.start({ keepStore: false })
  await advance(60_000)
  expect((await open(await leaf(), key)).state).toEqual({ a: 1 })
})

test('a key without its secret, or with another, and bad options get a clear error that shows no secret', async () => {
  const { leaf, open, run } = await stage()
  const [node, other] = [await leaf(), await leaf()]
  const { key } = await run(node.peer.createDoc({ encrypt: true }))
  const wrong = encodeAppKey({ key: storageKey(key), secret: new Secret(ANN) })
  for (const peer of [node, other]) {
    for (const given of [storageKey(key), wrong, key.slice(0, -1)]) {
      const error = await open(peer, given).catch((it) => it)
      expect(error.code).toBe('INVALID_KEY')
      expect(error.message).not.toContain(given.slice(60) || key.slice(60))
    }
  }
  await expect(run(node.peer.createDoc({ encrypt: 'yes' }))).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  })
  for (const password of ['', 5, null]) {
    await expect(open(node, { ...ROOM, password })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  }
})

test('each name, set of writers and password gives a doc of its own', async () => {
  const { leaf, open, run } = await stage()
  const [node, other] = [await leaf(), await leaf()]
  const room = { ...ROOM, password: 'caf\u00e9' }
  const doc = await open(node, room)
  await run(doc.update({ a: 1 }))
  await run(doc.flush())
  for (const same of [{ ...room, password: 'cafe\u0301' }, doc.key])
    expect((await open(other, same)).state).toEqual({ a: 1 })
  const secrets = [doc.key.slice(60, 110)]
  for (const change of [{ password: 'cafe' }, { name: 'other' }, { writers: [node.peer.author] }]) {
    const different = await open(other, { ...room, ...change })
    expect(different.found).toBe(false)
    secrets.push(different.key.slice(60, 110))
  }
  expect(new Set(secrets).size).toBe(4)
})

test('no secret, password, name or value is on the wire, in a store or in an event', async () => {
  const { gateway, leaf, open, run, until } = await stage({ gateway: { pins: { quota: 0 } } })
  const [node, other] = [await leaf(), await leaf()]
  const exposed = []
  for (const { engine } of [gateway, node, other]) {
    const request = engine.wire.request.bind(engine.wire)
    engine.wire.request = async (to, method, message, options) => {
      exposed.push(method.request.encode(message))
      const reply = await request(to, method, message, options)
      exposed.push(method.reply.encode(reply))
      return reply
    }
  }
  const room = { name: 'hidden name', writers: 'anyone', password: 'hidden password' }
  const doc = await open(node, room)
  await run(doc.update({ 'hidden field': 'hidden value' }))
  const theirs = await open(other, doc.key)
  const messages = record(theirs, 'message')
  doc.presence.set('hidden presence')
  await until(() => seen(theirs).length === 1)
  doc.broadcast('hidden broadcast')
  await until(() => messages.length === 1)
  await run(doc.flush())
  await run(other.peer.pin(doc.key))
  await run(other.peer.stat(doc.key))
  expect([theirs.state, seen(theirs), messages[0].value]).toEqual([
    doc.state,
    ['hidden presence'],
    'hidden broadcast',
  ])

  const key = storageKey(doc.key)
  for (const { engine, peer } of [gateway, node, other]) {
    for (const part of (await engine.cache.parts(key)).keys())
      exposed.push(await engine.cache.read(key, part))
    exposed.push(Buffer.from(JSON.stringify(peer.cache.entries())))
  }
  const errors = record(doc, 'error')
  gateway.disk.full = true
  await run(doc.update({ more: new Uint8Array(10) }))
  const error = await run(doc.flush()).catch((it) => it)
  expect(error.key).toBe(key)
  exposed.push(Buffer.from(JSON.stringify([error.stack, errors.map((it) => [it.key, it.error.stack])])))
  const all = Buffer.concat(exposed)
  expect(all.includes(key)).toBe(true)
  for (const secret of ['hidden', doc.key.slice(60, 80), secretIn(doc.key)])
    expect(all.includes(secret)).toBe(false)
})

describe('a second implementation', () => {
  test('reads what the product writes and signals, and the product reads what it writes', async () => {
    const { node, doc, second, push, run, advance } = await vault()
    const pages = []
    const request = node.engine.wire.request.bind(node.engine.wire)
    node.engine.wire.request = (to, method, message, options) => {
      if (method === UPDATE) pages.push(message.updates)
      return request(to, method, message, options)
    }
    const fromNode = spy(node)
    await run(doc.update({ título: { a: [1.5, 'b'] } }))
    doc.presence.set('here')
    doc.broadcast('hello')
    await advance(1000)
    expect(pages.map(second.read)).toEqual([['título', { a: [1.5, 'b'] }]])
    expect(fromNode.signals().map(second.readSignal)).toEqual(['here', 'hello'])

    await push(
      second.write(second.blind('reply'), second.seal('reply', 2, ANN, { nonce }), ANN, { timestamp: 1 }),
    )
    expect(doc.get('reply')).toBe(2)
  })

  test('and the product both give the fixture its key, and read it', async () => {
    const { name, password, plainKey, key, update, value } = FIXTURE
    const { gateway, leaf, open, run } = await realStage(secretIn(key))
    const salt = Buffer.from(`seedmesh/password/1\0${plainKey}`)
    expect(await nodeCrypto.scrypt(Buffer.from(password), salt)).toEqual(secretIn(key))
    expect(stretch(password, plainKey)).toEqual(secretIn(key))
    const node = await leaf()
    const { scrypt } = node.engine.context.crypto
    node.engine.context.crypto.scrypt = (...given) => {
      expect(given.map((it) => `${Buffer.from(it)}`)).toEqual([password, `${salt}`])
      return scrypt(...given)
    }
    expect((await open(node, { name, writers: 'anyone', password })).key).toBe(key)
    const [second, updates] = [secondImplementation(key), new Uint8Array(Buffer.from(update, 'hex'))]
    expect([second.isKeyOfName(''), second.read(updates)]).toEqual([true, ['title', value]])
    await run(node.engine.wire.request(gateway.id, UPDATE, { key: storageKey(key), updates }))
    expect((await open(await leaf(), key)).state).toEqual({ title: value })
  }, 60_000)
})

test('without the secret nobody can write or delete, though anyone is a writer', async () => {
  const { gateway, doc, second, push, run } = await vault()
  await run(doc.update({ title: 'mine' }))
  await run(doc.flush())
  const before = await run(gateway.peer.stat(doc.key))
  const timestamp = Math.floor(doc.meta('title').time + 1000) * 1000
  const deletion = (cosignerSeed) =>
    second.write(second.blind('title'), new Uint8Array(0), EVE, { timestamp, cosignerSeed })
  for (const cosignerSeed of [null, EVE]) await push(deletion(cosignerSeed))
  expect([doc.state, await run(gateway.peer.stat(doc.key))]).toEqual([{ title: 'mine' }, before])
  await push(deletion(second.writeSeed))
  expect(doc.state).toEqual({})
})

test('a value that is moved to another field, author or doc, or cut, is left out, and the app is told', async () => {
  const { node, doc, second, push, run } = await vault()
  const errors = record(doc, 'error')
  const elsewhere = await run(node.peer.createDoc({ encrypt: true }))
  const sameSecret = secondImplementation(elsewhere.key.slice(0, 60) + doc.key.slice(60))
  const seal = (name) => second.seal(name, 'ann', ANN, { nonce })
  const cut = (sealed) => Uint8Array.of(sealed[0], sealed[1] - 4, ...sealed.subarray(2, -4))
  for (const [name, sealed, author] of [
    ['good', seal('good'), ANN],
    ['moved', seal('good'), ANN],
    ['stolen', seal('stolen'), EVE],
    ['copied', sameSecret.seal('copied', 'ann', ANN, { nonce }), ANN],
    ['cut', cut(seal('cut')), ANN],
    ['misnamed', second.seal('good', 'eve', EVE, { nonce, field: second.blind('misnamed') }), EVE],
    ['plain', Uint8Array.of(1), EVE],
  ]) {
    await push(second.write(second.blind(name), sealed, author, { timestamp: 1 }))
  }
  expect([doc.state, codesOf(errors), doc.live]).toEqual([{ good: 'ann' }, ['INVALID_ARGUMENT'], true])
})
