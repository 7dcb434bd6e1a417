import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, request } from 'node:https'
import { text } from 'node:stream/consumers'
import { runPebble } from '../../../../../scripts/test/pebble.mjs'
import { defer, tempDir } from '../../support/index.ts'

/** A certificate authority that ends with the test, and the `args` that make a gateway use it. */
export async function startPebble(options = {}) {
  const pebble = await runPebble({ directory: tempDir(), defer, ...options })
  // With an origin rule the gateway has no webrtc-direct, and so does not ask the system's DNS for its own name.
  const args = [
    '--quota',
    '1GB',
    '--allow-origin',
    'https://app.test',
    '--tls',
    'auto',
    '--acme-directory',
    pebble.url,
  ]
  return { ...pebble, args }
}

/**
 * Pebble behind a proxy, in which `intercept({ path, payload })` may give `{ status, body }` in its place.
 * Debian's pebble has no renewal information, so `hasRenewalInfo` adds that to its directory.
 */
export async function startPebbleProxy({ hasRenewalInfo = false, ...options }, intercept) {
  const pebble = await startPebble(options)
  const certFile = pebble.env.NODE_EXTRA_CA_CERTS
  const [cert, key] = [certFile, certFile.replace(/cert\.pem$/, 'key.pem')].map((it) => readFileSync(it))
  async function answer(incoming, response) {
    const { url: path, method, headers } = incoming
    const sent = await text(incoming)
    const payload = JSON.parse(
      `${Buffer.from(JSON.parse(sent || '{}').payload ?? '', 'base64url')}` || 'null',
    )
    const own = intercept({ path, payload })
    if (own) return response.writeHead(own.status).end(JSON.stringify(own.body ?? {}))
    const forwarded = request(new URL(path, pebble.url), { method, headers, ca: cert, agent: false })
    const [reply] = await once(forwarded.end(sent), 'response')
    let body = await text(reply)
    if (path === '/dir' && hasRenewalInfo) {
      body = JSON.stringify({ ...JSON.parse(body), renewalInfo: `https://${headers.host}/renewal-info` })
    }
    const { 'content-length': _, 'transfer-encoding': __, ...rest } = reply.headers
    response.writeHead(reply.statusCode, rest).end(body)
  }
  const proxy = createServer({ cert, key }, (incoming, response) =>
    answer(incoming, response).catch(() => response.destroy()),
  )
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  defer(() => proxy.close().closeAllConnections())
  return { ...pebble, args: pebble.args.with(-1, `https://127.0.0.1:${proxy.address().port}/dir`) }
}
