import { execFileSync } from 'node:child_process'
import { appendFileSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, test, vi } from 'vitest'
import { blobsOfFolder } from '#core/files/folder/index-format.ts'
import { storageKey } from '../../src/index.ts'
import {
  defer,
  digest,
  joinedLeaf,
  seededBytes,
  startGateway,
  startLeaf,
  startProxy,
  tempDir,
} from '../support/index.ts'
import {
  extend,
  hashIn,
  makeIndex,
  makePack,
  putForgedFolder,
  readFolder,
  secretIn,
  withSecret,
} from './reference.ts'

const MIB = 2 ** 20
const failure = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) })
const many = (count, size = 3000) =>
  Array.from({ length: count }, (_, i) => ({
    path: `d/${String(i).padStart(5, '0')}.bin`,
    data: seededBytes(size, i),
  }))
const digests = (files) => files.map(({ path, data }) => [path, digest(data)])
const getAll = async (peer, key) =>
  Promise.all((await peer.list(key)).map(async ({ path, key }) => ({ path, data: await peer.get(key) })))
const pinnedKeys = (peer) =>
  peer.cache
    .entries()
    .filter((it) => it.pinned)
    .map((it) => it.key)

function captureWarnings() {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  defer(() => warn.mockRestore())
  return warn
}
const pathsOf = async (peer, ...given) =>
  (await peer.list(await peer.putFiles(...given))).map((it) => it.path)

describe.each([{ encrypt: false }, { encrypt: true }])('with encrypt: $encrypt', (options) => {
  test('files of every shape are listed by path, with their types and sizes, and none is fetched', async () => {
    const gateway = await startGateway()
    const onProgress = vi.fn()
    const files = [
      new File(['a,b'], 'table.txt', { type: 'text/csv' }),
      new File([seededBytes(MIB)], 'film.MP4'),
      { path: '\ufeffé/😀.constructor', data: '' },
      { path: 'b/stream', data: new Blob(['streamed']).stream(), type: 'text/x-own; charset=utf-8' },
      new File([], 'clip', { type: 'video/webm;codecs=vp8,opus' }),
      { path: 'a.png', data: new Blob(['gif'], { type: 'image/gif' }) },
    ]
    const key = await (await joinedLeaf(gateway)).putFiles(files, { ...options, onProgress })
    expect(onProgress).toHaveBeenLastCalledWith({ bytes: MIB + 14, totalBytes: MIB + 14 })
    const reader = await joinedLeaf(gateway)
    const listed = await reader.list(key)
    expect(listed.map(({ path, type, size }) => [path, type, size])).toEqual([
      ['a.png', 'image/gif', 3],
      ['b/stream', 'text/x-own; charset=utf-8', 8],
      ['clip', 'video/webm;codecs=vp8,opus', 0],
      ['film.MP4', 'video/mp4', MIB],
      ['table.txt', 'text/csv', 3],
      ['\ufeffé/😀.constructor', 'application/octet-stream', 0],
    ])
    expect(reader.cache.entries()).toHaveLength(1)
    expect(await text(reader.stream(listed[1].key))).toBe('streamed')
    expect(await reader.stat(key)).toEqual({ kind: 'folder', size: MIB + 14, heldBytes: 8 })
    await expect(reader.get(key)).rejects.toEqual(failure('INVALID_KEY', /use list\(\)/))
  })

  test('many small files become a few blobs, and each key reads its file alone', async () => {
    const gateway = await startGateway()
    const files = [
      ...many(1500),
      { path: 'empty', data: new Uint8Array() },
      { path: 'large', data: seededBytes(MIB) },
    ]
    const key = await (await joinedLeaf(gateway)).putFiles(files, options)
    const stored = gateway.cache.entries().map((it) => it.key)
    expect(stored.length).toBeLessThan(8)
    const read = (blob, start, end) => gateway.get(blob, { start, end })
    expect((await blobsOfFolder(storageKey(key), read)).sort()).toEqual(stored.sort())

    const reader = await joinedLeaf(gateway)
    expect(digests(await getAll(reader, key))).toEqual(digests(files))
    const { key: one } = (await reader.list(key))[87]
    const stranger = await joinedLeaf(gateway)
    expect(await stranger.get(one, { start: 1000, end: -1 })).toEqual(files[87].data.slice(1000, -1))
    expect(stranger.status().cache.used).toBeLessThan(0.6 * MIB)
    expect(await stranger.stat(one)).toMatchObject({ kind: 'blob', size: 3000 })
  })

  test('a second implementation reads what was put, and the fixture opens', async () => {
    const peer = await startLeaf()
    const files = [...many(70, 5), { path: 'large.txt', data: seededBytes(70_000) }]
    expect(digests(await readFolder(await peer.putFiles(files, options), peer.get))).toEqual(digests(files))

    const fixture = JSON.parse(readFileSync(new URL('fixtures/format-1.json', import.meta.url), 'utf8'))
    const { key, blobs } = options.encrypt ? fixture.encrypted : fixture.plain
    const fresh = await startLeaf()
    for (const blob of blobs) await fresh.put(Buffer.from(blob, 'base64'))
    expect(digests(await getAll(fresh, key))).toEqual(digests(many(65, 5)))
  })

  test('a pinned folder is read offline after a restart', async () => {
    const gateway = await startGateway()
    const files = [...many(100), { path: 'large', data: seededBytes(MIB) }]
    const key = await (await joinedLeaf(gateway)).putFiles(files, options)
    const storage = tempDir()
    const first = await joinedLeaf(gateway, { storage })
    await first.pin(storageKey(key))
    await first.stop()
    const second = await startLeaf([], { storage })
    expect(digests(await getAll(second, key))).toEqual(digests(files))
    await second.unpin(key)
    expect(pinnedKeys(second)).toEqual([])
    await second.forget(key)
    expect(second.cache.entries()).toEqual([])
  })
})

test('equal files are stored once, and a folder with one file changed shares the rest', async () => {
  const peer = await startLeaf()
  const [large, small] = [seededBytes(MIB), seededBytes(60_000)]
  const copies = many(100).flatMap(({ path }, i) => ({ path, data: i < 4 ? large : small }))
  const listed = await peer.list(await peer.putFiles(copies))
  expect(new Set(listed.map((it) => it.key)).size).toBe(2)
  expect(listed[0].key).toBe(await peer.put(large))
  expect(peer.status().cache.used).toBeLessThan(1.1 * MIB)

  const files = many(1000, 16_000)
  expect(await peer.putFiles(files.toReversed())).toBe(await peer.putFiles(files))
  const before = peer.status().cache.used
  await peer.putFiles(files.with(3, { ...files[3], data: 'changed' }))
  expect(peer.status().cache.used - before).toBeLessThan(4.2 * MIB)
})

test('the key of one encrypted file opens neither its neighbours nor the listing', async () => {
  const peer = await startLeaf()
  const key = await peer.putFiles(many(70), { encrypt: true })
  const [mine, other] = await peer.list(key)
  await expect(peer.get(withSecret(other.key.slice(0, -57), secretIn(mine.key)))).rejects.toThrow(
    /does not open/,
  )
  await expect(peer.list(withSecret(storageKey(key), secretIn(mine.key)))).rejects.toThrow(/does not open/)
  await expect(peer.list(storageKey(key))).rejects.toEqual(failure('INVALID_KEY', /it is encrypted/))
  const plain = await peer.putFiles(many(1))
  await expect(peer.list(withSecret(plain, secretIn(key)))).rejects.toThrow(/does not open/)
})

test('the key of one plain packed file opens none of its neighbours', async () => {
  const peer = await startLeaf()
  const files = many(65, 40)
  const [mine, other] = await peer.list(await peer.putFiles(files))
  expect(await peer.get(mine.key)).toEqual(files[0].data)
  const pack = Buffer.from(await peer.get(storageKey(mine.key)))
  expect(files.filter(({ data }) => pack.includes(data))).toEqual([])
  expect(pack).toEqual(makePack(files.map(({ data }) => data)))
  const borrowed = extend(other.key.slice(0, -56), secretIn(mine.key))
  await expect(peer.get(borrowed)).rejects.toEqual(failure('INVALID_KEY', /does not open/))
})

test('a blocked file is not served over HTTP out of a pack', async () => {
  const gateway = await startGateway()
  const files = many(65, 40)
  const folder = await gateway.putFiles(files)
  const [blocked, other] = await gateway.list(folder)
  await gateway.block(await gateway.put(files[0].data))
  const paths = [blocked.key, `${folder}/${blocked.path}`, other.key, `${folder}/${other.path}`]
  const responses = await Promise.all(paths.map((it) => fetch(`${gateway.url}/files/${it}`)))
  expect(responses.map((it) => it.status)).toEqual([410, 410, 200, 200])
  expect(await responses[2].arrayBuffer()).toEqual(files[1].data.buffer)
})

test('encrypt that is named and has no value is refused, as is an unknown option, and nothing is stored', async () => {
  const peer = await startLeaf()
  for (const options of [{ encrypt: undefined }, { encrypt: null }, { encrypt: '' }, { password: 'x' }]) {
    const refusal = failure('INVALID_ARGUMENT', /"(encrypt|password)"/)
    await expect(peer.put('x', options)).rejects.toEqual(refusal)
    await expect(peer.putFiles(many(1), options)).rejects.toEqual(refusal)
  }
  expect(peer.cache.entries()).toEqual([])
  const [blob, folder] = [await peer.put('x'), await peer.putFiles([])]
  for (const [name, key] of Object.entries({
    get: blob,
    stream: blob,
    stat: blob,
    url: blob,
    list: folder,
  })) {
    await expect(async () => peer[name](key, { password: undefined })).rejects.toThrow(/not a known option/)
  }
})

test('reading packed files in order reads ahead, and reading one does not', async () => {
  const gateway = await startGateway()
  const key = await gateway.putFiles(many(300, 30_000))
  const reader = await joinedLeaf(gateway)
  const listed = await reader.list(key)
  await reader.get(listed[0].key)
  expect(reader.status().cache.used).toBeLessThan(0.3 * MIB)
  for (const { key } of listed.slice(0, 20)) await reader.get(key)
  await vi.waitFor(() => expect(reader.status().cache.used).toBeGreaterThan(2.5 * MIB), 10_000)
})

test('a read that gives up leaves another of the same chunk waiting, and a slice past the end is refused', async () => {
  const gateway = await startGateway()
  const [a, b] = await gateway.list(await gateway.putFiles(many(70)))
  const proxy = await startProxy(gateway)
  const reader = await joinedLeaf(proxy)
  proxy.stall()
  const [impatient, patient] = [reader.get(a.key, { timeoutMs: 50 }), reader.get(b.key)]
  await expect(impatient).rejects.toEqual(failure('TIMEOUT'))
  proxy.resume()
  expect(await patient).toEqual(seededBytes(3000, 1))
  const beyond = extend(`${storageKey(a.key)}p`, Buffer.from('00040000000010', 'hex'))
  await expect(reader.get(beyond)).rejects.toEqual(failure('INVALID_KEY', /more bytes/))
})

test('each reason to keep a blob ends alone, and a pin that fails protects nothing', async () => {
  const gateway = await startGateway()
  const file = (name) => ({ path: name, data: name })
  const [ab, bc] = [
    await gateway.putFiles(['a', 'b'].map(file)),
    await gateway.putFiles(['b', 'c'].map(file)),
  ]
  const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((it) => gateway.put(it)))
  const peer = await joinedLeaf(gateway)
  const kept = () => [a, b, c].map((it) => pinnedKeys(peer).includes(it))
  for (const key of [a, ab, bc, c]) await peer.pin(key)
  await peer.unpin(b)
  await peer.unpin(ab)
  expect(kept()).toEqual([true, true, true])
  await peer.forget(bc)
  expect(kept()).toEqual([true, false, true])
  for (const key of [a, c]) await peer.unpin(key)

  const [x, y] = await gateway.list(await gateway.putFiles(many(70)))
  for (const { key } of [x, y]) await peer.pin(key)
  await peer.unpin(x.key)
  expect(pinnedKeys(peer)).toEqual([storageKey(y.key)])
  await peer.unpin(y.key)

  await gateway.forget(b)
  await expect(peer.pin(ab)).rejects.toEqual(failure('NOT_FOUND'))
  expect(pinnedKeys(peer)).toEqual([])
})

describe('paths', () => {
  const BAD = [
    ['../x'],
    ['a/../../x'],
    ['/etc/x'],
    ['a\\..\\x'],
    ['C:/x'],
    ['a//b'],
    ['a/'],
    ['.'],
    ['a\0'],
    ['x'.repeat(4097)],
    ['a', 'a'],
    ['a', 'a.txt', 'a/b'],
  ]

  test.each(BAD.map((paths) => [paths.join().slice(0, 20), paths]))(
    '%j is neither put nor listed',
    async (_, paths) => {
      const peer = await startLeaf()
      await expect(peer.putFiles(paths.map((path) => ({ path, data: 'x' })))).rejects.toEqual(
        failure('INVALID_ARGUMENT', /the path/),
      )
      expect(peer.cache.entries()).toEqual([])
      const forged = await putForgedFolder(
        peer,
        paths.map((path) => ({ path })),
      )
      await expect(peer.list(forged)).rejects.toEqual(failure('INVALID_KEY', /the path/))
    },
  )

  test('an index that is damaged, or of a later format, is refused', async () => {
    const peer = await startLeaf()
    const blobs = [await peer.put('x')]
    const list = async (index) => peer.list(extend('s1f', hashIn(await peer.put(index))))
    const good = makeIndex(blobs, [{ path: 'a', size: 1 }])
    expect(await list(good)).toEqual([{ path: 'a', type: 'text/plain', size: 1, key: blobs[0] }])
    const rows = [
      [{ path: 'a', blob: 1 }],
      [{ path: 'a', type: 'a/b\r\nx: y' }],
      [{ path: 'b' }, { path: 'a' }],
      [{ path: 'a', offset: 0, size: 2 ** 24 }],
    ]
    for (const bad of [
      ...rows.map((it) => makeIndex(blobs, it)),
      good.subarray(0, -1),
      good.subarray(0, 20),
      '',
    ]) {
      await expect(list(bad)).rejects.toEqual(failure('INVALID_KEY', /cannot be read as a folder/))
    }
    await expect(list(good.with(0, 2))).rejects.toThrow(/newer version/)
  })

  test('what is not a file, or has no proper type, is refused with advice', async () => {
    const peer = await startLeaf()
    for (const bad of [
      undefined,
      7,
      {},
      [new Blob(['x'])],
      [{ path: 'a' }],
      seededBytes(3),
      { path: 'a', data: {} },
      { path: 'a', data: '', type: 'png' },
    ]) {
      await expect(peer.putFiles(bad)).rejects.toEqual(failure('INVALID_ARGUMENT'))
    }
    expect(await peer.list(await peer.putFiles([]))).toEqual([])
  })
})

test('Files keep the tree that a picker or a drop library gave them, less its dot-names', async () => {
  const [peer, warn] = [await startLeaf(), captureWarnings()]
  const file = (name, added) => Object.assign(new File(['x'], name), added)
  class ElectronFile extends File {
    get path() {
      return `/home/ann/${this.name}`
    }
  }
  const files = [
    file('a', { path: '/dropped/in/a' }),
    file('b', { path: './b', relativePath: './b' }),
    file('c', { webkitRelativePath: 'picked/c' }),
    new ElectronFile(['x'], 'd'),
    file('.chosen'),
    file('config', { path: '/dropped/.git/config' }),
    file('.env', { webkitRelativePath: 'picked/.env' }),
    file('author', { webkitRelativePath: 'seedmesh-store/records/author' }),
  ]
  const shown = ['.chosen', 'b', 'd', 'dropped/in/a', 'picked/c']
  expect(await pathsOf(peer, files)).toEqual(shown)
  expect(warn.mock.calls.join()).toMatch('Left out dropped/.git, picked/.env.')
  expect(await pathsOf(peer, files, { all: true })).toEqual(
    [...shown, 'dropped/.git/config', 'picked/.env'].sort(),
  )
})

test('over HTTP a name is found in either Unicode form, unless that is ambiguous', async () => {
  const gateway = await startGateway()
  const paths = ['cafe\u0301/a', 'th\u00e9', 'e\u0301', '\u00e9', 'e\u0301\u00e9', '\u00e9e\u0301']
  const folder = await gateway.putFiles(paths.map((path) => ({ path, data: path })))
  const get = async (path) => {
    const response = await fetch(`${gateway.url}/files/${folder}/${path}`)
    return response.ok ? response.text() : response.status
  }
  expect(await Promise.all(paths.map(get))).toEqual(paths)
  expect(await Promise.all(['caf\u00e9/a', 'the\u0301', '\u00e9\u00e9'].map(get))).toEqual([
    paths[0],
    paths[1],
    404,
  ])
})

describe('from disk', () => {
  function makeTree() {
    const root = join(tempDir(), 'site')
    mkdirSync(join(root, 'css/empty'), { recursive: true })
    writeFileSync(join(root, 'index.html'), 'page')
    writeFileSync(join(root, 'css/main.css'), 'style')
    return root
  }

  test('a directory gives its contents, a list gives its members, and links and pipes are left out', async () => {
    const [peer, root] = [await startLeaf(), makeTree()]
    symlinkSync('index.html', join(root, 'link\u001b'))
    execFileSync('mkfifo', [join(root, 'pipe')])
    const warn = captureWarnings()
    expect(await pathsOf(peer, root)).toEqual(['css/main.css', 'index.html'])
    expect(warn.mock.calls.join()).toMatch(/Left out \S*link\?, \S*pipe\. Symbolic links/)
    expect(await pathsOf(peer, join(root, 'index.html'))).toEqual(['index.html'])
    expect(await pathsOf(peer, [join(root, 'css/'), join(root, 'link\u001b')])).toEqual([
      'css/main.css',
      'link\u001b',
    ])
    await expect(peer.putFiles(join(root, 'absent'))).rejects.toThrow(/Cannot read .*absent: no such file/)
  })

  test('dot-names are left out unless asked for, and a store always is', async () => {
    const [peer, root, warn] = [await startLeaf(), makeTree(), captureWarnings()]
    for (const name of ['.git', '.well-known']) mkdirSync(join(root, name))
    const hidden = ['.env', '.git/config', '.well-known/.draft', 'css/.DS_Store']
    for (const path of [...hidden, '.well-known/id', 'css/format', 'css/author'])
      writeFileSync(join(root, path), 'x')
    await (await startLeaf([], { storage: join(root, 'data') })).stop()
    cpSync(join(root, 'data/seedmesh-store'), join(root, 'backup'), { recursive: true })
    writeFileSync(join(root, 'data/author'), `${await peer.exportAuthor()}\n`)

    const shown = ['.well-known/id', 'css/author', 'css/format', 'css/main.css', 'index.html']
    expect(await pathsOf(peer, root)).toEqual(shown)
    expect(warn.mock.calls.flat().sort()).toEqual([
      expect.stringMatching(/Left out \S*\.env, \S*\.git, \S*\.draft, \S*\.DS_Store\. .*all: true.*--all/),
      expect.stringMatching(/Left out \S*backup, \S*author, \S*seedmesh-store\. .*private keys/),
    ])
    expect(await pathsOf(peer, root, { all: true })).toEqual([...shown, ...hidden].sort())
    expect(await pathsOf(peer, [join(root, '.env'), join(root, '.git')])).toEqual(['.env', '.git/config'])
    symlinkSync('data/seedmesh-store/records', join(root, 'link'))
    for (const path of ['backup', 'data/seedmesh-store', 'link', 'link/author']) {
      await expect(peer.putFiles(join(root, path), { all: true })).rejects.toThrow(/belongs to a store/)
    }
    await expect(peer.putFiles(root, { all: 'no' })).rejects.toEqual(failure('INVALID_ARGUMENT'))
  })

  test.skipIf(process.platform !== 'linux').each(['file', 'directory'])(
    'a %s whose name is Latin-1 is named as the cause',
    async (kind) => {
      const [peer, root] = [await startLeaf(), makeTree()]
      const path = Buffer.from(join(root, 'café'), 'latin1')
      if (kind === 'file') writeFileSync(path, 'x')
      else mkdirSync(path)
      await expect(peer.putFiles(root)).rejects.toEqual(
        failure('INVALID_ARGUMENT', /site.caf\ufffd is not UTF-8/),
      )
    },
  )

  test('a file that changes during the put fails it', async () => {
    const [peer, root] = [await startLeaf(), makeTree()]
    async function* given() {
      yield root
      appendFileSync(join(root, 'index.html'), 'more')
    }
    await expect(peer.putFiles(given())).rejects.toThrow(/index.html changed while it was being read/)
  })
})
