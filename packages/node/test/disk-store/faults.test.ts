import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFile, chmod, mkdir, rm, stat, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'
import { Worker } from 'node:worker_threads'
import { beforeAll, expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import {
  blobKey,
  CHUNK,
  docKey,
  filled,
  keysOf,
  put,
  same,
  UPDATE,
  USE,
} from '../../../core/test/cache/samples.ts'
import { bundleProgram } from '../support/bundle.ts'
import { tempDir } from '../support/clean-up.ts'
import { bodiesIn, inStore, openIn, snapshot, withIndex } from './places.ts'

const [A, B] = [0, 1].map(blobKey)
const chunks = (count) => Array.from({ length: count }, (_, n) => [`c${n}`, filled(CHUNK, n)])
const outputOf = async (command, ...args) => JSON.parse((await promisify(execFile)(command, args)).stdout)
const refusal = (pattern) => ({ code: 'STORAGE_FAILED', message: expect.stringMatching(pattern) })
/** With its header in the body file. */
const FRAMED_CHUNK = CHUNK + 11
let child: string

beforeAll(async () => {
  child = await bundleProgram(new URL('./child.ts', import.meta.url))
})

test('after kill -9 in mid-write it opens with every synced blob and no orphan', async () => {
  const directory = tempDir()
  const synced = []
  for (const round of [1, 2, 3]) {
    const writer = spawn(process.execPath, [child, 'write', directory, `${round}`], {
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    const exited = once(writer, 'exit')
    const killAt = synced.length + 2 * round
    for await (const line of createInterface(writer.stdout)) {
      if (synced.push(Number(line)) === killAt) writer.kill('SIGKILL')
    }
    await exited

    const cache = await openIn(directory)
    for (const n of synced) {
      for (const c of [0, 1, 2, 3]) same(await cache.read(blobKey(n), `c${c}`), filled(CHUNK, n + c))
    }
    const count = keysOf(cache).length
    expect(cache.usedBytes).toBe(count * cache.charge(4 * CHUNK, 4))
    await cache.close()
    expect((await bodiesIn(directory)).map((it) => it.size)).toEqual(Array(count).fill(4 * FRAMED_CHUNK))
    // A row, a file size and four places for each blob, and the next id.
    expect(await withIndex(directory, (db) => db.keys().all())).toHaveLength(6 * count + 1)
  }
})

test('bytes that reached a file but not the index are swept away', async () => {
  const directory = tempDir()
  const cache = await openIn(directory)
  await cache.write(A, { cause: USE, put: chunks(1) })
  await cache.close()
  const before = await bodiesIn(directory)
  await appendFile(before[0].path, filled(1000))
  await writeFile(inStore(directory, 'bodies', '000000000001'), filled(1000))
  await openIn(directory)
  expect(await bodiesIn(directory)).toEqual(before)
})

test.each([
  ['missing', (path) => rm(path), [false, false, false]],
  ['short', (path) => truncate(path, 1.5 * CHUNK), [true, false, false]],
])('a %s body reads as absent, and is mended in place', async (_, damage, readable) => {
  const directory = tempDir()
  const first = await openIn(directory)
  await first.write(A, { cause: USE, put: chunks(3) })
  await first.close()
  await damage((await bodiesIn(directory))[0].path)

  const cache = await openIn(directory)
  const found = await Promise.all(chunks(3).map(([part]) => cache.read(A, part)))
  expect(found.map(Boolean)).toEqual(readable)
  await cache.write(A, { cause: UPDATE, delete: ['c1'] })
  expect([[...(await cache.parts(A)).keys()], cache.usedBytes]).toEqual([
    ['c0', 'c2'],
    cache.charge(2 * CHUNK, 2),
  ])
  await cache.write(A, { cause: UPDATE, put: chunks(3) })
  for (const [part, bytes] of chunks(3)) same(await cache.read(A, part), bytes)
  expect((await bodiesIn(directory)).map((it) => it.size)).toEqual([3 * FRAMED_CHUNK])
  expect(cache.usedBytes).toBe(cache.charge(3 * CHUNK, 3))
})

test('eviction leaves nothing of an entry, with more entries than open files', async () => {
  const directory = tempDir()
  const cache = await openIn(directory)
  const keys = Array.from({ length: 80 }, (_, n) => (n % 4 ? blobKey(n) : docKey(n)))
  const parts = [['c0', filled(70_000)], ...Array.from({ length: 9 }, (_, n) => [`${n}`, filled(9)])]
  await Promise.all(keys.map((key) => cache.write(key, { cause: USE, put: parts })))
  for (const bytes of await Promise.all(keys.map((key) => cache.read(key, 'c0')))) same(bytes, parts[0][1])
  await Promise.all(keys.filter((_, n) => n % 37 < 2).map((key) => cache.remove(key)))
  await cache.close()
  await (await openIn(directory, 0)).close()
  expect(await bodiesIn(directory)).toEqual([])
  expect(await withIndex(directory, (db) => db.keys().all())).toEqual(['n'])
})

test('a second user of the directory is refused, in this process or another', async () => {
  const directory = tempDir()
  const cache = await openIn(directory)
  await expect(openIn(`${directory}/.`)).rejects.toMatchObject(
    refusal(/in use by another peer in this process/),
  )
  expect(await outputOf(process.execPath, child, 'open', directory)).toEqual(
    refusal(`${directory} is in use by another process`),
  )
  expect(await put(cache, A, 1000)).toBe(true)
  await cache.close()
  expect(await outputOf(process.execPath, child, 'open', directory)).toBe('opened')
})

test('a worker thread that is refused leaves the lock in place', async () => {
  const directory = tempDir()
  const openInWorker = async () =>
    (await once(new Worker(child, { argv: ['open', directory] }), 'message'))[0]
  const cache = await openIn(directory)
  const inWorker = await openInWorker()
  expect(await outputOf(process.execPath, child, 'open', directory)).toEqual(
    refusal(/in use by another process/),
  )
  expect(inWorker).toEqual(refusal(/in use by another peer in this process/))
  await cache.close()
  expect(await openInWorker()).toBe('opened')
})

test('a worker thread holds its directory until it is terminated', async () => {
  const directory = tempDir()
  const worker = new Worker(child, { argv: ['hold', directory] })
  await once(worker, 'message')
  await expect(openIn(directory)).rejects.toMatchObject(refusal(/in this process/))
  expect(await outputOf(process.execPath, child, 'open', directory)).toEqual(
    refusal(/in use by another process/),
  )
  await worker.terminate()
  expect(await put(await openIn(directory), A, 1000)).toBe(true)
})

test('a directory that cannot be written to is named in the refusal', async () => {
  const directory = tempDir()
  await writeFile(join(directory, 'file'), '')
  await expect(openIn(join(directory, 'file'))).rejects.toMatchObject(
    refusal(/Cannot write to the data directory .*file/),
  )
  await chmod(directory, 0o555)
  const answer = await outputOf(process.execPath, child, 'open-unprivileged', directory)
  await chmod(directory, 0o700)
  expect(answer).toEqual(refusal(`Cannot write to the data directory ${directory} .*EACCES`))
})

test.each([
  ['a newer format', 'seedmesh 4\n', /newer Seedmesh \(format 4/],
  ['a damaged format file', 'sed', /"format" is missing or damaged/],
  ['an empty format file', '', /"format" is missing or damaged/],
])('%s is refused untouched', async (_, format, message) => {
  const directory = tempDir()
  const cache = await openIn(directory)
  await put(cache, A, 1000)
  await cache.close()
  await writeFile(inStore(directory, 'format'), format)
  const before = await snapshot(directory)
  await expect(openIn(directory, 0)).rejects.toMatchObject(refusal(message))
  expect(await snapshot(directory)).toEqual(before)
})

test.each([0, 1])('a row that claims a huge size evicts nothing (flags: %d)', async (flags) => {
  const directory = tempDir()
  const first = await openIn(directory)
  for (const key of [A, B]) await put(first, key, 100_000)
  const { usedBytes } = first
  await first.close()
  await withIndex(directory, async (db) => {
    const [id, key, , stamp, revision] = JSON.parse(await db.get('e000000000001'))
    await db.put('e000000000001', JSON.stringify([id, key, 2 ** 31, stamp, revision, flags]))
  })
  const cache = await openIn(directory)
  expect([[...cache.entries()].length, cache.usedBytes]).toEqual([2, usedBytes])
})

test('deleting the index and the bodies empties the cache, and the identity outlives that', async () => {
  const directory = tempDir()
  const first = await openIn(directory)
  await first.records.set('author', filled(32))
  await put(first, A, 100_000)
  await first.close()
  for (const folder of ['index', 'bodies']) await rm(inStore(directory, folder), { recursive: true })
  const cache = await openIn(directory)
  expect([await cache.records.get('author'), keysOf(cache)]).toEqual([filled(32), []])
})

test("other files in the user's directory are left alone", async () => {
  const directory = tempDir()
  await mkdir(join(directory, 'bodies'))
  for (const name of ['LOG', '000003.log', 'format', 'bodies/000000000001'])
    await writeFile(join(directory, name), name)
  const before = await snapshot(directory)
  const cache = await openIn(directory, 100_000)
  for (const key of [A, B]) await put(cache, key, 100_000)
  await cache.close()
  const after = Object.entries(await snapshot(directory)).filter(
    ([name]) => !name.startsWith('seedmesh-store'),
  )
  expect(Object.fromEntries(after)).toEqual(before)
})

test('identity files are readable by their owner alone', async () => {
  const directory = tempDir()
  await (await openIn(directory)).records.set('author', filled(32))
  const modes = [[], ['records'], ['records', 'author']].map(
    async (path) => (await stat(inStore(directory, ...path))).mode & 0o777,
  )
  expect(await Promise.all(modes)).toEqual([0o700, 0o700, 0o600])
})

function onSmallDisk(role) {
  const script = 'mount -t tmpfs -o size=8m tmpfs "$3" && exec "$0" "$1" "$2" "$3"'
  const unshare = process.getuid() === 0 ? ['--mount'] : ['--mount', '--map-root-user']
  return outputOf('unshare', ...unshare, 'sh', '-c', script, process.execPath, child, role, tempDir())
}

test('on a full disk, cached data makes way for the archive', async ({ skip }) => {
  skip(...lacks('namespace'))
  const { kept, evicted } = await onSmallDisk('keep')
  expect(kept).toBe(16 * CHUNK)
  expect(evicted).toBeGreaterThan(4 * CHUNK)
})

test('a full disk evicts cached data, then refuses writes, serves reads, and recovers with nothing lost', async ({
  skip,
}) => {
  skip(...lacks('namespace'))
  const report = await onSmallDisk('fill')
  const full = refusal(/The disk is full/)
  expect(report.stored).toBeGreaterThan(16)
  expect(report).toMatchObject({
    cached: [true],
    refusal: full,
    charged: report.stored,
    readWhenFull: CHUNK,
    afterRemoving: true,
    filler: 'ENOSPC',
    indexFailure: full,
    whileBroken: full,
    readWhileBroken: CHUNK,
    afterFreeing: true,
    after: report.before,
  })
  expect(report.after[0].slice(-3)).toEqual([blobKey(100), docKey(0), blobKey(102)])
  expect(report.after[2]).toBe(500)
})
