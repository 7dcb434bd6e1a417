import { readdirSync, readFileSync, statfsSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import {
  digest,
  joinedLeaf,
  request,
  runCommand,
  seededBytes,
  spawnGateway,
  startGateway,
  tempDir,
} from '../support/index.ts'
import { useSeaweed } from './seaweed.ts'

const startS3 = useSeaweed()
const bytes = seededBytes(3_000_000)
const quotaAt = async (options) => (await (await joinedLeaf(await startGateway(options))).remotePins()).quota

/** Writes a blob and a doc with default settings, and leaves. */
async function write(gateway) {
  const leaf = await joinedLeaf(gateway, { seed: false })
  const doc = await leaf.createDoc({ writers: 'anyone' })
  await doc.update({ file: await leaf.put(bytes) })
  await leaf.flush()
  const author = await leaf.exportAuthor()
  await leaf.stop()
  return { key: doc.key, author }
}

async function expectWritten(gateway, { key, author }) {
  const leaf = await joinedLeaf(gateway, { author })
  const file = (await leaf.openDoc(key)).get('file')
  expect(digest(await leaf.get(file))).toBe(digest(bytes))
  expect((await leaf.remotePins()).pins.map((it) => it.key).sort()).toEqual([file, key].sort())
}

async function run(...args) {
  const { code, stdout, stderr } = await runCommand([...args, '--json'])
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
  return JSON.parse(stdout)
}

test('by default a user may keep a tenth of most of the disk', async () => {
  const dataDir = tempDir()
  const { blocks, bsize } = statfsSync(dataDir)
  expect((await quotaAt({ dataDir: `${dataDir}/new`, cache: '1MB' })) / (blocks * bsize)).toBeCloseTo(0.09)
  expect(await quotaAt({ pinSpace: '50MB', cache: '1MB' })).toBe(5_000_000)
})

test('a gateway with no data directory warns that it keeps nothing', async () => {
  const warning = expect.objectContaining({ level: 'warn', msg: expect.stringContaining('keeps nothing') })
  expect((await startGateway()).logs).toContainEqual(warning)
  expect((await startGateway({ dataDir: tempDir() })).logs).not.toContainEqual(warning)
})

describe('with a bucket', () => {
  test('a gateway on an empty disk has the data, pins and blocks of one that was killed', async (context) => {
    const s3 = await startS3(context)
    const args = ['--archive', s3.url, '--cache', '1MB']
    const dataDir = tempDir()
    const first = await spawnGateway({ args, dataDir })
    const written = await write(first)
    const blocked = await (await joinedLeaf(first, { seed: false })).put('unwanted')
    expect((await runCommand(['block', blocked, '--data-dir', dataDir])).code).toBe(0)
    await first.kill()

    const second = await spawnGateway({ args })
    expect(second.id).not.toBe(first.id)
    await expectWritten(second, written)
    expect((await request(`${second.url}/files/${blocked}`)).status).toBe(410)
    expect((await (await joinedLeaf(second)).remotePins()).quota).toBe(1e11)
  })

  test('while it is away, cached reads and live delivery go on, and flush waits', async (context) => {
    const s3 = await startS3(context)
    const gateway = await startGateway({ archive: s3.url })
    const { key } = await write(gateway)
    const [writer, reader] = await Promise.all(
      [0, 1].map(() => joinedLeaf(gateway, { direct: false, seed: false })),
    )
    const [mine, theirs] = await Promise.all([writer, reader].map((it) => it.openDoc(key)))
    await writer.get(mine.get('file'))

    s3.fault = () => 'down'
    await mine.update({ title: 'written in the outage' })
    let isFlushed = false
    const flushed = writer.flush().then(() => {
      isFlushed = true
    })
    await expect.poll(() => theirs.get('title')).toBe('written in the outage')
    expect(digest(await reader.get(theirs.get('file')))).toBe(digest(bytes))
    const metrics = async () => (await request(`${gateway.url}/metrics`)).text
    await expect.poll(metrics).toMatch(/^seedmesh_archive_request_failures_total [1-9]/m)
    expect(await metrics()).toMatch(/^seedmesh_archive_backlog_bytes [1-9]/m)
    expect(gateway.logs).toContainEqual(
      expect.objectContaining({ level: 'warn', msg: 'a request to the archive failed' }),
    )
    expect(isFlushed).toBe(false)

    s3.fault = () => undefined
    await flushed
    await gateway.stop()
    const leaf = await joinedLeaf(await startGateway({ archive: s3.url }))
    expect((await leaf.openDoc(key)).get('title')).toBe('written in the outage')
  })

  test('nothing is lost to 503s, cut replies and lost answers, and no name is put twice', async (context) => {
    const s3 = await startS3(context)
    const faults = ['busy', undefined, undefined, 'cut', undefined, undefined, 'lost', undefined, undefined]
    const first = await startGateway({ archive: s3.url, cache: '1MB' })
    let count = 0
    s3.fault = ({ url }) => (url.includes('probe') ? undefined : faults[count++ % faults.length])
    const written = await write(first)
    await first.stop()
    await expectWritten(await startGateway({ archive: s3.url, cache: '1MB' }), written)
    const puts = s3.requests.filter((it) => it.method === 'PUT').map((it) => it.url)
    expect(count).toBeGreaterThan(6)
    expect(new Set(puts).size).toBe(puts.length)
  })

  test('a gateway does not start on a missing bucket, nor in another place than its data is', async (context) => {
    const s3 = await startS3(context)
    await expect(startGateway({ archive: 's3://missing' })).rejects.toThrow(
      /^Cannot use s3:\/\/missing.*Create the bucket/,
    )
    const [inBucket, onDisk] = [tempDir(), tempDir()]
    await (await startGateway({ dataDir: inBucket, archive: s3.url })).stop()
    await expect(startGateway({ dataDir: inBucket })).rejects.toThrow(`is in ${s3.url}. Set archive to that`)
    const gateway = await startGateway({ dataDir: onDisk })
    await write(gateway)
    await gateway.stop()
    await expect(startGateway({ dataDir: onDisk, archive: s3.url })).rejects.toThrow('seedmesh restore')
  })
})

describe('a backup', () => {
  test('is taken while the gateway runs, copies only what is new, and is restored on a new disk', async () => {
    const [dataDir, place, newDir] = [tempDir(), `${tempDir()}/a/backup`, tempDir()]
    const gateway = await startGateway({ dataDir })
    const written = await write(gateway)
    const { archive } = await run('status', '--data-dir', dataDir)
    expect(archive).toMatchObject({ bytes: expect.toSatisfy((it) => it > bytes.length), backlogBytes: 0 })
    expect((await run('backup', place, '--data-dir', dataDir)).bytes).toBeGreaterThan(bytes.length)
    const later = await (await joinedLeaf(gateway, { seed: false })).put('later')
    expect((await run('backup', place, '--data-dir', dataDir)).bytes).toBeLessThan(50_000)
    expect((await runCommand(['restore', place, '--data-dir', dataDir])).stderr).toContain(
      'in use by another process',
    )
    await gateway.stop()

    await run('restore', place, '--data-dir', newDir)
    const restored = await startGateway({ dataDir: newDir })
    await expectWritten(restored, written)
    expect((await request(`${restored.url}/files/${later}`)).text).toBe('later')
  })

  test('loses what has been erased since the last', async () => {
    const [dataDir, place] = [tempDir(), tempDir()]
    const gateway = await startGateway({ dataDir })
    const written = await write(gateway)
    const ann = await joinedLeaf(gateway, { seed: false })
    await ann.put('the words of one who has left')
    await ann.stop()
    const backupHasThem = async () => {
      await run('backup', place, '--data-dir', dataDir)
      const files = readdirSync(place, { recursive: true, withFileTypes: true }).filter((it) => it.isFile())
      return files.some((it) => readFileSync(join(it.parentPath, it.name)).includes('one who has left'))
    }
    expect(await backupHasThem()).toBe(true)
    expect(await runCommand(['erase', '--user', ann.author, '--data-dir', dataDir])).toMatchObject({
      code: 0,
    })
    expect(await backupHasThem()).toBe(false)
    const newDir = tempDir()
    await run('restore', place, '--data-dir', newDir)
    await expectWritten(await startGateway({ dataDir: newDir }), written)
  })

  test('goes from a bucket to a bucket, found by the data directory alone', async (context) => {
    const s3 = await startS3(context)
    const dataDir = tempDir()
    const written = await write(await startGateway({ dataDir, archive: s3.url }))
    await run('backup', `${s3.url}-backup`, '--data-dir', dataDir)
    await run('restore', `${s3.url}-backup`, '--archive', `${s3.url}-new`)
    await expectWritten(await startGateway({ archive: `${s3.url}-new` }), written)
  })

  test.for([
    [['backup', 'PLACE'], 'has no archive'],
    [['restore', 'PLACE'], 'no finished backup'],
    [['restore', 'gs://bucket'], 'must look like s3://'],
  ])('%j from the wrong place fails', async ([args, why]) => {
    const given = args.map((it) => it.replace('PLACE', tempDir()))
    expect(await runCommand([...given, '--data-dir', tempDir()])).toMatchObject({
      stdout: '',
      stderr: expect.stringContaining(why),
    })
  })
})
