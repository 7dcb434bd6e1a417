import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { proxyRule } from '../../src/transport/proxy.ts'
import { defer, joinedLeaf, makeCertificate, runCommand, startGateway, startLeaf } from '../support/index.ts'

/** An HTTP proxy, which alone knows where gateway.test is. Without a `port` it never answers. */
async function startHttpProxy(port) {
  const asked = []
  const server = createServer().on('connect', ({ url, headers }, client) => {
    asked.push(url)
    client.on('error', () => {})
    defer(() => client.destroy())
    if (!port) return
    if (headers['proxy-authorization'] !== `Basic ${btoa('ann:p@ss')}`)
      return client.end('HTTP/1.1 407 No\r\n\r\n')
    client.write('HTTP/1.1 200 OK\r\n\r\n')
    client.pipe(connect(port, '127.0.0.1').on('error', () => client.destroy())).pipe(client)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => server.close())
  const host = `127.0.0.1:${server.address().port}`
  return { asked, host, url: `http://ann:p%40ss@${host}` }
}

const UNSET = { http_proxy: '', https_proxy: '', no_proxy: '', NO_PROXY: '' }

test('the command reaches a gateway through HTTP_PROXY, and says when the proxy refuses', async () => {
  const gateway = await startGateway({ allowOrigin: 'http://gateway.test' })
  const proxy = await startHttpProxy(gateway.port)
  const put = (HTTP_PROXY) =>
    runCommand(['put', '-', '-g', 'gateway.test'], { input: 'hi', env: { ...UNSET, HTTP_PROXY } })
  const [good, bad] = await Promise.all([put(proxy.url), put(proxy.host)])
  expect(await gateway.get(good.stdout.trim())).toHaveLength(2)
  expect(proxy.asked).toContain('gateway.test:4001')
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringContaining('wants a user name and password') })
})

test('through HTTPS_PROXY a put arrives, and the certificate is still checked against the name', async ({
  skip,
}) => {
  skip(...lacks('openssl'))
  const { files } = makeCertificate()
  const gateway = await startGateway({ ...files, allowOrigin: 'https://secure.test' })
  const proxy = await startHttpProxy(gateway.port)
  const env = { ...UNSET, HTTPS_PROXY: proxy.url, NODE_EXTRA_CA_CERTS: files.tlsCert }
  const put = (host) => runCommand(['put', '-', '-g', `https://${host}`], { input: 'hi', env })
  const [good, bad] = await Promise.all([put('secure.test'), put('gateway.test')])
  expect(await gateway.get(good.stdout.trim())).toHaveLength(2)
  expect(bad.stderr).toContain("Host: gateway.test. is not in the cert's altnames")
  expect(proxy.asked).toContain('gateway.test:443')
})

test('a proxy that never answers does not keep the command from ending', async () => {
  const env = { ...UNSET, HTTP_PROXY: (await startHttpProxy()).url }
  const args = ['put', '-', '-g', 'gateway.test', '--timeout', '0.5']
  expect(await runCommand(args, { input: 'hi', env })).toMatchObject({ code: 1 })
})

test('a peer takes a proxy as an option', async () => {
  const gateway = await startGateway({ allowOrigin: 'http://gateway.test' })
  const leaf = await joinedLeaf('gateway.test', { proxy: (await startHttpProxy(gateway.port)).url })
  expect(await gateway.get(await leaf.put('hi'))).toHaveLength(2)
  await expect(startLeaf([], { proxy: 'socks5://ann:secret@a.test' })).rejects.toThrow(
    /^proxy must be(?!.*secret)/,
  )
})

test.each([
  ['ws://a.test', '', 'plain:1'],
  ['wss://a.test', '', 'secure:2'],
  ['ws://localhost:4001', '', undefined],
  ['ws://[::1]', '', undefined],
  ['ws://a.test', '*', undefined],
  ['ws://b.a.test', 'x.test, .A.test', undefined],
  ['ws://a.test', '*.a.test', undefined],
  ['ws://ba.test', 'a.test', 'plain:1'],
  ['wss://a.test', 'a.test:443', undefined],
  ['ws://a.test:4001', 'a.test:443', 'plain:1'],
  ['ws://10.1.2.3', '10.0.0.0/8', undefined],
  ['ws://11.1.2.3', '10.0.0.0/8,2.3,11.0.0.0/x', 'plain:1'],
  ['ws://[fd00::1]:4001', 'fd00::1', undefined],
  ['ws://[fd00::1]:4001', '[fd00::1]:4001', undefined],
])('%s with NO_PROXY=%s goes through %s', (url, NO_PROXY, host) => {
  const env = { HTTP_PROXY: 'other:9', http_proxy: 'plain:1', HTTPS_PROXY: 'http://secure:2/', NO_PROXY }
  expect(proxyRule(true, env)(new URL(url))?.host).toBe(host)
})

test("the library reads the variables only where Node's own switch is on", () => {
  const through = (option, more) =>
    proxyRule(option, { HTTP_PROXY: 'plain:1', ...more })(new URL('ws://a.test'))?.host
  const on = { NODE_USE_ENV_PROXY: '1' }
  expect([
    through(),
    through(undefined, on),
    through(undefined, { NODE_OPTIONS: '--use-env-proxy' }),
    through(false, on),
  ]).toEqual([undefined, 'plain:1', 'plain:1', undefined])
})
