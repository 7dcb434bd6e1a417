import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, test, vi } from 'vitest'
import { digest, seededBytes, startGateway } from '../support/index.ts'
import { leafWithEngine } from './engines.ts'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

/** A leaf, a blob of several chunks, and the signal of each stream's call. */
async function setUp(options = {}) {
  const bytes = seededBytes(1024 ** 2)
  const gateway = await startGateway()
  const key = await gateway.put(bytes, options)
  const { peer, engine } = await leafWithEngine(gateway)
  const { calls } = engine.context
  const begin = calls.begin.bind(calls)
  const signals = []
  calls.begin = (what, ...rest) => {
    const call = begin(what, ...rest)
    if (what === 'stream') signals.push(call.signal)
    return call
  }
  const openCallsAre = (count) =>
    vi.waitFor(() => {
      collectGarbage()
      expect(signals.filter((it) => !it.aborted)).toHaveLength(count)
    }, 10_000)
  return { bytes, key, peer, signals, openCallsAre }
}

test.each([{}, { encrypt: true }])(
  'streams that are read once and dropped are ended: %j',
  async (options) => {
    const { key, peer, signals, openCallsAre } = await setUp(options)
    const { signal } = new AbortController()
    const ways = [
      () => peer.stream(key).getReader().read(),
      () =>
        peer
          .stream(key, { signal, onProgress() {} })
          .getReader()
          .read(),
      () => peer.stream(key)[Symbol.asyncIterator]().next(),
      () => peer.stream(key).pipeThrough(new TransformStream()).getReader().read(),
    ]
    for (const readOnce of ways) await readOnce()
    expect(signals).toHaveLength(ways.length)
    await openCallsAre(0)
  },
)

test('a stream whose reader is still held survives a collection, and hears of an abort', async () => {
  const { bytes, key, peer, openCallsAre } = await setUp()
  const aborter = new AbortController()
  const chunks = peer.stream(key)[Symbol.asyncIterator]()
  const aborted = peer.stream(key, { signal: aborter.signal }).getReader()
  const [{ value: first }] = await Promise.all([
    chunks.next(),
    aborted.read(),
    peer.stream(key).getReader().read(),
  ])
  await openCallsAre(2)

  const pieces = [first]
  for await (const piece of chunks) pieces.push(piece)
  expect(digest(Buffer.concat(pieces))).toBe(digest(bytes))
  aborter.abort(new Error('enough'))
  await expect(aborted.closed).rejects.toThrow('enough')
})
