import { expect, test, vi } from 'vitest'
import { startLeafEngine } from '#core/leaf.ts'
import { DESCRIBE } from '#core/mirror/protocol.ts'
import { readSettings } from '#core/settings.ts'
import { nodePlatform } from '../../src/platform.ts'
import { defer, seededBytes, startGateway } from '../support/index.ts'
import { startOrigin } from './origin.ts'

const MIB = 2 ** 20

/** `describe` asks the gateway as a leaf that checks nothing itself would. */
async function mirror(files, options = {}) {
  const origin = await startOrigin(files)
  const gateway = await startGateway({ mirror: `${origin.url}/videos`, ...options })
  const leaf = await startLeafEngine(nodePlatform({}), readSettings({ gateways: gateway.url }))
  defer(() => leaf.stop())
  await leaf.gateways.whenJoined(leaf.context.stopping)
  const describe = (url, options = {}) =>
    leaf.wire.request(gateway.id, DESCRIBE, { url: url.startsWith('/') ? origin.url + url : url }, options)
  return { origin, gateway, describe }
}

test.each([0, 65_536, 65_537, 524_288, 600_000])(
  'a file of %d bytes is fetched once, and has the key that put gives',
  async (size) => {
    const body = seededBytes(size)
    const { origin, gateway, describe } = await mirror({ '/videos/a': { body } })
    const answers = [
      ...(await Promise.all([describe('/videos/a'), describe('/videos/a')])),
      await describe('/videos/a#t'),
    ]
    expect(origin.pathsBy('gateway')).toEqual(['/videos/a'])
    expect((await gateway.remotePins()).pins).toEqual([])
    const key = await gateway.put(body)
    for (const answer of answers) expect(answer).toMatchObject({ key, size })
  },
)

test('a blocked file is not shared', async () => {
  const { gateway, describe } = await mirror({ '/videos/a': { body: 'a' } })
  await gateway.block((await describe('/videos/a')).key)
  expect((await describe('/videos/a')).key).toBe('')
})

test('nothing outside the prefix is fetched, by an odd path or by a redirect', async () => {
  const other = await startOrigin({ '/videos/a': { body: 'other' } })
  const to = (location) => ({ status: 302, headers: { location } })
  const { origin, describe } = await mirror({
    '/videos/a': { body: 'public' },
    '/videos/inside': to('a'),
    '/videos/up': to('../secret'),
    '/videos/encoded': to('..%2fsecret'),
    '/videos/away': to(`${other.url}/videos/a`),
    '/videos/loop': to('loop'),
  })
  const { host } = new URL(origin.url)
  const paths = [
    '../secret',
    '%2e%2e/secret',
    '..%2fsecret',
    '..%5Csecret',
    '..\\secret',
    '..;/secret',
    '%252e%252e/secret',
    '%c0%ae%c0%ae/secret',
    '%ef%bc%8e%ef%bc%8e/secret',
    'a%00',
  ]
  for (const url of [
    ...paths.map((it) => `/videos/${it}`),
    '/videos-private/a',
    '/secret?/videos/',
    `http://user:password@${host}/videos/a`,
    `http://${host}@${new URL(other.url).host}/videos/a`,
    `${other.url}/videos/a`,
    'not a URL',
  ])
    await expect(describe(url), url).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect(origin.requests).toEqual([])

  for (const name of ['up', 'encoded', 'away', 'loop'])
    expect((await describe(`/videos/${name}`)).key).toBe('')
  expect(await describe('/videos/inside')).toMatchObject({ size: 6, url: `${origin.url}/videos/a` })
  expect(origin.requests.filter((it) => it.path.includes('secret'))).toEqual([])
  expect(other.requests).toEqual([])
})

test('what is private, personal or of unknown age is not shared, and the log says why', async () => {
  const fresh = { 'cache-control': 'max-age=600' }
  const cases = [
    { 'cache-control': 'Private, max-age=600' },
    { 'cache-control': 'no-store' },
    { ...fresh, 'set-cookie': 'session=1' },
    { ...fresh, vary: 'Accept-Encoding, Cookie' },
    { ...fresh, vary: '*' },
    {},
  ]
  const files = Object.fromEntries(
    cases.map((headers, i) => [`/videos/${i}?token=hush`, { body: 'x', headers }]),
  )
  const { origin, gateway, describe } = await mirror(files)
  const paths = [...Object.keys(files), '/videos/missing']
  for (const path of [...paths, ...Object.keys(files)])
    expect([path, (await describe(path)).key]).toEqual([path, ''])
  expect(origin.pathsBy('gateway')).toEqual(paths)
  expect(gateway.logs.filter((it) => it.level === 'warn' && it.url)).toMatchObject([
    { reason: expect.stringMatching(/Cache-Control/) },
  ])
  expect(JSON.stringify(gateway.logs)).not.toContain('hush')
})

test('a stale file is confirmed with its server, and a changed one gets its new key', async () => {
  const version = (body) => ({
    body,
    headers: { 'cache-control': 'max-age=60', age: '60', etag: `"${body}"` },
  })
  const { origin, gateway, describe } = await mirror({ '/videos/a': version('old') })
  const keys = [(await describe('/videos/a')).key, (await describe('/videos/a')).key]
  origin.files['/videos/a'] = version('new')
  keys.push((await describe('/videos/a')).key)
  expect(keys).toEqual(await Promise.all(['old', 'old', 'new'].map((it) => gateway.put(it))))
  expect(origin.requests.map((it) => it.headers['if-none-match'])).toEqual([undefined, '"old"', '"old"'])
})

test("fetches are bounded in size and number, and count against the asker's limits", async () => {
  const headers = { 'cache-control': 'max-age=600' }
  const large = {
    '/videos/large': (response) => response.writeHead(200, headers).end(new Uint8Array(33 * MIB)),
  }
  const hung = Array.from({ length: 9 }, (_, i) => `/videos/hung${i}`)
  const { origin, describe } = await mirror({
    ...large,
    ...Object.fromEntries(hung.map((it) => [it, () => {}])),
  })
  expect((await describe('/videos/large')).key).toBe('')
  for (const path of hung.slice(1)) describe(path).catch(() => {})
  await vi.waitFor(() => expect(origin.requests).toHaveLength(9), 10_000)
  await expect(describe(hung[0], { failIfBusy: true })).rejects.toMatchObject({ code: 'RATE_LIMITED' })

  const limited = await mirror(large, { limits: { uploadBytesPerSecondPerPeer: '10KiB' } })
  await expect(limited.describe('/videos/large', { failIfBusy: true })).rejects.toThrow(/upload rate/)
})

test.each([
  'cdn.example',
  'ftp://cdn.example/',
  'https://me:hush@cdn.example/',
  'https://cdn.example/?a',
  'https://*.example/',
])('the prefix %s is refused', async (mirror) => {
  await expect(startGateway({ mirror })).rejects.toThrow(
    /^mirror takes the start of an HTTP or HTTPS URL(?!.*hush)/,
  )
})
