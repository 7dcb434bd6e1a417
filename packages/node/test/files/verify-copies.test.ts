import { describe, expect, test } from 'vitest'
import { verifyCopies } from '#core/files/verify-copies.ts'
import { startLeafEngine } from '#core/leaf.ts'
import { readSettings } from '#core/settings.ts'
import { nodePlatform } from '../../src/platform.ts'
import { defer, seededBytes, startGateway } from '../support/index.ts'
import { PLAIN_PIECE, SEALED_PIECE } from './reference.ts'

const damaged = (bytes, at) => bytes.with(at, bytes[at] ^ 1)

describe.each([{ encrypt: false }, { encrypt: true }])('with encrypt: $encrypt', (options) => {
  /** `verify` takes pairs of a listed file and what a copy of it holds. */
  async function setUp(contents) {
    const gateway = await startGateway()
    const files = contents.map((data, i) => ({ path: `${1000 + i}`, data }))
    const listed = await gateway.list(await gateway.putFiles(files, options))
    const engine = await startLeafEngine(nodePlatform(), readSettings({ gateways: gateway.url }))
    defer(() => engine.stop())
    const copyOf = ([file, held]) => ({ ...file, read: async (start, end) => held.slice(start, end) })
    return {
      listed,
      verify: (...pairs) =>
        engine.context.calls.run('get', {}, (call) => verifyCopies(engine, pairs.map(copyOf), call)),
    }
  }

  test('a large file counts up to its first chunk that is wrong or incomplete', async () => {
    const data = seededBytes(1_000_000)
    const { listed, verify } = await setUp([data])
    const step = options.encrypt ? PLAIN_PIECE : SEALED_PIECE
    for (const [held, right] of [
      [data, data.length],
      [data.slice(0, -1), 3 * step],
      [data.slice(0, step), step],
      [damaged(data, 2 * step), 2 * step],
      [damaged(data, 0), 0],
      [new Uint8Array(), 0],
    ])
      expect(await verify([listed[0], held])).toEqual([right])
  })

  test('a small file counts whole or not at all, and an equal file does not vouch for it', async () => {
    const data = seededBytes(1000)
    const { listed, verify } = await setUp([data, data])
    expect(await verify([listed[0], damaged(data, 9)], [listed[1], data])).toEqual([0, 1000])
    expect(await verify([listed[0], data.slice(1)])).toEqual([0])
  })

  test.each([10, 10_000])('packed files of %i bytes count where their whole chunk is right', async (size) => {
    const contents = Array.from({ length: 70 }, (_, i) => seededBytes(size, i))
    const { listed, verify } = await setUp(contents)
    const pairs = listed.map((file, i) => [file, contents[i]])
    expect(await verify(...pairs)).toEqual(contents.map(() => size))
    const results = await verify(...pairs.with(0, [listed[0], damaged(contents[0], 0)]))
    expect(results).toEqual(contents.map((_, i) => (i * (size + 16) < SEALED_PIECE ? 0 : size)))
  })
})
