import { appendFile, cp, mkdir, readdir, readFile, rm, stat, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { manualClock } from '../../../core/test/cache/samples.ts'
import { repairStore } from '../../src/disk-store/repair/index.ts'
import { digest, runCommand, seededBytes, startGateway, startLeaf, tempDir } from '../support/index.ts'
import { bodiesIn, inStore, openIn, snapshot, withIndex } from './places.ts'

const LARGE = seededBytes(800_000)
const refusal = (pattern) => ({ code: 'STORAGE_FAILED', message: expect.stringMatching(pattern) })

/** A stopped gateway with a pinned blob and a doc in a table of its index, and more blobs in the log. */
async function filledStore() {
  const dataDir = tempDir()
  const first = await startGateway({ dataDir, quota: 0 })
  const doc = await first.createDoc()
  await doc.update({ title: 'kept' })
  const pinned = await first.put(LARGE)
  await first.pin(pinned)
  const small = await first.put(seededBytes(20_000))
  await first.stop()
  const second = await startGateway({ dataDir, quota: 0 })
  const recent = await second.put(seededBytes(300_000, 2))
  await second.put(seededBytes(50_000, 3))
  await second.stop()
  const names = await readdir(inStore(dataDir, 'index'))
  const file = (pattern) =>
    inStore(
      dataDir,
      'index',
      names.find((name) => pattern.test(name)),
    )
  return { dataDir, file, id: first.id, doc: doc.key, pinned, small, recent }
}

async function flip(path, at) {
  const bytes = await readFile(path)
  bytes[at] ^= 1
  await writeFile(path, bytes)
}

const shorten = async (path, share) => truncate(path, Math.floor((await stat(path)).size * share))

test.each([
  ['no CURRENT', /CURRENT/, rm, /index\/CURRENT is missing/, true],
  ['a corrupt CURRENT', /CURRENT/, (path) => writeFile(path, 'x'), /index\/CURRENT is corrupt/, true],
  ['no MANIFEST', /MANIFEST/, rm, /index\/MANIFEST-\d+ is missing/, true],
  ['a flipped MANIFEST', /MANIFEST/, (path) => flip(path, 20), /index\/MANIFEST-\d+ is corrupt/, true],
  ['no log', /\.log/, rm, /index\/\d+\.log is missing/, true],
  ['a flipped log', /\.log/, (path) => flip(path, 30), /index\/\d+\.log is corrupt after byte 0/, true],
  ['a short log', /\.log/, (path) => truncate(path, 10), /index\/\d+\.log has only 10 of/, true],
  ['a short table', /\.ldb/, (path) => shorten(path, 0.97), /index\/\d+\.ldb has only/, false],
])(
  '%s is named, nothing is touched, and repair recovers the data',
  async (_, name, damage, message, keepsPin) => {
    const { dataDir, file, ...made } = await filledStore()
    await damage(file(name))
    const before = await snapshot(dataDir)
    await expect(startGateway({ dataDir })).rejects.toMatchObject(refusal(message))
    expect(await snapshot(dataDir)).toEqual(before)

    const report = await repairStore(dataDir)
    expect(report.damage).toHaveLength(1)
    const gateway = await startGateway({ dataDir })
    expect(gateway.id).toBe(made.id)
    expect(digest(await gateway.get(made.pinned))).toBe(digest(LARGE))
    expect(digest(await gateway.get(made.recent))).toBe(digest(seededBytes(300_000, 2)))
    expect(digest(await gateway.get(made.small))).toBe(digest(seededBytes(20_000)))
    expect((await gateway.openDoc(made.doc)).state).toEqual({ title: 'kept' })
    const { pinned } = gateway.cache.entries().find((it) => it.key === made.pinned)
    expect([pinned, report.unflagged.includes(made.pinned)]).toEqual([keepsPin, !keepsPin])
  },
)

test('with the whole index gone, the command rebuilds the blobs from their files, and says what it cannot', async () => {
  const { dataDir, pinned, recent } = await filledStore()
  await rm(inStore(dataDir, 'index'), { recursive: true })
  await writeFile(inStore(dataDir, 'bodies', '0000000000ff'), 'of unknown origin')
  await expect(startGateway({ dataDir })).rejects.toMatchObject(refusal(/seedmesh repair --data-dir/))
  const { code, stdout } = await runCommand(['repair', '--data-dir', dataDir])
  expect(code).toBe(0)
  expect(`${stdout}`).toContain(`without any pin that it had:\n  ${pinned}\n  ${recent}\n2 entries are kept`)
  expect(`${stdout}`).toMatch(/entry 0000000000ff, whose key is unknown.*cannot be listed/s)
  const setAside = /is in (.*)\. Delete/.exec(stdout)[1]
  expect(await readFile(join(setAside, 'bodies', '0000000000ff'), 'utf8')).toBe('of unknown origin')
  expect(digest(await (await startGateway({ dataDir })).get(pinned))).toBe(digest(LARGE))
})

test('repair changes nothing in a sound store, and names a chunk that has rotted', async () => {
  const { dataDir, pinned } = await filledStore()
  const contents = async () =>
    Object.entries(await snapshot(dataDir)).filter(([name, [, data]]) => data && !name.includes('LOG'))
  const before = await contents()
  expect(await repairStore(dataDir)).toMatchObject({
    entries: 5,
    damage: [],
    losses: [],
    setAside: undefined,
  })
  expect(await contents()).toEqual(before)
  await flip((await bodiesIn(dataDir))[0].path, 300_000)
  expect((await repairStore(dataDir)).losses).toEqual([
    { key: pinned, kept: true, what: '1 of its 4 chunks' },
  ])
  const gateway = await startGateway({ dataDir })
  await (await startLeaf(gateway)).put(LARGE)
  expect(digest(await gateway.get(pinned))).toBe(digest(LARGE))
})

test('a damaged row hides its entry with a warning, and repair brings it back', async () => {
  const { dataDir, pinned } = await filledStore()
  await withIndex(dataDir, async (db) => {
    for (const [key, row] of await db.iterator({ gt: 'e', lt: 'f' }).all())
      if (row.includes(pinned)) await db.put(key, '[1,')
  })
  const warnings = []
  await (await openIn(dataDir, undefined, manualClock(), { warn: (_, text) => warnings.push(text) })).close()
  expect(warnings).toEqual([expect.stringContaining('seedmesh repair')])
  expect(await repairStore(dataDir)).toMatchObject({ unflagged: [pinned], losses: [] })
  expect(digest(await (await startGateway({ dataDir })).get(pinned))).toBe(digest(LARGE))
})

test('a lost record of the size of a file does not cost the file', async () => {
  const { dataDir, pinned } = await filledStore()
  await withIndex(dataDir, (db) => db.clear({ gt: 'f', lt: 'g' }))
  expect(digest(await (await startGateway({ dataDir })).get(pinned))).toBe(digest(LARGE))
})

test.each([0.001, 0.3, 0.9, 0.97, 0.995])(
  'after a flip at %d of a table, repair gives only right bytes',
  async (share) => {
    const { dataDir, file, pinned, recent } = await filledStore()
    await flip(file(/\.ldb/), Math.floor((await stat(file(/\.ldb/))).size * share))
    expect((await repairStore(dataDir)).damage).toMatchObject([{ fault: 'is corrupt' }])
    const gateway = await startGateway({ dataDir })
    expect(digest(await gateway.get(pinned))).toBe(digest(LARGE))
    expect(digest(await gateway.get(recent))).toBe(digest(seededBytes(300_000, 2)))
  },
)

test('repair keeps the table', async () => {
  const dataDir = tempDir()
  const first = await openIn(dataDir)
  await first.table.write([
    ['pin/a', Uint8Array.of(1)],
    ['pin/b', Uint8Array.of(2)],
  ])
  await first.table.write([['pin/a', undefined]])
  await first.close()
  await rm(inStore(dataDir, 'index', 'CURRENT'))
  await repairStore(dataDir)
  expect(await (await openIn(dataDir)).table.list('')).toEqual([['pin/b', Uint8Array.of(2)]])
})

test.each([
  ['a record cut short', Buffer.of(1, 2, 3, 4, 100, 0, 1, 9, 9)],
  ['zeros', Buffer.alloc(2000)],
])('a log that a crash left ending in %s opens by itself', async (_, tail) => {
  const { dataDir, file, recent } = await filledStore()
  await rm(inStore(dataDir, 'closed'))
  await appendFile(file(/\.log/), tail)
  expect(await (await startGateway({ dataDir })).get(recent)).toHaveLength(300_000)
})

test('an empty identity file is named, and repair says that the peer id is lost', async () => {
  const { dataDir, id, pinned } = await filledStore()
  await truncate(inStore(dataDir, 'records', 'identity'))
  await expect(startGateway({ dataDir })).rejects.toMatchObject(
    refusal(/records\/identity is empty\. Restore it/),
  )
  expect((await repairStore(dataDir)).lostRecords).toEqual(['identity'])
  const gateway = await startGateway({ dataDir })
  expect(gateway.id).not.toBe(id)
  expect(await gateway.get(pinned)).toHaveLength(LARGE.length)
})

test('repair refuses a store in use, one of a newer format and a directory without one', async () => {
  const dataDir = tempDir()
  await expect(repairStore(dataDir)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  const gateway = await startGateway({ dataDir })
  await expect(repairStore(dataDir)).rejects.toMatchObject(refusal(/in use by another peer/))
  expect(await runCommand(['repair', '--data-dir', dataDir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('in use by another process'),
  })
  await gateway.stop()
  await writeFile(inStore(dataDir, 'format'), 'seedmesh 4\n')
  await expect(repairStore(dataDir)).rejects.toMatchObject(refusal(/newer Seedmesh/))
})

test('a repair that was cut short between the two indexes keeps peers out, and the next one finishes it', async () => {
  const { dataDir, small } = await filledStore()
  await mkdir(inStore(dataDir, 'repairing'))
  await cp(inStore(dataDir, 'index'), inStore(dataDir, 'repairing', 'finished'), { recursive: true })
  await rm(inStore(dataDir, 'index'), { recursive: true })
  await expect(startGateway({ dataDir })).rejects.toMatchObject(refusal(/was cut short/))
  await repairStore(dataDir)
  expect(await (await startGateway({ dataDir })).get(small)).toHaveLength(20_000)
})

test.each([1, 2])('every kind of entry of format %d is verified, and kept', async (format) => {
  const fixture = (name) => new URL(`../../../../e2e/fixtures/format-${format}/${name}`, import.meta.url)
  const { blob, entries, configured, remote } = JSON.parse(
    await readFile(fixture('contents.json'), 'utf8'),
  ).gateway
  const dataDir = tempDir()
  await cp(fixture('gateway'), dataDir, { recursive: true })
  await withIndex(dataDir, (db) => db.clear({ gt: 'p', lt: 'q' }))
  await rm(inStore(dataDir, 'index', 'CURRENT'))
  expect(await repairStore(dataDir)).toMatchObject({ losses: [], unflagged: [] })
  const gateway = await startGateway({ dataDir, pin: configured, quota: 0 })
  // What users had pinned moves into the archive, which lists it last and knows no last use.
  const byKey = (all) => Object.fromEntries(all.map(({ key, ...entry }) => [key, entry]))
  const expected = entries.map((it) => (it.key === remote ? { ...it, lastAccess: 0 } : it))
  expect(byKey(gateway.cache.entries())).toEqual(byKey(expected))
  expect(await gateway.get(blob)).toHaveLength(300_000)
})

test.each([
  ['a flipped data object', 'data', (path) => flip(path, 500_000), /data\/\S+ is corrupt/, true],
  ['a missing data object', 'data', rm, /data\/\S+ is missing/, true],
  ['a short index object', 'index', (path) => shorten(path, 0.2), /index\/\S+ is corrupt/, false],
])(
  '%s of the archive is found, the gateway starts, and a restore mends it',
  async (_, folder, damage, message, isListed) => {
    const [dataDir, backup] = [tempDir(), tempDir()]
    const bytes = seededBytes(2_000_000)
    const first = await startGateway({ dataDir })
    const key = await first.put(bytes)
    await (await first.createDoc()).update({ title: 'kept' })
    await first.flush()
    await first.stop()
    await runCommand(['backup', backup, '--data-dir', dataDir])
    expect(await repairStore(dataDir)).toMatchObject({ archivedEntries: 2, damage: [], setAside: undefined })

    const [name] = (await readdir(inStore(dataDir, 'archive', folder))).sort()
    await damage(inStore(dataDir, 'archive', folder, name))
    const { stdout } = await runCommand(['repair', '--data-dir', dataDir])
    expect(stdout).toMatch(message)
    expect(stdout.includes(`${key} (pinned or unsent)`)).toBe(isListed)
    await (await startGateway({ dataDir })).stop()

    expect(await runCommand(['restore', backup, '--data-dir', dataDir])).toMatchObject({ code: 0 })
    expect((await repairStore(dataDir)).damage).toEqual([])
    expect(digest(await (await startGateway({ dataDir })).get(key))).toBe(digest(bytes))
  },
)
