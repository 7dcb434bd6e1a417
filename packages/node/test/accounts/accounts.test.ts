import { createDecipheriv, createHash, hkdfSync, scryptSync } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { StoredAccount } from '#core/accounts/accounts.pb.ts'
import { keyBytes } from '#core/base/keys.ts'
import { createPeerOn } from '#core/peer.ts'
import { nodeCrypto } from '../../src/crypto.ts'
import { createPeer, signToken } from '../../src/index.ts'
import { nodePlatform } from '../../src/platform.ts'
import { nextEvent, runCommand, startGateway, startLeaf, tempDir } from '../support/index.ts'

const tokenSecret = 'a secret that only these tests know'
const ANN = { user: 'ann', password: 'tulips in may' }
const FORBIDDEN = { code: 'FORBIDDEN' }

/** With a hash in place of scrypt, which would take most of these tests' time. */
const crypto = {
  ...nodeCrypto,
  scrypt: async (password, salt) => createHash('sha256').update(salt).update(password).digest(),
}
const device = (gateways, options) =>
  startLeaf(gateways, { transports: ['websocket'], ...options }, (it) =>
    createPeerOn({ ...nodePlatform(), crypto }, it),
  )
const authorOf = async (gateways, options) => {
  const peer = await device(gateways, options)
  await peer.stop()
  return peer.author
}
/** Resolves once a device has compared its account with the gateway's, as it does when it joins. */
const untilSignsIn = (gateway, options, author) =>
  vi.waitFor(async () => expect(await authorOf(gateway, options)).toBe(author), { timeout: 20_000 })

const filesUnder = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((it) => it.isFile())
    .map((it) => join(it.parentPath, it.name))
const accountFile = (storage) => filesUnder(storage).find((it) => it.endsWith('/account'))
const storedAccount = (storage) =>
  StoredAccount.decode(readFileSync(accountFile(storage)).subarray(1)).account

describe('a user', () => {
  test('has storage and an author of their own on a shared device', async () => {
    const storage = tempDir()
    const ann = await device([], { user: 'ann', storage })
    const key = await ann.put('private')
    await ann.stop()
    const bob = await device([], { user: '../bob', storage })
    expect(bob.author).not.toBe(ann.author)
    expect(bob.cache.entries()).toEqual([])
    const again = await device([], { user: 'ann', storage })
    expect([again.author, again.cache.entries()[0].key]).toEqual([ann.author, key])
    expect(readdirSync(storage)).toHaveLength(2)
  })

  test("must be the token's", async () => {
    const gateway = await startGateway({ tokenSecret })
    const peer = await device(gateway, { user: 'bob', token: await signToken(tokenSecret, { user: 'ann' }) })
    peer.on('error', () => {})
    await expect(peer.put('x')).rejects.toMatchObject({
      ...FORBIDDEN,
      message: expect.stringContaining("not the token's user"),
    })
    const token = await signToken(tokenSecret, { user: 'eve' })
    await expect(device(gateway, { ...ANN, token })).rejects.toMatchObject(FORBIDDEN)
  })

  test("is refused the storage that another token's user has used, and sends none of its writes", async () => {
    const gateway = await startGateway({ tokenSecret })
    const storage = tempDir()
    const [anns, bobs] = await Promise.all(['ann', 'bob'].map((user) => signToken(tokenSecret, { user })))
    const ann = await device(gateway, { storage, token: anns })
    const doc = await ann.createDoc()
    await doc.update({ secret: 1 })
    await ann.flush()
    await ann.stop()
    const offline = await device([], { storage })
    await offline.put('unsent')
    await offline.stop()

    const refusal = { ...FORBIDDEN, message: expect.stringContaining('createPeer({ user })') }
    await expect(device([], { storage, token: bobs })).rejects.toMatchObject(refusal)
    const bob = await device(gateway, { storage, token: async () => bobs })
    bob.on('error', () => {})
    await expect(bob.openDoc(doc.key)).rejects.toMatchObject(refusal)
    await expect(bob.createDoc()).rejects.toMatchObject(refusal)
    await bob.stop()
    expect((await (await device(gateway, { token: bobs })).remotePins()).pins).toEqual([])

    const back = await device(gateway, { storage, token: anns })
    await back.flush()
    expect((await back.remotePins()).pins).toHaveLength(2)
  })

  test.each([
    [{ user: '' }, /"user".*empty/],
    [{ user: undefined }, /"user".*undefined/],
    [{ user: 'a\nb' }, /user must be/],
    [{ password: 'x' }, /needs a user/],
    [{ user: 'ann', password: undefined }, /"password".*undefined/],
    [{ user: 'ann', password: 1234 }, /text or bytes/],
  ])('is not %j', async (options, message) => {
    const error = await createPeer(options).catch((it) => it)
    expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) })
  })
})

describe('an account', () => {
  test('is sealed as its page says, and no gateway has the password or the seed', async () => {
    const [storage, dataDir] = [tempDir(), tempDir()]
    const gateway = await startGateway({ dataDir })
    const peer = await startLeaf(gateway, { ...ANN, storage })
    const { id, sealed } = storedAccount(storage)
    const cost = { N: 65_536, r: 8, p: 2, maxmem: 2 ** 27 }
    const secret = scryptSync(ANN.password, `seedmesh/account/1\0${id}`, 32, cost)
    const key = Buffer.from(hkdfSync('sha256', secret, '', 'seedmesh/account/seal/1', 32))
    const cipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, 12))
    cipher.setAAD(Buffer.from(id)).setAuthTag(sealed.subarray(-16))
    const seed = Buffer.concat([cipher.update(sealed.subarray(12, -16)), cipher.final()])
    expect(new Uint8Array(seed)).toEqual(keyBytes(peer.exportAuthor()))

    await gateway.stop()
    const all = Buffer.concat([
      ...filesUnder(dataDir).map((it) => readFileSync(it)),
      Buffer.from(JSON.stringify(gateway.logs)),
    ])
    for (const text of [ANN.password, secret, seed]) expect(all.includes(text)).toBe(false)
  })

  test('gives the same author on every device, after a restart of the gateway too', async () => {
    const dataDir = tempDir()
    const gateway = await startGateway({ dataDir })
    const options = { user: 'Jos\u00e9', password: 'caf\u00e9' }
    const authors = await Promise.all([1, 2, 3].map(() => authorOf(gateway, options)))
    await gateway.stop()
    const restarted = await startGateway({ dataDir })
    authors.push(await authorOf(restarted, { user: 'Jose\u0301', password: 'cafe\u0301' }))
    expect(new Set(authors).size).toBe(1)
    await expect(device(restarted, { ...options, password: 'cafe' })).rejects.toMatchObject(FORBIDDEN)
  })

  test('takes bytes for a password, and an author that the user had before', async () => {
    const gateway = await startGateway()
    const before = await device([])
    const password = Uint8Array.of(1, 2, 3)
    await authorOf(gateway, { user: 'ann', password, author: before.exportAuthor() })
    expect(await authorOf(gateway, { user: 'ann', password: password.buffer })).toBe(before.author)
    const other = { user: 'ann', password, author: (await device([])).exportAuthor() }
    await expect(device(gateway, other)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })

  test("needs the network only for a device's first start", async () => {
    const gateway = await startGateway()
    const storage = tempDir()
    const author = await authorOf(gateway, { ...ANN, storage })
    await gateway.stop()
    expect(await authorOf(gateway, { ...ANN, storage })).toBe(author)
    expect(await authorOf(gateway, { user: 'ann', storage })).toBe(author)
    const brief = { ...ANN, timeoutMs: 200 }
    await expect(device(gateway, { ...brief, storage, password: 'x' })).rejects.toMatchObject(FORBIDDEN)
    await expect(device(gateway, brief)).rejects.toMatchObject({ code: 'OFFLINE' })
  })

  test('takes ten wrong passwords from one address, and then not even the right one', async () => {
    const gateway = await startGateway()
    const ann = await device(gateway, ANN)
    for (let tries = 0; tries < 10; tries++)
      await expect(device(gateway, { ...ANN, password: `${tries}` })).rejects.toMatchObject(FORBIDDEN)
    await expect(device(gateway, ANN)).rejects.toMatchObject({ code: 'RATE_LIMITED' })
    await ann.changePassword('a device that is signed in goes on')
  })

  test('has its password changed, on every device', async () => {
    const gateway = await startGateway()
    const [away, storage] = [tempDir(), tempDir()]
    const author = await authorOf(gateway, { ...ANN, storage: away })
    const [one, two] = [await device(gateway, { ...ANN, storage }), await device(gateway, ANN)]
    await two.changePassword('second')
    await one.changePassword('third')
    await one.stop()
    for (const password of [ANN.password, 'second']) {
      for (const where of [{}, { storage }])
        await expect(device(gateway, { ...ANN, ...where, password })).rejects.toMatchObject(FORBIDDEN)
    }
    expect(await authorOf(gateway, { ...ANN, password: 'third', storage: away })).toBe(author)
    await expect(device(gateway, { ...ANN, storage: away })).rejects.toMatchObject(FORBIDDEN)
  })

  test('is given back to a gateway that has lost it, and a wrong password makes none there', async () => {
    const storage = tempDir()
    const author = await authorOf(await startGateway(), { ...ANN, storage })
    const empty = await startGateway()
    await expect(device(empty, { ...ANN, storage, password: 'x' })).rejects.toMatchObject(FORBIDDEN)
    await device(empty, { user: 'ann', storage })
    await untilSignsIn(empty, ANN, author)
  })

  test.each([
    ['the same password', ANN.password, undefined],
    ["another password, under the user's token", 'other', tokenSecret],
  ])(
    'stays if it is the older of two, with %s, and the other device is told',
    async (_, password, secret) => {
      const settings = secret && { tokenSecret }
      const ann = { ...ANN, token: secret && (await signToken(secret, { user: ANN.user })) }
      const [older, newer] = [tempDir(), tempDir()]
      const author = await authorOf(await startGateway(settings), { ...ann, storage: older })
      const gateway = await startGateway(settings)
      const other = await authorOf(gateway, { ...ann, password, storage: newer })
      await device(gateway, { ...ann, storage: older })
      await untilSignsIn(gateway, ann, author)
      const told = await device(gateway, { ...ann, password, storage: newer })
      expect((await nextEvent(told, 'error')).error).toMatchObject(FORBIDDEN)
      expect(told.author).toBe(other)
    },
  )

  test('is not taken over by a stranger who claims an older one', async () => {
    const storage = tempDir()
    await authorOf(await startGateway(), { user: 'ann', password: 'a stranger', storage })
    const gateway = await startGateway()
    const author = await authorOf(gateway, ANN)
    await nextEvent(await device(gateway, { user: 'ann', storage }), 'error')
    expect(await authorOf(gateway, ANN)).toBe(author)
  })

  test('is one in a network of gateways, and outlasts the one that it was made at', async () => {
    const networkKey = 'the key of a network in this test'
    const first = await startGateway({ networkKey })
    const second = await startGateway({ networkKey, join: first.url })
    const [author, same] = await Promise.all([authorOf(first, ANN), authorOf(second, ANN)])
    await first.stop()
    expect([same, await authorOf(second, ANN)]).toEqual([author, author])
  })

  test('is erased by the operator for good, and its name is free', async () => {
    const [storage, dataDir] = [tempDir(), tempDir()]
    const gateway = await startGateway({ dataDir })
    const author = await authorOf(gateway, { ...ANN, storage })
    const { sealed } = storedAccount(storage)
    // The archive spells its records in base64, in which these bytes may fall in three ways.
    const spellings = [0, 1, 2].map((skip) =>
      Buffer.from(sealed.subarray(skip, skip + 30)).toString('base64'),
    )
    const isOnDisk = () =>
      filesUnder(dataDir).some((file) => spellings.some((it) => readFileSync(file).includes(it)))
    expect(isOnDisk()).toBe(true)
    expect(await runCommand(['erase', '--user', 'ann', '--data-dir', dataDir])).toMatchObject({ code: 0 })
    expect(isOnDisk()).toBe(false)
    await nextEvent(await device(gateway, { ...ANN, storage }), 'error')
    expect(await authorOf(gateway, ANN)).not.toBe(author)
  })
})

describe('signOut', () => {
  test("sends what is unsent, and deletes that user's storage alone", async () => {
    const gateway = await startGateway()
    const storage = tempDir()
    await authorOf([], { user: 'bob', storage })
    const bobs = readdirSync(storage)
    const ann = await device(gateway, { ...ANN, storage })
    const key = await ann.put('last words', { wait: 'local' })
    await ann.signOut()
    expect(readdirSync(storage)).toEqual(bobs)
    await expect(ann.put('more')).rejects.toMatchObject({ code: 'STOPPED' })
    expect(Buffer.from(await gateway.get(key)).toString()).toBe('last words')
  })

  test('keeps unsent writes unless it is told to discard them', async () => {
    const storage = tempDir()
    const ann = await device([], { user: 'ann', storage })
    await (await ann.createDoc()).update({ a: 1 })
    const error = await ann.signOut().catch((it) => it)
    expect(error).toMatchObject({ code: 'OFFLINE', message: expect.stringContaining('discard: true') })
    await ann.put('it goes on')
    await ann.signOut({ discard: true })
    expect(readdirSync(storage)).toEqual([])
  })

  test('needs a user', async () => {
    await expect((await device([])).signOut()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })
})
