import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { expect, test } from 'vitest'
import { saveFolder } from '../../src/cli/files/save-folder.ts'
import { storageKey } from '../../src/index.ts'
import { putForgedFolder } from '../files/reference.ts'
import { defer, digest, runCommand, seededBytes, startGateway, startLeaf, tempDir } from '../support/index.ts'

const waiting = { signal: new AbortController().signal, timeoutMs: 30_000 }

async function setUp(files = {}) {
  const [gateway, cwd] = [await startGateway(), tempDir()]
  for (const [path, data] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true })
    writeFileSync(join(cwd, path), data)
  }
  // SEEDMESH_PIN is the gateway's list of keys, and may be set in the same shell.
  const env = { SEEDMESH_GATEWAY: gateway.url, SEEDMESH_PIN: await gateway.put('pinned', { pin: false }) }
  return { gateway, cwd, run: (...args) => runCommand(args, { cwd, env }) }
}

function contentsOf(directory) {
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter(
    (it) => !it.isDirectory(),
  )
  const paths = files.map((it) => join(it.parentPath, it.name))
  return Object.fromEntries(paths.map((path) => [relative(directory, path), digest(readFileSync(path))]))
}

test('a directory is put encrypted and pinned, listed, and fetched whole or in part', async () => {
  const small = Array.from({ length: 80 }, (_, i) => [`site/notes/${i}.txt`, `note ${i}`])
  const { gateway, cwd, run } = await setUp({
    ...Object.fromEntries(small),
    'site/film.mp4': seededBytes(3_000_000),
    'site/a\u001b[2J\u202egpj.exe': '',
  })
  const put = await run('put', 'site', '--encrypt', '--pin')
  expect(put).toMatchObject({ code: 0, stdout: expect.stringMatching(/^s1f\w{113}\n$/), stderr: '' })
  const key = put.stdout.trim()
  expect(gateway.cache.entries().filter((it) => it.pinned)).toHaveLength(3)

  const [ls, json, whole, part, one, into, absent, nowhere, withoutSecret] = await Promise.all([
    run('ls', key),
    run('ls', `${key}/notes/`, '--json'),
    run('get', key, '-o', 'new/copy'),
    run('get', `${key}/notes`, '-o', 'notes'),
    run('get', `${key}/notes/7.txt`),
    run('get', `${key}/notes/8.txt`, '-o', '.'),
    run('get', `${key}/note`),
    run('get', key),
    run('ls', storageKey(key)),
  ])
  expect(ls.stdout.split('\n').slice(0, 2)).toEqual([
    expect.stringMatching(/^ +0 B\w* {2}application\/octet-stream {2}a\\u001b\[2J\\u202egpj.exe$/),
    expect.stringMatching(/^ +2\.\d+ MiB {2}video\/mp4 +film.mp4$/),
  ])
  expect(JSON.parse(json.stdout)[0]).toEqual({ ...(await gateway.list(key))[2], path: '0.txt' })
  for (const it of [whole, part, into]) expect(it).toMatchObject({ code: 0, stdout: '', stderr: '' })
  expect(contentsOf(join(cwd, 'new/copy'))).toEqual(contentsOf(join(cwd, 'site')))
  expect(contentsOf(join(cwd, 'notes'))).toEqual(contentsOf(join(cwd, 'site/notes')))
  expect([one.stdout, readFileSync(join(cwd, '8.txt'), 'utf8')]).toEqual(['note 7', 'note 8'])
  expect(absent).toMatchObject({ code: 1, stderr: expect.stringMatching(/has no "note"/) })
  expect(nowhere).toMatchObject({ code: 2, stderr: expect.stringMatching(/-o DIRECTORY/) })
  expect(withoutSecret).toMatchObject({ code: 2, stderr: expect.stringMatching(/it is encrypted/) })
})

test('one file keeps the key of its bytes, several make a folder, and a slip repeats no secret', async () => {
  const { gateway, run } = await setUp({ 'a.txt': 'one', 'dir/b.txt': 'two' })
  const puts = await Promise.all([
    run('put', 'a.txt'),
    run('put', 'a.txt', '--encrypt'),
    run('put', 'a.txt', 'dir'),
  ])
  const [plain, encrypted, folder] = puts.map((it) => it.stdout.trim())
  expect(plain).toBe(await gateway.put('one'))
  expect((await gateway.list(folder)).map((it) => it.path)).toEqual(['a.txt', 'dir/b.txt'])
  const [got, ...slips] = await Promise.all([
    run('get', encrypted),
    run(encrypted),
    run('put', encrypted),
    run('get', plain, encrypted),
  ])
  expect(got.stdout).toBe('one')
  for (const { code, stderr } of slips)
    expect([code > 0, stderr.includes(encrypted.slice(-50))]).toEqual([true, false])
})

test('put leaves out dot-names and says so, and get finds a name in either Unicode form', async () => {
  const [nfd, nfc] = ['cafe\u0301', 'caf\u00e9']
  const { gateway, run } = await setUp({ '.env': 'secret', [`${nfd}/${nfd}`]: 'menu' })
  const [put, all] = await Promise.all([run('put', '.'), run('put', '.', '--all')])
  const pathsOf = async ({ stdout }) => (await gateway.list(stdout)).map((it) => it.path)
  expect([await pathsOf(put), put.stderr]).toEqual([
    [`${nfd}/${nfd}`],
    expect.stringMatching(/Left out \.env\. .*--all/),
  ])
  expect([await pathsOf(all), all.stderr]).toEqual([['.env', `${nfd}/${nfd}`], ''])
  const key = put.stdout.trim()
  const [file, directory] = await Promise.all([
    run('get', `${key}/${nfc}/${nfc}`),
    run('ls', `${key}/${nfc}`, '--json'),
  ])
  expect([file.stdout, JSON.parse(directory.stdout)[0].path]).toEqual(['menu', nfd])
})

test('get replaces nothing, and follows no link that it finds', async () => {
  const peer = await startLeaf()
  const [target, outside] = [tempDir(), tempDir()]
  writeFileSync(join(target, 'mine'), 'mine')
  symlinkSync(outside, join(target, 'link'))
  symlinkSync(join(outside, 'new'), join(target, 'dangling'))
  for (const path of ['mine', 'mine/x', 'link/x', 'dangling']) {
    const files = await peer.list(
      await peer.putFiles([
        { path: 'fine', data: '' },
        { path, data: 'theirs' },
      ]),
    )
    await expect(saveFolder(peer, files, target, waiting)).rejects.toThrow(/is there already/)
  }
  expect([readdirSync(target).sort(), readdirSync(outside)]).toEqual([['dangling', 'link', 'mine'], []])
  expect(readFileSync(join(target, 'mine'), 'utf8')).toBe('mine')
})

test('a listing that leads outside, lies of a size or names one file twice leaves nothing behind', async () => {
  const { gateway, cwd, run } = await setUp()
  const escapes = [
    { path: '../escaped' },
    { path: join(cwd, 'escaped') },
    { path: '..\\escaped\u009b' },
    { path: 'a', size: 2 },
  ]
  for (const got of await Promise.all(
    escapes.map(async (row) =>
      run('get', await putForgedFolder(gateway, [row]), '-o', `out${row.path.length}`),
    ),
  )) {
    expect(got).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^seedmesh: [ -~]*(must be relative|size that)[ -~]*\n$/),
    })
  }
  expect(readdirSync(cwd)).toEqual([])

  // What a disk that ignores case makes of "a" and "A".
  const [file] = await gateway.list(await gateway.putFiles({ path: 'a', data: 'x' }))
  await expect(saveFolder(gateway, [file, file], join(cwd, 'out'), waiting)).rejects.toThrow(
    /takes it for another name/,
  )
  expect(existsSync(join(cwd, 'out'))).toBe(false)
})

test.each(['NUL', 'a/com1.txt', 'a:stream', 'dot./b', 'why?'])('on Windows, get refuses %s', async (path) => {
  const real = Object.getOwnPropertyDescriptor(process, 'platform')
  const target = tempDir()
  Object.defineProperty(process, 'platform', { value: 'win32' })
  defer(() => Object.defineProperty(process, 'platform', real))
  await expect(saveFolder({}, [{ path }], target, waiting)).rejects.toThrow(/Windows cannot have/)
})

test('put pins for the user of the command, unless it is given --no-pin', async () => {
  const { gateway, cwd } = await setUp({ kept: 'kept', cached: 'cached' })
  const env = { SEEDMESH_GATEWAY: gateway.url, XDG_DATA_HOME: tempDir() }
  const run = async (...args) => (await runCommand(args, { cwd, env })).stdout.trim()
  const [key, cached] = [await run('put', 'kept'), await run('put', 'cached', '--no-pin')]
  expect(await gateway.get(cached)).toHaveLength(6)
  expect(JSON.parse(await run('pins', '--json')).pins).toMatchObject([{ key }])
})
