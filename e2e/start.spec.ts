// `/seedmesh.mjs`, as a gateway serves it. No test here intercepts requests, which would switch the browser's cache off.
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import { expect, test } from './support/fixtures.ts'

/** Stands in front of a gateway. It notes each path, and `front.answer(path, response)` may answer in its place. */
async function startFront(gateway, defer) {
  const front = { paths: [], answer: () => false }
  const sockets = new Set()
  const server = createServer((from, response) => {
    const { url: path, method, headers } = from
    front.paths.push(path)
    if (front.answer(path, response.setHeader('access-control-allow-origin', '*'))) return
    const pass = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))
    from.pipe(
      request({ host: '127.0.0.1', port: gateway.port, path, method, headers }, pass).on('error', () => {}),
    )
  })
  server.on('connection', (socket) => sockets.add(socket))
  server.on('upgrade', ({ url, headers }, socket) => {
    const far = connect(gateway.port, '127.0.0.1').on('error', () => {})
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
    far.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`)
    socket
      .on('error', () => {})
      .on('close', () => far.destroy())
      .pipe(far)
      .pipe(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  return Object.assign(front, { url: `http://127.0.0.1:${server.address().port}` })
}

const startPeer = (page, { url }, options = {}, query = '') =>
  page.evaluate(
    async ([url, options, query]) => {
      const { createPeer } = await import(`${url}/seedmesh.mjs${query}`)
      window.peer = await createPeer({ gateways: url, ...options })
      peer.on('error', () => {})
    },
    [url, options, query],
  )
const online = (page) => page.waitForFunction(() => peer.status().online)
const failureOfCreateDoc = (page) =>
  page.evaluate(() =>
    peer.createDoc().then(
      () => 'none',
      (it) => `${it.code}: ${it.message}`,
    ),
  )
const refuse = (response, status) => response.writeHead(status).end()
/** What a later build's script is to the page that has this one. */
const upgraded = (response) =>
  response
    .writeHead(200, { 'content-type': 'text/javascript', 'cache-control': 'max-age=3600' })
    .end('export const build = "later"')

test('a first read needs one script and one request, a doc no libp2p, and a second visit asks for no script', async ({
  gateway,
  site,
  openPage,
  defer,
}) => {
  const front = await startFront(gateway, defer)
  const [blob, doc] = await Promise.all([gateway.put('first'), gateway.createDoc()])
  await doc.update({ title: 'a doc' })
  const page = await openPage({ url: `${site.url}/blank` })
  const readBlob = () => page.evaluate(async (key) => new TextDecoder().decode(await peer.get(key)), blob)
  const readDoc = () => page.evaluate(async (key) => (await peer.openDoc(key)).state, doc.key)

  const without = (parts) => (path, response) =>
    new RegExp(`^/chunks/(${parts})-`).test(path) && refuse(response, 503)
  front.answer = without('transport|leaf|docs')
  await startPeer(page, front)
  expect(await readBlob()).toBe('first')
  expect(front.paths.filter((it) => !it.startsWith('/chunks/') && it !== '/seedmesh.mjs')).toEqual(['/read'])

  front.answer = without('transport|leaf')
  expect(await readDoc()).toEqual({ title: 'a doc' })
  expect(await page.evaluate(() => peer.status().online)).toBe(false)

  // The network's code is tried again by itself.
  front.answer = () => false
  await online(page)
  await doc.update({ title: 'changed' })
  await page.goto('about:blank')
  await page.goto(`${site.url}/blank`)
  front.paths.length = 0
  await startPeer(page, front)
  expect(await readDoc()).toEqual({ title: 'changed' })
  await online(page)
  expect(front.paths.filter((it) => it !== '/read')).toEqual([])
})

test('a part is loaded only when it is used, fails clearly, and is tried again', async ({
  gateway,
  site,
  openPage,
  defer,
}) => {
  const front = await startFront(gateway, defer)
  const page = await openPage({ url: `${site.url}/blank` })
  await startPeer(page, front, {}, '?with=query')
  await page.evaluate(() => peer.put('only a blob'))
  expect(front.paths.join()).not.toMatch(/\/(docs|webrtc|aes|user|put-folder)-/)

  front.answer = (path, response) => path.startsWith('/chunks/') && refuse(response, 503)
  expect(await failureOfCreateDoc(page)).toMatch(/^OFFLINE: .*docs did not load\. Check the connection/)
  front.answer = () => false
  expect(await failureOfCreateDoc(page)).toBe('none')
})

test('a page that is open across an upgrade is told to reload, and a reload gets the new script', async ({
  gateway,
  site,
  openPage,
  defer,
}) => {
  const front = await startFront(gateway, defer)
  const page = await openPage({ url: `${site.url}/blank` })
  await startPeer(page, front)
  await online(page)
  front.answer = (path, response) => (path === '/seedmesh.mjs' ? upgraded(response) : refuse(response, 404))
  expect(await failureOfCreateDoc(page)).toMatch(/has been upgraded since .* Reload the page/)

  front.answer = (_, response) => refuse(response, 503)
  await page.reload()
  expect(await page.evaluate(async (url) => (await import(`${url}/seedmesh.mjs`)).build, front.url)).toBe(
    'later',
  )
})

test('a page that a gateway refuses looks for a newer script before it says why', async ({
  startGateway,
  site,
  openPage,
  defer,
}) => {
  const front = await startFront(await startGateway({ token: 'right' }), defer)
  const page = await openPage({ url: `${site.url}/blank` })
  const refusal = async () => {
    await startPeer(page, front, { token: 'wrong' })
    return page.evaluate(() => peer.put('x').catch((it) => `${it.code}: ${it.message}`))
  }
  expect(await refusal()).toMatch(/^FORBIDDEN: .*The token is wrong\.$/)
  front.answer = (path, response) => path === '/seedmesh.mjs' && upgraded(response)
  expect(await refusal()).toMatch(/^FORBIDDEN: .*Reload the page\.$/)
})
