import { once } from 'node:events'
import { Agent, createServer, request } from 'node:http'
import { setTimeout } from 'node:timers/promises'

/**
 * A proxy before the server of `runSeaweed`, with `env` to use in place of the server's. `requests` lists each
 * as `{ method, url }`. Set `delayMs` for the time that each waits, and `fault(request)` to give one of:
 *
 * - `'busy'`: 503 SlowDown.
 * - `'down'`: the connection is reset.
 * - `'silent'`: no answer ever comes.
 * - `'lost'`: the server does the work, and the connection is reset.
 * - `'cut'`: the connection ends half-way through the reply's body.
 * - `{ status, headers, body }`: that answer.
 */
export async function startBucketProxy({ url, env }, { defer, delayMs = 0 }) {
  const agent = new Agent({ keepAlive: true })
  const proxy = { delayMs, fault: (_request) => undefined, requests: [], env: {} }
  async function relay(incoming, response) {
    const { method, headers } = incoming
    proxy.requests.push({ method, url: incoming.url })
    let fault = proxy.fault({ method, url: incoming.url })
    if (proxy.delayMs) await setTimeout(proxy.delayMs)
    if (fault === 'busy') fault = { status: 503, body: '<Error><Code>SlowDown</Code></Error>' }
    if (fault === 'silent') return
    if (fault === 'down') return response.destroy()
    if (fault?.status)
      return incoming
        .resume()
        .on('end', () => response.writeHead(fault.status, fault.headers).end(fault.body))
    const forwarded = request(url + incoming.url, { method, headers, agent }).on('error', () =>
      response.destroy(),
    )
    response.on('close', () => response.writableFinished || forwarded.destroy())
    const [reply] = await once(incoming.pipe(forwarded), 'response')
    if (!fault)
      return reply
        .on('error', () => response.destroy())
        .pipe(response.writeHead(reply.statusCode, reply.headers))
    const body = Buffer.concat(await reply.toArray())
    if (fault === 'lost' || body.length === 0) return response.destroy()
    response
      .writeHead(reply.statusCode, reply.headers)
      .write(body.subarray(0, body.length / 2), () => response.destroy())
  }
  const server = createServer((incoming, response) =>
    relay(incoming, response).catch(() => response.destroy()),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => {
    server.close().closeAllConnections()
    agent.destroy()
  })
  proxy.env = { ...env, AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}` }
  return proxy
}
