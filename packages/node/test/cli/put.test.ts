import { appendFileSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { expect, test, vi } from 'vitest'
import { openInput, put } from '../../src/cli/files/put.ts'
import { progressLine } from '../../src/cli/progress-bar.ts'
import { defer, seededBytes, startLeaf, tempDir } from '../support/index.ts'

const waiting = { signal: new AbortController().signal, timeoutMs: 30_000 }

function captureOutput() {
  const write = vi.spyOn(process.stdout, 'write').mockImplementation(() => true)
  defer(() => write.mockRestore())
  return () => write.mock.calls.join('')
}

test('a pipe may be quiet for longer than the timeout', async () => {
  const peer = await startLeaf()
  const printed = captureOutput()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  defer(() => vi.useRealTimers())
  const stream = new PassThrough()
  const done = put(peer, { name: 'a pipe', stream }, waiting)
  await vi.advanceTimersByTimeAsync(10 * waiting.timeoutMs)
  vi.useRealTimers()
  stream.end('at last')
  await done
  expect(printed()).toBe(`${await peer.put('at last')}\n`)
})

test('an empty file has a key', async () => {
  const peer = await startLeaf()
  const printed = captureOutput()
  const path = join(tempDir(), 'empty')
  writeFileSync(path, '')
  await put(peer, await openInput(path), waiting)
  expect(printed()).toBe(`${await peer.put('')}\n`)
})

test.each([
  ['grows', (path) => appendFileSync(path, 'more')],
  ['shrinks', (path) => truncateSync(path, 1000)],
])('a file that %s while it is read is refused', async (_, change) => {
  const path = join(tempDir(), 'log')
  writeFileSync(path, seededBytes(2_000_000))
  const input = await openInput(path)
  change(path)
  await expect(put(await startLeaf(), input, waiting)).rejects.toThrow(
    `${path} changed while it was being read`,
  )
})

test('a file that is rewritten while it is read is refused, though its modification time was put back', async () => {
  const path = join(tempDir(), 'log')
  const write = (seed) => {
    writeFileSync(path, seededBytes(100_000, seed))
    utimesSync(path, 1000, 1000)
    return statSync(path).ctimeMs
  }
  const firstMs = write(1)
  const input = await openInput(path)
  // The kernel's clock for files moves in steps of some milliseconds.
  await expect.poll(() => write(2)).not.toBe(firstMs)
  await expect(put(await startLeaf(), input, waiting)).rejects.toThrow('changed while it was being read')
})

test('the progress line fits any terminal', () => {
  const half = { bytes: 512 * 2 ** 20, totalBytes: 2 ** 30 }
  expect(progressLine(half, 8000, 80)).toBe(
    '[##########----------]  50%  512 MiB of 1 GiB  64 MiB/s  8 s left',
  )
  expect(progressLine({ bytes: 2048 }, 1000, 80)).toBe('2 KiB  2 KiB/s')
  for (let columns = 1; columns < 120; columns++)
    expect(progressLine(half, 8000, columns).length).toBeLessThan(columns)
})
