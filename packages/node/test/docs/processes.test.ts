import { expect, test } from 'vitest'
import {
  bundleProgram,
  freePort,
  runCommand,
  spawnCommand,
  spawnProgram,
  startGateway,
  startLeaf,
  tempDir,
} from '../support/index.ts'
import { ROOM, until } from './waiting.ts'

test('writes made offline survive kill -9, and go out by themselves at the next start', async () => {
  const [storage, port] = [tempDir(), await freePort()]
  const program = await bundleProgram(new URL('./offline-writer.ts', import.meta.url))
  const writer = spawnProgram([process.execPath, program, storage, `127.0.0.1:${port}`])
  await writer.printed(/wrote 50\n/)
  const resolved = (await writer.stop('SIGKILL')).stdout.match(/wrote \d+\n/g).length

  const gateway = await startGateway({ port })
  const doc = await gateway.openDoc(ROOM)
  await startLeaf(gateway, { storage, direct: false })

  await until(doc, () => doc.get('n1') === 1)
  expect(doc.get('last')).toBeGreaterThanOrEqual(resolved)
  expect(Object.keys(doc.state)).toHaveLength(doc.get('last') + 1)
})

test('seedmesh watch prints the state at once and after each change, until it is interrupted', async () => {
  const gateway = await startGateway()
  const doc = await gateway.openDoc(ROOM)
  await doc.update({ title: 'One' })
  const watcher = await spawnCommand(['watch', doc.key, '--gateway', gateway.url])
  await watcher.printed(/One/)
  await doc.update({ title: undefined, bytes: Uint8Array.of(1, 2, 3) })
  await watcher.printed(/bytes.*\n/)

  const { stdout, stderr } = await watcher.stop('SIGINT')
  expect([stdout, stderr]).toEqual(['{"title":"One"}\n{"bytes":{"$base64":"AQID"}}\n', ''])
})

test('seedmesh watch fails clearly for a doc that nobody has', async () => {
  const gateway = await startGateway()
  const { key } = await (await startLeaf()).createDoc({ writers: 'anyone' })
  const { code, stdout, stderr } = await runCommand(['watch', key, '--gateway', gateway.url])
  expect([code === 0, stdout]).toEqual([false, ''])
  expect(stderr).toContain('Nobody that can be reached has this doc')
})
