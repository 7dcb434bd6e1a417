import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { signToken, storageKey } from '../../src/index.ts'
import { commandPath, joinedLeaf, runCommand, spawnProgram, startGateway, tempDir } from '../support/index.ts'

const SECRET = 'a secret of thirty-two or more characters'
const PIN = { pin: 'remote' }

async function withUsers() {
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir, tokenSecret: SECRET })
  const leafOf = async (user) =>
    joinedLeaf(gateway, { token: await signToken(SECRET, { user }), seed: false })
  const operator = (...args) => runCommand([...args, '--data-dir', dataDir])
  return { gateway, dataDir, operator, ann: await leafOf('ann lee'), bob: await leafOf('bob') }
}
const listed = async (peer) => (await peer.remotePins()).pins.map((it) => it.key)

test("the operator lists the users, and ends one's pin or everyone's", async () => {
  const { gateway, operator, ann, bob } = await withUsers()
  const key = await ann.put('shared', PIN)
  const own = await ann.put('her own', PIN)
  for (const peer of [bob, gateway]) await peer.pin(key, { remote: true })
  expect((await operator('users')).stdout).toMatch(/^ +1\.5 KiB +2 pins {2}ann lee\n/)

  expect(await operator('unpin', own, '--user', 'bob')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no pin'),
  })
  expect(await operator('unpin', key, '--user', '')).toMatchObject({ code: 2 })
  expect(await operator('unpin', key, '--user', gateway.author)).toMatchObject({ code: 0 })
  expect([await listed(gateway), await listed(bob)]).toEqual([[], [key]])
  expect(await operator('unpin', key, '--all')).toMatchObject({ code: 0, stderr: 'Ended 2 pins.\n' })
  expect([await listed(ann), await listed(bob)]).toEqual([[own], []])
})

test('export writes every kind of pin, and what is encrypted as it is stored', async () => {
  const { operator, ann, bob } = await withUsers()
  await bob.put("bob's", PIN)
  const blob = await ann.put('a blob', PIN)
  const files = [{ path: 'in/side.txt', data: 'a file' }]
  const [folder, sealed] = [
    await ann.putFiles(files, PIN),
    await ann.putFiles(files, { ...PIN, encrypt: true }),
  ]
  const [doc, secret] = [await ann.createDoc(PIN), await ann.createDoc({ ...PIN, encrypt: true })]
  const log = await ann.createLog(PIN)
  for (const it of [doc, secret]) await it.update({ title: 'a doc' })
  for (const value of ['first', Uint8Array.of(1)]) await log.append(value)
  const board = await (await ann.createSpace()).openDoc('board')
  await board.update({ title: 'for members' })
  await ann.flush()

  const output = join(tempDir(), 'ann')
  expect(await operator('export', '--user', 'ann lee', '-o', output)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`${board.key} is left out: it is in a space`),
  })
  const read = (path) => readFileSync(join(output, path), 'utf8')
  expect(JSON.parse(read('pins.json')).map((it) => it.key)).toEqual(await listed(ann))
  expect([read(blob), read(`${folder}/in/side.txt`), read(`${doc.key}.jsonl`)]).toEqual([
    'a blob',
    'a file',
    '{"title":"a doc"}\n',
  ])
  const entries = read(`${log.key}.jsonl`).trim().split('\n')
  expect(entries.map((it) => JSON.parse(it).value)).toEqual(['first', { $base64: 'AQ==' }])
  for (const key of [sealed, secret.key])
    expect(readdirSync(join(output, `${storageKey(key)}.encrypted`)).length).toBeGreaterThan(1)
  expect(readdirSync(output)).toHaveLength(7)
  expect(await operator('export', '--user', 'ann lee', '-o', output)).toMatchObject({ code: 2 })
})

test("export writes a log that is larger than the command's cache", async () => {
  const { operator, ann } = await withUsers()
  const log = await ann.createLog({ encrypt: true })
  for (let n = 0; n < 38; n++) await log.append(new Uint8Array(900_000))
  await ann.flush()
  const output = tempDir()
  expect(await operator('export', '--user', 'ann lee', '-o', output)).toMatchObject({ code: 0 })
  const folder = join(output, `${storageKey(log.key)}.encrypted`)
  const sizes = readdirSync(folder).map((name) => statSync(join(folder, name)).size)
  expect(sizes.reduce((sum, it) => sum + it)).toBeGreaterThan(38 * 900_000)
})

test("erase deletes from the disk what is a user's alone, and says what others keep", async () => {
  const { dataDir, operator, ann, bob } = await withUsers()
  const words = 'q7Zx-only ann has these words-K2vw'
  const own = await ann.put(words, PIN)
  const shared = await ann.put('shared', PIN)
  await bob.pin(shared, { remote: true })
  const [diary, room] = [await ann.createDoc(PIN), await ann.createDoc({ writers: 'anyone', ...PIN })]
  await diary.update({ words })
  await room.update({ ann: 'hello' })
  await ann.flush()
  // Bob only writes in it: the pin is Ann's.
  await (await bob.openDoc(room.key)).update({ bob: 'hello' })
  await bob.flush()
  expect(await listed(bob)).toEqual([shared])
  await ann.stop()
  const filesWithWords = () =>
    readdirSync(dataDir, { recursive: true, withFileTypes: true })
      .filter((it) => it.isFile() && readFileSync(join(it.parentPath, it.name)).includes(words))
      .map((it) => join(it.parentPath, it.name))
  expect(filesWithWords()).not.toEqual([])

  const { code, stdout } = await operator('erase', '--user', 'ann lee')
  expect([code, stdout.split('\n')[0]]).toEqual([0, 'Ended 4 pins, and erased 2 keys.'])
  expect(stdout.match(/s1\w{57}/g).sort()).toEqual([shared, room.key])
  expect(filesWithWords()).toEqual([])
  await expect(bob.get(own)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  expect(await listed(bob)).toEqual([shared, room.key])
  expect(await operator('erase', '--user', 'nobody')).toMatchObject({ code: 1 })
})

test('erase shows its progress on a terminal', async ({ skip }) => {
  skip(...lacks('script', 'namespace'))
  const { dataDir, bob } = await withUsers()
  await bob.put(new Uint8Array(100_000))
  const command = `'${process.execPath}' '${await commandPath()}' erase --user bob --data-dir '${dataDir}'`
  const { exited } = spawnProgram(['script', '-qec', command, '/dev/null'], { env: { TERM: 'xterm' } })
  expect(await exited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/0% .* of 9\d\.\d KiB.*Ended 1 pin/s),
  })
})

test('the gateway tells of a write that it keeps, and of its user', async () => {
  const { gateway, ann } = await withUsers()
  const written = new Promise((resolve) => gateway.on('write', resolve))
  await ann.put('only cached', { pin: false })
  const key = await ann.put('kept', PIN)
  expect(await written).toEqual({ key, user: 'ann lee' })
})
