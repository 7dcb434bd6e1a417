import { expect, test } from 'vitest'
import { startGateway, startLeaf, tempDir } from '../support/index.ts'

test('a field that is overwritten a million times does not grow its doc', { timeout: 900_000 }, async () => {
  const gateway = await startGateway({ dataDir: await tempDir() })
  const peer = await startLeaf(gateway)
  const doc = await peer.openDoc({ name: 'counter', writers: 'anyone' })
  const sizes = async () => {
    await peer.flush()
    return [peer, gateway].map((it) => it.status().cache.used)
  }
  // Numbers of one width, so that the value itself does not grow.
  const FIRST = 1_000_000
  await doc.update({ count: FIRST })
  const before = await sizes()
  for (let count = FIRST; count < 2 * FIRST; ) {
    await Promise.all(Array.from({ length: 200 }, () => doc.update({ count: ++count })))
  }
  expect(await sizes()).toEqual(before)
  expect((await gateway.openDoc(doc.key)).state).toEqual({ count: 2 * FIRST })
})
