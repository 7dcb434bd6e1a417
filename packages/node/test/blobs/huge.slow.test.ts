import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { seededBytes, spawnGateway, startLeaf } from '../support/index.ts'

const MIB = 1024 ** 2

test('a blob of more than 4 GiB goes through leaves with 50 MB each', { timeout: 900_000 }, async () => {
  const pieces = 4097
  const gateway = await spawnGateway({ args: ['--cache', '5GiB'] })
  const options = { cache: { budget: '50MB' } }
  const [sent, got] = [createHash('sha1'), createHash('sha1')]
  async function* source() {
    for (let i = 0; i < pieces; i++) {
      const piece = seededBytes(MIB, i)
      sent.update(piece)
      yield piece
    }
  }
  const key = await (await startLeaf(gateway, options)).put(source())
  const reader = await startLeaf(gateway, options)
  expect(await reader.stat(key)).toMatchObject({ size: pieces * MIB })
  for await (const piece of reader.stream(key)) got.update(piece)
  expect(got.digest('hex')).toBe(sent.digest('hex'))
  expect(await reader.get(key, { start: -10 })).toEqual(seededBytes(MIB, pieces - 1).slice(-10))
  await expect(reader.get(key)).rejects.toMatchObject({ code: 'TOO_LARGE' })
})
