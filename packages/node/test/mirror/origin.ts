import { once } from 'node:events'
import { createServer } from 'node:http'
import { defer } from '../support/index.ts'

/**
 * A web server on loopback. `files` has `{ body, headers, status }` by path, or a handler. Its `requests` tell the
 * gateway's, which alone ask for no compression of a whole file, from the readers'.
 */
export async function startOrigin(files = {}) {
  const requests = []
  const server = createServer((request, response) => {
    const { url: path, headers: asked } = request
    const isGateway = asked['accept-encoding'] === 'identity' && !asked.range
    requests.push({ path, headers: asked, by: isGateway ? 'gateway' : 'reader' })
    const file = files[path] ?? { status: 404 }
    if (typeof file === 'function') return file(response, isGateway)
    const { body = '', status = 200, headers = { 'cache-control': 'max-age=600' } } = file
    if (headers.etag && asked['if-none-match'] === headers.etag) return response.writeHead(304, headers).end()
    const [, first, last] = (headers['accept-ranges'] && /(\d+)-(\d+)/.exec(asked.range)) || []
    response.writeHead(first ? 206 : status, headers).end(first ? body.subarray(+first, +last + 1) : body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => server.close().closeAllConnections())
  const pathsBy = (who) => requests.filter((it) => it.by === who).map((it) => it.path)
  return { url: `http://127.0.0.1:${server.address().port}`, files, requests, pathsBy }
}
