import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { inspect } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { Secret } from '#core/base/crypto.ts'
import { openInput } from '#core/blobs/write/input.ts'
import { sealedInput } from '#core/files/encryption/sealed-input.ts'
import { Requester } from '#core/wire/requester.ts'
import { nodeCrypto } from '../../src/crypto.ts'
import { storageKey } from '../../src/index.ts'
import {
  defer,
  digest,
  joinedLeaf,
  seededBytes,
  startGateway,
  startLeaf,
  startProxy,
  tempDir,
} from '../support/index.ts'
import { open, PLAIN_PIECE, sealPieces, secretIn, withSecret } from './reference.ts'

const MIB = 2 ** 20
const encrypt = { encrypt: true }
const SIZES = [0, 1, 65_520, 65_521, PLAIN_PIECE - 1, PLAIN_PIECE, PLAIN_PIECE + 1, 2 * PLAIN_PIECE]
const secret = seededBytes(32, 'secret')
const refused = expect.objectContaining({
  code: 'INVALID_KEY',
  message: expect.stringMatching(/does not open/),
})

describe('the construction', () => {
  test.each(SIZES)('agrees with a second implementation on %i bytes, in both directions', async (size) => {
    const peer = await startLeaf()
    const data = seededBytes(size)
    for (const given of [data, new Blob([data]).stream()]) {
      const key = await peer.put(given, encrypt)
      expect(digest(open(secretIn(key), await peer.get(storageKey(key))))).toBe(digest(data))
    }
    const key = withSecret(await peer.put(Buffer.concat(sealPieces(secret, data))), secret)
    expect(digest(await peer.get(key))).toBe(digest(data))
    expect(await peer.stat(key)).toEqual({ kind: 'blob', size, heldBytes: size })
  })

  // The key is a hash of the sealed bytes. If it changes, files that users have stored no longer open.
  test('three pieces under a known secret have the key that format 2 gave them', async () => {
    const peer = await startLeaf()
    const known = new Uint8Array(32).fill(7)
    const data = Uint8Array.from({ length: 600_000 }, (_, i) => i % 251)
    const key = await peer.put(Buffer.concat(sealPieces(known, data)))
    expect(key).toBe('s1brexs4varjk5kcopdnd42smecdphsborw2zxlope3ii6ix7u7hkmlqx6r')
    expect(digest(await peer.get(withSecret(key, known)))).toBe(digest(data))
  })

  test('refuses pieces that are reordered, cut, repeated or taken from another blob', async () => {
    const peer = await startLeaf()
    const data = seededBytes(3 * PLAIN_PIECE)
    const [a, b, c] = sealPieces(secret, data)
    const [, foreign] = sealPieces(seededBytes(32, 'other'), data)
    const [empty] = sealPieces(secret, new Uint8Array())
    const forgeries = [
      [b, a, c],
      [a, b],
      [b, c],
      [a, a, c],
      [a, b, c, c],
      [a, foreign, c],
      [a, b, c.subarray(1)],
      [a, b, c, empty],
      [a.subarray(0, 16)],
      [a.subarray(0, 5)],
      [],
    ]
    for (const pieces of forgeries) {
      const key = withSecret(await peer.put(Buffer.concat(pieces)), secret)
      await expect(peer.get(key)).rejects.toEqual(refused)
      await expect(buffer(peer.stream(key))).rejects.toEqual(refused)
    }
  })

  test('every put draws a new secret', async () => {
    const peer = await startLeaf()
    const keys = await Promise.all([1, 2, 3].map(() => peer.put('same', encrypt)))
    expect(new Set(keys.flatMap((key) => [storageKey(key), digest(secretIn(key))])).size).toBe(6)
    await expect(peer.put('x', { encrypt: 'password' })).rejects.toThrow(/true or false/)
  })

  test('a piece that is read again is withheld if the file has changed', async () => {
    const data = seededBytes(2 * PLAIN_PIECE)
    const call = { signal: new AbortController().signal, progress() {} }
    const input = sealedInput({ crypto: nodeCrypto }, openInput(data), new Secret(secret), call)
    const [first, second] = [await input.next(), await input.next()]
    data[0] ^= 1
    expect(digest(await input.slice(first.length, 2 * first.length))).toBe(digest(second))
    await expect(input.slice(0, first.length)).rejects.toThrow(/changed while it was being put/)
  })
})

describe('over the network', () => {
  test('a range is read as slice reads it, and fetches only its chunks', async () => {
    const gateway = await startGateway()
    const data = seededBytes(5 * PLAIN_PIECE + 7)
    const key = await (await joinedLeaf(gateway)).put(data, encrypt)
    const reader = await joinedLeaf(gateway)
    await reader.get(key, { start: PLAIN_PIECE, end: 2 * PLAIN_PIECE })
    expect((await reader.stat(key)).heldBytes).toBe(PLAIN_PIECE)
    const edges = [undefined, 0, PLAIN_PIECE - 1, PLAIN_PIECE, 2 * PLAIN_PIECE + 1, -7, -8, 1e9]
    for (const start of edges) {
      for (const end of edges) {
        expect(digest(await reader.get(key, { start, end })), `${start}-${end}`).toBe(
          digest(data.slice(start, end)),
        )
      }
    }
  })

  test("progress counts the app's bytes, and ends at their total", async () => {
    const peer = await joinedLeaf(await startGateway())
    for (const size of [0, 10, MIB]) {
      const [onPut, onGet] = [vi.fn(), vi.fn()]
      await peer.get(await peer.put(seededBytes(size), { ...encrypt, onProgress: onPut }), {
        onProgress: onGet,
      })
      for (const fn of [onPut, onGet]) expect(fn).toHaveBeenLastCalledWith({ bytes: size, totalBytes: size })
    }
  })

  test('a holder with only the storage key serves a reader, who can then read offline', async () => {
    const gateway = await startGateway()
    const data = seededBytes(3 * MIB)
    const writer = await joinedLeaf(gateway, { seed: false })
    const key = await writer.put(data, encrypt)
    const [holder, reader] = [await joinedLeaf(gateway), await joinedLeaf(gateway)]
    await holder.pin(storageKey(key))
    await gateway.forget(key)
    await vi.waitFor(() => reader.pin(key), 10_000)
    await gateway.stop()
    expect(digest(await reader.get(key))).toBe(digest(data))
  })

  /** Puts a file too large for the cache, and restarts the gateway empty in mid-upload. */
  async function putAcrossRestart(data, meanwhile) {
    const dataDir = tempDir()
    const first = await startGateway({ dataDir })
    const proxy = await startProxy(first)
    const peer = await joinedLeaf(proxy, { cache: { budget: MIB } })
    const restart = proxy.after(10 * MIB, async () => {
      proxy.cut({ refuse: true })
      meanwhile()
      await first.stop()
      const second = await startGateway({ port: first.port })
      proxy.resume()
      return second
    })
    const put = peer.put(data, encrypt)
    put.catch(() => {})
    return { gateway: await restart, put }
  }

  test('an upload resumes from the file when the gateway has lost its chunks', async () => {
    const data = seededBytes(12 * MIB)
    const { gateway, put } = await putAcrossRestart(data, () => {})
    expect(digest(await gateway.get(await put))).toBe(digest(data))
  })

  test('and fails, rather than reuse its secret, if the file has changed', async () => {
    const data = seededBytes(12 * MIB)
    const { put } = await putAcrossRestart(data, () => data.fill(0, 0, 10))
    await expect(put).rejects.toThrow(/changed while it was being put/)
  })

  test('no secret, content or name is in a message, a store, a log, an event or an error', async () => {
    const [dataDir, storage] = [tempDir(), tempDir()]
    const gateway = await startGateway({ dataDir })
    const told = [gateway.logs]
    const sent = []
    const { request } = Requester.prototype
    const tap = vi.spyOn(Requester.prototype, 'request').mockImplementation(function (method, body, options) {
      sent.push(Buffer.concat([body].flat()))
      return request.call(this, method, body, options)
    })
    defer(() => tap.mockRestore())
    const [writer, reader] = [await joinedLeaf(gateway), await joinedLeaf(gateway, { storage })]
    for (const peer of [gateway, writer, reader])
      for (const name of ['error', 'evict']) peer.on(name, (it) => told.push(it))
    const content = 'the private content. '
    const blob = await writer.put(content.repeat(20_000), encrypt)
    const names = Array.from({ length: 70 }, (_, i) => `private-name-${i}.txt`)
    const folder = await writer.putFiles(
      names.map((path) => ({ path, data: content })),
      encrypt,
    )
    const [{ key: packed }] = await reader.list(folder)
    const lost = await (await startLeaf()).put(content, encrypt)
    const keys = [blob, folder, packed, lost]
    for (const key of keys) {
      for (const call of ['get', 'list', 'stat', 'openDoc', 'pin'])
        await reader[call](key).catch((error) => told.push(error))
    }
    told.push(reader.cache.entries(), gateway.cache.entries())
    await Promise.all([reader.stop(), gateway.stop()])

    const stored = [dataDir, storage].flatMap((directory) =>
      readdirSync(directory, { recursive: true, withFileTypes: true })
        .filter((it) => it.isFile())
        .map((it) => readFileSync(join(it.parentPath, it.name))),
    )
    const seen = Buffer.concat([
      ...stored,
      ...sent,
      Buffer.from(inspect(told, { depth: 9, maxArrayLength: null })),
    ])
    expect(Buffer.concat(sent).includes(storageKey(lost))).toBe(true)
    for (const hidden of [
      'private content',
      'private-name',
      ...keys.flatMap((key) => [key.slice(-56, -30), secretIn(key)]),
    ]) {
      expect(seen.includes(hidden), String(hidden)).toBe(false)
    }
  })
})
