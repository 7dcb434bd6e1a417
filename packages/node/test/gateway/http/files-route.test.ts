import { once } from 'node:events'
import { get } from 'node:http'
import { expect, test, vi } from 'vitest'
import { signToken, storageKey } from '../../../src/index.ts'
import { putForgedFolder } from '../../files/reference.ts'
import { defer, digest, joinedLeaf, request, seededBytes, startGateway } from '../../support/index.ts'

const MIB = 2 ** 20
const fetchFile = (gateway, path, headers = {}, method = 'GET') =>
  request(`http://127.0.0.1:${gateway.port}/files/${path}`, { headers, method })

test('a blob is served whole, by HEAD, and by each kind of range', async () => {
  const gateway = await startGateway()
  const data = seededBytes(600_000)
  const key = await gateway.put(data)
  const headers = {
    etag: `"${key}"`,
    'cache-control': 'private, max-age=31536000, immutable',
    'content-length': '600000',
    'content-type': 'application/octet-stream',
    'accept-ranges': 'bytes',
  }
  expect(await fetchFile(gateway, key, {}, 'HEAD')).toMatchObject({ status: 200, headers, text: '' })
  expect((await fetchFile(gateway, `${key}/film.mp4`, {}, 'HEAD')).headers['content-type']).toBe('video/mp4')
  const cases = [
    [{}, 200, 0, 600_000],
    [{ range: 'bytes=0-0' }, 206, 0, 1],
    [{ range: 'bytes=262143-262144', 'if-range': headers.etag }, 206, 262_143, 262_145],
    [{ range: 'bytes=599990-' }, 206, 599_990, 600_000],
    [{ range: 'bytes=5-99999999999999999999' }, 206, 5, 600_000],
    [{ range: 'bytes=-7' }, 206, 599_993, 600_000],
    [{ range: 'bytes=-700000' }, 206, 0, 600_000],
    [{ range: 'bytes=600000-' }, 416, 0, 0],
    [{ range: 'bytes=-0' }, 416, 0, 0],
    [{ range: 'bytes=9-1' }, 200, 0, 600_000],
    [{ range: 'bytes=0-1,5-6' }, 200, 0, 600_000],
    [{ range: 'bytes=0-1', 'if-range': '"another"' }, 200, 0, 600_000],
    [{ 'if-none-match': `"x", W/${headers.etag}` }, 304, 0, 0],
  ]
  for (const [asked, status, start, end] of cases) {
    const got = await fetchFile(gateway, key, asked)
    const range = { 206: `bytes ${start}-${end - 1}/600000`, 416: 'bytes */600000' }[status]
    expect([asked, got.status, got.headers['content-range'], digest(got.bytes)]).toEqual([
      asked,
      status,
      range,
      digest(data.slice(start, end)),
    ])
  }
  expect(await fetchFile(gateway, await gateway.put(''))).toMatchObject({ status: 200, text: '' })
})

test("a folder's files are served by path and by their own keys, fetched from a leaf, and none can run", async () => {
  const gateway = await startGateway()
  const holder = await joinedLeaf(gateway)
  const small = Array.from({ length: 70 }, (_, i) => ({ path: `n/${i}`, data: `note ${i}` }))
  const named = ['é ?#%.txt', 'page.html', 'image.svg', 'code.js'].map((path) => ({ path, data: path }))
  const key = await holder.putFiles([
    ...small,
    ...named,
    { path: 'parts', data: '', type: 'multipart/x-mixed-replace' },
  ])
  await gateway.forget(key)
  expect(gateway.cache.entries()).toEqual([])
  const listed = await holder.list(key)
  await vi.waitFor(
    async () => expect(JSON.parse((await fetchFile(gateway, `${key}/`)).text)).toEqual(listed),
    10_000,
  )

  const types = []
  for (const path of [...named.map((it) => it.path), 'parts']) {
    const { text, headers } = await fetchFile(gateway, `${key}/${encodeURIComponent(path)}?query`)
    expect(text).toBe(path === 'parts' ? '' : path)
    expect(headers).toMatchObject({
      'content-security-policy': expect.stringMatching(/^sandbox; default-src 'none'/),
      'x-content-type-options': 'nosniff',
    })
    types.push(headers['content-type'].split(';')[0])
  }
  expect(types).toEqual(['text/plain', 'text/html', 'image/svg+xml', 'text/plain', 'text/plain'])
  expect(
    (await fetchFile(gateway, listed.find((it) => it.path === 'n/7').key, { range: 'bytes=5-' })).text,
  ).toBe('7')
  expect((await fetchFile(gateway, `${key}/n`)).status).toBe(404)
})

test('what cannot be served has its status, and a secret is neither used, repeated nor logged', async () => {
  const gateway = await startGateway()
  const secret = await gateway.put('private', { encrypt: true })
  const folder = await gateway.putFiles({ path: 'a', data: 'private' }, { encrypt: true })
  const lost = await gateway.put('lost')
  await gateway.forget(lost)
  const doc = await gateway.createDoc()
  const forged = await putForgedFolder(gateway, [{ path: 'a', type: 'a/b\r\nset-cookie: x' }])
  for (const path of [
    secret,
    `${folder}/a`,
    storageKey(folder),
    secret.slice(0, -1),
    doc.key,
    '',
    '%ff',
    `${forged}/a`,
    lost,
  ]) {
    const { status, text, headers } = await fetchFile(gateway, path)
    expect([path, status, headers['cache-control']]).toEqual([path, path === lost ? 404 : 400, 'no-store'])
    for (const key of [secret, folder])
      expect(text + JSON.stringify(gateway.logs)).not.toContain(key.slice(-50, -20))
  }
  expect((await fetchFile(gateway, secret)).text).toMatch(/carries a secret/)
  expect((await fetchFile(gateway, lost, {}, 'PUT')).status).toBe(405)
})

test('a blocked blob, packed file or folder gives 410, even to a client that has it', async () => {
  const gateway = await startGateway()
  const files = (name) => Array.from({ length: 70 }, (_, i) => ({ path: `${i}`, data: name + i }))
  const [blob, folder, other] = [
    await gateway.put('x'),
    await gateway.putFiles(files('a')),
    await gateway.putFiles(files('b')),
  ]
  const [{ key: packed }] = await gateway.list(other)
  for (const options of [undefined, { withFiles: 'yes' }])
    await expect(gateway.block(folder, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  for (const [key, path] of [
    [blob, blob],
    [folder, `${folder}/1`],
    [packed, `${other}/0`],
  ]) {
    const { status, headers } = await fetchFile(gateway, path)
    await gateway.block(key, { withFiles: false })
    expect([status, (await fetchFile(gateway, path, { 'if-none-match': headers.etag })).status]).toEqual([
      200, 410,
    ])
  }
  await gateway.unblock(folder)
  expect((await fetchFile(gateway, folder)).status).toBe(404)
})

test('a closed gateway wants a bearer token, and keeps its answers out of shared caches', async () => {
  const tokenSecret = 'a secret of thirty-two bytes or more'
  const gateway = await startGateway({ tokenSecret })
  const key = await gateway.put('for members')
  for (const headers of [{}, { authorization: 'Bearer wrong' }]) {
    expect(await fetchFile(gateway, key, headers)).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
    })
  }
  const authorization = `Bearer ${await signToken(tokenSecret, { user: 'ann', access: 'read' })}`
  expect(await fetchFile(gateway, key, { authorization })).toMatchObject({
    text: 'for members',
    headers: { 'cache-control': expect.stringMatching(/^private/) },
  })
  expect(await fetchFile(gateway, key, {}, 'OPTIONS')).toMatchObject({
    status: 204,
    headers: { 'access-control-allow-headers': expect.stringMatching(/authorization/) },
  })
})

test.each([
  [{}, [200, 403]],
  [{ trustProxy: 'loopback' }, [200, 403]],
  [{ serveFiles: true }, [200, 200]],
  [{ serveFiles: false }, [403, 403]],
  [{ publicAddress: 'https://example.com', host: '127.0.0.1', quota: '1GB' }, [403, 403]],
])('with %j, this machine and a client behind a proxy get %j', async (options, statuses) => {
  const gateway = await startGateway(options)
  const key = await gateway.put('x')
  const answers = [
    await fetchFile(gateway, key),
    await fetchFile(gateway, key, { 'x-forwarded-for': '192.0.2.7' }),
  ]
  expect(answers.map((it) => it.status)).toEqual(statuses)
})

test.each([{ requestsPerAddress: 1 }, { bytesInFlightPerAddress: '12MiB' }])(
  'a download counts against %j until its reader leaves',
  async (limits) => {
    const gateway = await startGateway({ limits })
    // More than the sockets' buffers take, so the first response stays open only if it is streamed.
    const key = await gateway.put(new Uint8Array(40 * MIB))
    const unread = get(`${gateway.url}/files/${key}`, { agent: false })
    defer(() => unread.destroy())
    await once(unread, 'response')
    expect(await fetchFile(gateway, key, {}, 'HEAD')).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
    })
    unread.destroy()
    await vi.waitFor(async () => expect((await fetchFile(gateway, key, {}, 'HEAD')).status).toBe(200), 10_000)
  },
)
