import { Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import {
  digest,
  freePort,
  joinedLeaf,
  nextEvent,
  seededBytes,
  startGateway,
  startLeaf,
  startProxy,
  uploadBytesAt,
} from '../support/index.ts'

const KIB = 1024
const MIB = 1024 * KIB
const CHUNK = 256 * KIB
const received = (peer) => peer.status().traffic.gateway.received
const readAll = async (stream) => Buffer.concat(await Readable.fromWeb(stream).toArray())
const unknownKey = async () => (await startLeaf()).put('never shared')

async function* inPieces(bytes, length) {
  // One buffer for all pieces, as a reader with its own buffer would give them.
  const buffer = new Uint8Array(length)
  for (let at = 0; at < bytes.length; at += length) {
    const piece = bytes.subarray(at, at + length)
    buffer.set(piece)
    yield buffer.subarray(0, piece.length)
  }
}

/** A blob at a gateway that no leaf offers. */
async function shared(size) {
  const gateway = await startGateway()
  const data = seededBytes(size)
  const key = await (await startLeaf(gateway, { seed: false })).put(data)
  return { gateway, data, key }
}

describe('put and get', () => {
  test('give back every size around the edges of the format', async () => {
    const gateway = await startGateway()
    const [writer, reader] = [await startLeaf(gateway), await startLeaf(gateway)]
    for (const size of [
      0,
      1,
      64 * KIB,
      64 * KIB + 1,
      CHUNK - 1,
      CHUNK,
      CHUNK + 1,
      2 * CHUNK,
      7 * CHUNK + 5,
    ]) {
      const data = seededBytes(size, size)
      const key = await writer.put(data)
      expect(await writer.put(inPieces(data, 50_000)), `${size} as a stream`).toBe(key)
      expect(await reader.stat(key)).toEqual({ kind: 'blob', size, heldBytes: 0 })
      expect(digest(await reader.get(key))).toBe(digest(data))
      expect(digest(await readAll(reader.stream(key)))).toBe(digest(data))
      expect(await reader.stat(key)).toEqual({ kind: 'blob', size, heldBytes: size })
    }
  })

  test('the same bytes give the same key in every form', async () => {
    const peer = await startLeaf()
    const text = 'grüße 🌱 '.repeat(30_000)
    const bytes = new TextEncoder().encode(text)
    const padded = Buffer.concat([Buffer.from('xx'), bytes, Buffer.from('yy')])
    const forms = [
      bytes,
      bytes.buffer,
      padded.subarray(2, -2),
      new DataView(padded.buffer, padded.byteOffset + 2, bytes.length),
      new Blob([text]),
      new Blob([text]).stream(),
      Readable.from(Array(30_000).fill('grüße 🌱 ')),
    ]
    const key = await peer.put(text)
    for (const form of forms) expect(await peer.put(form)).toBe(key)
  })

  test('changing the bytes that were put or got does not change the cache', async () => {
    const peer = await startLeaf()
    for (const size of [100, MIB]) {
      const data = seededBytes(size)
      const key = await peer.put(data)
      data.fill(0)
      ;(await peer.get(key)).fill(1)
      for await (const piece of peer.stream(key)) piece.fill(2)
      expect(digest(await peer.get(key))).toBe(digest(seededBytes(size)))
    }
  })

  test('a range is read as slice reads it, and fetches only its chunks', async () => {
    const { gateway, data, key } = await shared(8 * MIB + 10)
    const reader = await joinedLeaf(gateway)
    expect(await reader.get(key, { start: 3 * CHUNK - 5, end: 3 * CHUNK + 5 })).toEqual(
      data.slice(3 * CHUNK - 5, 3 * CHUNK + 5),
    )
    expect((await reader.stat(key)).heldBytes).toBe(2 * CHUNK)
    expect(received(reader)).toBeLessThan(2 * CHUNK + 16 * KIB)
    for (const [start, end] of [
      [0, 0],
      [9, 3],
      [-7],
      [-20, -10],
      [8 * MIB, 99 * MIB],
      [99 * MIB],
      [CHUNK, 2 * CHUNK],
    ]) {
      expect(digest(await reader.get(key, { start, end }))).toBe(digest(data.slice(start, end)))
      expect(digest(await readAll(reader.stream(key, { start, end })))).toBe(digest(data.slice(start, end)))
    }
  })

  test('progress only rises, and ends at the size', async () => {
    const gateway = await startGateway()
    const size = 2 * MIB - 1
    const seen = [[], [], []]
    const writer = await startLeaf(gateway)
    const key = await writer.put(seededBytes(size), { onProgress: (it) => seen[0].push(it) })
    await writer.put(inPieces(seededBytes(size, 2), 9999), { onProgress: (it) => seen[1].push(it) })
    await (await startLeaf(gateway)).get(key, { onProgress: (it) => seen[2].push(it) })
    for (const steps of seen) {
      const counts = steps.map((it) => it.bytes)
      expect(counts.length).toBeGreaterThan(4)
      expect(counts).toEqual(counts.toSorted((a, b) => a - b))
      expect(steps.at(-1)).toEqual({ bytes: size, totalBytes: size })
    }
  })

  test('a blob larger than the budgets of writer and reader passes through, and evicts nothing', async () => {
    const gateway = await startGateway()
    const options = { cache: { budget: MIB } }
    const [writer, reader] = [await startLeaf(gateway, options), await startLeaf(gateway, options)]
    const small = await reader.put('small')
    const data = seededBytes(12 * MIB)
    const key = await writer.put(inPieces(data, (MIB / 3) | 0))
    expect(await writer.put(data)).toBe(key)
    expect(digest(await readAll(reader.stream(key)))).toBe(digest(data))
    expect(writer.status().cache.used).toBe(0)
    expect(reader.cache.entries().map((it) => it.key)).toEqual([small])
  })

  test('a stream fetches only a window ahead of its reader', async () => {
    const { gateway, key } = await shared(24 * MIB)
    const reader = await startLeaf(gateway)
    const stream = reader.stream(key).getReader()
    await stream.read()
    await expect.poll(async () => (await reader.stat(key)).heldBytes, { timeout: 20_000 }).toBe(8 * MIB)
    await reader.put('a round trip later')
    expect(received(reader)).toBeLessThan(8 * MIB + CHUNK)
    await stream.cancel()
  })

  test('two reads of one key share the work', async () => {
    const { gateway, data, key } = await shared(4 * MIB)
    const reader = await startLeaf(gateway)
    const both = await Promise.all([reader.get(key), reader.get(key)])
    expect(both.map(digest)).toEqual([digest(data), digest(data)])
    expect(received(reader)).toBeLessThan(4 * MIB + CHUNK)
  })
})

describe('an interrupted transfer', () => {
  test('rejects with the reason of its abort, and the next one resumes from what is held', async () => {
    const { gateway, data, key } = await shared(24 * MIB)
    const reader = await startLeaf(gateway)
    const controller = new AbortController()
    const onProgress = ({ bytes }) => bytes >= 8 * MIB && controller.abort('enough')
    await expect(reader.get(key, { signal: controller.signal, onProgress })).rejects.toBe('enough')
    const { heldBytes } = await reader.stat(key)
    expect(heldBytes).toBeGreaterThanOrEqual(8 * MIB)
    expect(heldBytes).toBeLessThan(24 * MIB)
    expect(digest(await reader.get(key))).toBe(digest(data))
    // One window may have been on its way at the abort.
    expect(received(reader)).toBeLessThan(32 * MIB + CHUNK)
  })

  test('leaves nothing staged here or at the gateway, and cancels its source', async () => {
    const gateway = await startGateway()
    const writer = await startLeaf(gateway)
    const controller = new AbortController()
    const cancelled = Promise.withResolvers()
    const endless = new ReadableStream({
      pull: (it) => it.enqueue(seededBytes(CHUNK)),
      cancel: cancelled.resolve,
    })
    const onProgress = ({ bytes }) => bytes >= MIB && controller.abort('enough')
    await expect(writer.put(endless, { signal: controller.signal, onProgress })).rejects.toBe('enough')
    expect(await cancelled.promise).toBe('enough')
    await expect.poll(() => uploadBytesAt(gateway), { timeout: 20_000 }).toBe(0)
    await expect
      .poll(() => [writer, gateway].map((it) => it.status().cache.used), { timeout: 20_000 })
      .toEqual([0, 0])
  })

  test('goes on by itself when its only connection is cut, even a one-shot stream', async () => {
    const gateway = await startGateway()
    const proxy = await startProxy(gateway)
    const options = { cache: { budget: 0 }, pool: { maxConnectionsPerPeer: 1 }, transports: ['websocket'] }
    const peer = await startLeaf(proxy, options)
    const data = seededBytes(20 * MIB)
    const cuts = [proxy.after(12 * MIB, proxy.cut)]
    const key = await peer.put(inPieces(data, MIB))
    expect(proxy.bytes.up).toBeLessThan(29 * MIB)
    cuts.push(proxy.after(12 * MIB, proxy.cut))
    expect(digest(await peer.get(key))).toBe(digest(data))
    expect(proxy.bytes.down).toBeLessThan(29 * MIB)
    await Promise.all(cuts)
  })

  test('moves to the second gateway, unless it is a stream that cannot be read again', async () => {
    const gateways = [await startGateway(), await startGateway()]
    const data = seededBytes(16 * MIB)
    const putThroughLoss = async (source, budget) => {
      const proxies = await Promise.all(gateways.map(startProxy))
      const peer = await startLeaf(proxies, { cache: { budget }, transports: ['websocket'] })
      let lost = false
      const loseFirst = (proxy) => {
        if (!lost) proxy.cut({ refuse: true })
        lost = true
      }
      for (const proxy of proxies) proxy.after(10 * MIB, () => loseFirst(proxy))
      try {
        return await peer.put(source)
      } finally {
        expect(lost).toBe(true)
      }
    }
    await expect(putThroughLoss(inPieces(data, MIB), MIB)).rejects.toMatchObject({
      code: 'OFFLINE',
      message: expect.stringMatching(/too large for the cache/),
    })
    const key = await putThroughLoss(new Blob([data]), MIB)
    for (const gateway of gateways) await gateway.forget(key)
    expect(await putThroughLoss(inPieces(data, MIB), 20 * MIB)).toBe(key)
    expect(digest(await (await startLeaf(gateways, { direct: false })).get(key))).toBe(digest(data))
  })

  test("passes on its source's error", async () => {
    const peer = await startLeaf()
    const broken = async function* () {
      yield seededBytes(MIB)
      throw new RangeError('the disk is gone')
    }
    await expect(peer.put(broken())).rejects.toThrow(RangeError)
    expect(peer.status().cache.used).toBe(0)
  })
})

describe('failures', () => {
  test('a key that nobody has is NOT_FOUND', async () => {
    const peer = await startLeaf(await startGateway())
    const key = await unknownKey()
    const options = { timeoutMs: 600_000 }
    for (const call of [peer.get, peer.stat, peer.pin, (...args) => readAll(peer.stream(...args))]) {
      await expect(call(key, options)).rejects.toMatchObject({ code: 'NOT_FOUND' })
    }
  })

  test('with no gateway in reach a get is OFFLINE, with the cause', async () => {
    const key = await unknownKey()
    const peer = await startLeaf(`127.0.0.1:${await freePort()}`)
    await nextEvent(peer, 'dial:error')
    await expect(peer.get(key, { timeoutMs: 50 })).rejects.toMatchObject({
      code: 'OFFLINE',
      cause: { code: 'DIAL_FAILED', failures: [{ reason: 'refused' }] },
    })
    await expect((await startLeaf()).get(key, { timeoutMs: 600_000 })).rejects.toMatchObject({
      code: 'OFFLINE',
    })
  })

  test('a gateway without room answers TOO_LARGE, and keeps nothing of the blob', async () => {
    const gateway = await startGateway({ cache: '2MiB', quota: 0 })
    const writer = await startLeaf(gateway)
    const kept = await writer.put('kept')
    await expect(writer.put(seededBytes(3 * MIB))).rejects.toMatchObject({ code: 'TOO_LARGE' })
    expect(gateway.cache.entries().map((it) => it.key)).toEqual([kept])
    await expect(writer.put(inPieces(seededBytes(3 * MIB), MIB))).rejects.toMatchObject({ code: 'TOO_LARGE' })
    await expect.poll(() => uploadBytesAt(gateway), { timeout: 20_000 }).toBe(0)
    expect(gateway.status().cache.used).toBeLessThan(2 * KIB)
    await writer.flush()
  })

  test('progress and a refusal do not wait for a source that has gone quiet', async () => {
    const writer = await startLeaf(await startGateway({ cache: '1MiB', quota: 0 }))
    const reported = Promise.withResolvers()
    async function* source() {
      yield seededBytes(CHUNK)
      await reported.promise
      yield seededBytes(MIB)
      await new Promise(() => {})
    }
    const put = writer.put(source(), { onProgress: reported.resolve, timeoutMs: 600_000 })
    await expect(put).rejects.toMatchObject({ code: 'TOO_LARGE' })
  })

  test('a result over maxBytes is TOO_LARGE before it is fetched', async () => {
    const { gateway, key } = await shared(MIB)
    const reader = await startLeaf(gateway)
    await expect(reader.get(key, { maxBytes: MIB - 1 })).rejects.toMatchObject({
      code: 'TOO_LARGE',
      message: expect.stringMatching(/stream\(\)/),
    })
    expect(received(reader)).toBeLessThan(16 * KIB)
    expect(await reader.get(key, { maxBytes: 10, end: 10 })).toHaveLength(10)
  })

  test('bad arguments are named', async () => {
    const peer = await startLeaf()
    const key = await peer.put('x')
    expect(await peer.get(` ${key.toUpperCase()}/ `)).toEqual(Uint8Array.of(120))
    for (const [call, code, message] of [
      [() => peer.get(`${key.slice(0, -1)}0`), 'INVALID_KEY', /not a blob key/],
      [() => peer.stream('nonsense'), 'INVALID_KEY', /nonsense/],
      [() => peer.get(key, { timeout: 5 }), 'INVALID_ARGUMENT', /Did you mean "timeoutMs"/],
      [() => peer.get(key, { timeoutMs: '5' }), 'INVALID_ARGUMENT', /timeoutMs/],
      [() => peer.get(key, { start: 1.5 }), 'INVALID_ARGUMENT', /start/],
      [() => peer.put({ a: 1 }), 'INVALID_ARGUMENT', /JSON.stringify/],
      [() => peer.put(undefined), 'INVALID_ARGUMENT', /not Undefined/],
      [() => peer.put(Readable.from([1])), 'INVALID_ARGUMENT', /not Number/],
      [() => peer.put('x', { wait: 'locl' }), 'INVALID_ARGUMENT', /Did you mean "local"/],
      [() => peer.put(Readable.from(['abc']), { size: 4 }), 'INVALID_ARGUMENT', /only 3 bytes/],
      [() => peer.put(Readable.from(['abc']), { size: 2 }), 'INVALID_ARGUMENT', /more bytes/],
      [() => peer.put(Readable.from([]), { size: 17 * 1024 * MIB }), 'TOO_LARGE', /16 GiB/],
      [() => peer.on('conect', () => {}), 'INVALID_ARGUMENT', /"conect" is not a known event/],
    ]) {
      await expect((async () => call())()).rejects.toMatchObject({
        code,
        message: expect.stringMatching(message),
      })
    }
  })

  test('after stop every call is STOPPED, and so is one under way', async () => {
    const key = await unknownKey()
    const peer = await startLeaf(`127.0.0.1:${await freePort()}`)
    const waiting = peer.get(key).catch((error) => error)
    await Promise.all([peer.stop(), peer[Symbol.asyncDispose]()])
    expect(await waiting).toMatchObject({ code: 'STOPPED' })
    for (const call of [peer.put, peer.get, peer.stat, peer.pin, peer.unpin, peer.forget]) {
      await expect(call(key)).rejects.toMatchObject({ code: 'STOPPED' })
    }
  })
})
