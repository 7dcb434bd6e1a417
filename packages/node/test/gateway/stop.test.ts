import { cpSync } from 'node:fs'
import { expect, test } from 'vitest'
import {
  bundleProgram,
  digest,
  joinedLeaf,
  request,
  seededBytes,
  spawnProgram,
  startGateway,
  tempDir,
} from '../support/index.ts'

/** Begins a put, and resolves when some of it has reached the gateway. */
async function putHalf(gateway, bytes, options) {
  const leaf = await joinedLeaf(gateway, { cache: { budget: 0 } })
  const rest = Promise.withResolvers()
  async function* pieces() {
    yield bytes.subarray(0, bytes.length / 2)
    await rest.promise
    yield bytes.subarray(bytes.length / 2)
  }
  const taken = Promise.withResolvers()
  const key = leaf.put(pieces(), { ...options, onProgress: taken.resolve })
  await taken.promise
  return { key, sendRest: rest.resolve }
}

test('a stop takes no new connections, and lets an upload in flight finish', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir, stopTimeoutMs: 50_000 })
  const bytes = seededBytes(1_000_000)
  const { key, sendRest } = await putHalf(gateway, bytes)

  const stopped = gateway.stop()
  const health = () => request(`http://127.0.0.1:${gateway.port}/healthz`).catch((error) => error.code)
  await expect.poll(health, { timeout: 30_000 }).toBe('ECONNREFUSED')
  sendRest()
  await key
  await stopped

  // A copy of the stopped gateway's directory is the backup that the manual describes.
  const backup = tempDir()
  cpSync(dataDir, backup, { recursive: true })
  const restored = await startGateway({ dataDir: backup })
  expect(restored.id).toBe(gateway.id)
  expect(digest(await restored.get(await key))).toBe(digest(bytes))
})

test('a stop lets a download in flight finish', async () => {
  const gateway = await startGateway({ stopTimeoutMs: 50_000 })
  const bytes = seededBytes(16_000_000)
  const key = await gateway.put(bytes)
  const leaf = await joinedLeaf(gateway)
  const got = await leaf.get(key, { onProgress: ({ bytes }) => bytes > 0 && gateway.stop() })
  await leaf.stop()
  await gateway.stop()
  expect(digest(got)).toBe(digest(bytes))
})

test('an upload that never ends holds a stop up only for so long', async () => {
  const gateway = await startGateway({ stopTimeoutMs: 50 })
  const giveUp = new AbortController()
  const { key } = await putHalf(gateway, seededBytes(1_000_000), { signal: giveUp.signal })
  const outcome = key.catch(() => 'failed')
  await gateway.stop()
  expect(gateway.logs).toContainEqual(expect.objectContaining({ msg: 'stopped waiting for work in flight' }))
  giveUp.abort()
  expect(await outcome).toBe('failed')
})

test('after stop(), a process with a gateway and a leaf exits unaided', async () => {
  const program = await bundleProgram(new URL('./stop.entry.ts', import.meta.url))
  expect(await spawnProgram([process.execPath, program, tempDir()]).exited).toMatchObject({
    code: 0,
    stdout: 'hello\n',
  })
})
