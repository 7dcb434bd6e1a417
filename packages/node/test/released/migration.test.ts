// What a gateway of 0.2 had pinned or cached moves into the archive, though the move is killed again and again.
import { mkdirSync, watch } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { archiveDirectoryOf } from '../../src/buckets/directory.ts'
import { useSeaweed } from '../buckets/seaweed.ts'
import {
  digest,
  joinedLeaf,
  released,
  seededBytes,
  spawnCommand,
  startGateway,
  tempDir,
} from '../support/index.ts'

const startS3 = useSeaweed()
const BLOBS = Array.from({ length: 40 }, (_, n) => seededBytes(n === 0 ? 5_000_000 : 2000 * n, n))
const room = (n) => ({ name: `room ${n}`, writers: 'anyone' })

/** The data directory of a gateway of 0.2, at which a user has pinned some blobs and written to docs and logs. */
async function oldStore(rooms) {
  const { createGateway, createPeer } = released('0.2')
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir, quota: '20MB' }, createGateway)
  const ann = await joinedLeaf(gateway, { direct: false }, createPeer)
  const keys = await Promise.all(BLOBS.map((bytes) => ann.put(bytes, { pin: 'remote' })))
  for (const n of rooms) {
    await (await ann.openDoc(room(n))).update({ [n]: seededBytes(100_000), [`by ${rooms}`]: true })
    await (await ann.openLog(room(n))).append(`${rooms}`)
  }
  await ann.flush()
  const author = await ann.exportAuthor()
  await ann.stop()
  await gateway.stop()
  return { dataDir, keys, author }
}

test('kill -9 after each commit of the move loses nothing, though the cache is now smaller', async ({
  skip,
}) => {
  skip(...lacks('released'))
  const rooms = [0, 1, 2, 3, 4, 5]
  const { dataDir, keys, author } = await oldStore(rooms)
  const indexes = join(archiveDirectoryOf(dataDir), 'index')
  mkdirSync(indexes, { recursive: true })
  let kills = 0
  for (let isReady = false; !isReady; kills++) {
    const args = ['gateway', '--json', '--port', 0, '--data-dir', dataDir, '--cache', '300KB']
    const { printed, stop } = await spawnCommand(args)
    const committed = Promise.withResolvers()
    // The first runs die at their first commit, and later ones get further, so that the move does end.
    let commits = 0
    const watcher = watch(indexes, () => ++commits > kills / 2 && committed.resolve(false))
    isReady = await Promise.race([committed.promise, printed(/^\{"url"/m).then(() => true)]).finally(() =>
      watcher.close(),
    )
    await stop('SIGKILL')
  }
  expect(kills).toBeGreaterThan(1)

  const gateway = await startGateway({ dataDir, cache: '300KB' })
  const ann = await joinedLeaf(gateway, { author })
  expect((await ann.remotePins()).pins.map((it) => it.key)).toEqual([...keys].sort())
  for (const [n, key] of keys.entries()) expect(digest(await ann.get(key))).toBe(digest(BLOBS[n]))
  expect((await gateway.remotePins()).pins).toHaveLength(2 * rooms.length)
  for (const n of rooms) {
    expect((await ann.openDoc(room(n))).get(`${n}`)).toHaveLength(100_000)
    expect((await ann.openLog(room(n))).entries).toHaveLength(1)
  }
})

test('gateways that move into one bucket merge their copies of a doc', async (context) => {
  context.skip(...lacks('released'))
  const { url: archive } = await startS3(context)
  for (const rooms of [[0], [0, 1]]) {
    const { dataDir } = await oldStore(rooms)
    await (await startGateway({ dataDir, archive })).stop()
  }
  const reader = await joinedLeaf(await startGateway({ archive }))
  expect(Object.keys((await reader.openDoc(room(0))).state).sort()).toEqual(['0', 'by 0', 'by 0,1'])
  expect((await reader.openLog(room(0))).entries.map((it) => it.value)).toEqual(['0', '0,1'])
})
