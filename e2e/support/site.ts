import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { extname, join } from 'node:path'
import { root } from '../../scripts/root.mjs'

const TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.css': 'text/css', '.svg': 'image/svg+xml' }
const HEAD = '<!doctype html><title>Test</title><link rel="icon" href="data:,">'

/**
 * An app's own web server, apart from any gateway. `/` loads the script tag and `/blank` loads nothing.
 * Other paths are those given to `serve`, then the files of `folder`, whose index.html replaces `/`.
 */
export async function startSite({ folder = undefined, host = '127.0.0.1' } = {}) {
  const routes = new Map([['/blank', { body: HEAD }]])
  if (!folder) routes.set('/', { body: `${HEAD}<script src="/seedmesh.js"></script>` })
  const fileAt = (path) =>
    path === '/seedmesh.js'
      ? `${root}dist/seedmesh.js`
      : folder && join(folder, path.replace(/\/$/, '/index.html'))
  const server = createServer(async (request, response) => {
    const path = new URL(request.url, 'http://site').pathname
    const route = routes.get(path) ?? { body: await readFile(fileAt(path)).catch(() => undefined) }
    const type = `${TYPES[extname(path) || '.html'] ?? 'application/octet-stream'}; charset=utf-8`
    response.writeHead(route.body === undefined ? 404 : 200, { 'content-type': type, ...route.headers })
    response.end(route.body)
  })
  await once(server.listen(0, host), 'listening')
  const { port } = server.address()
  return {
    port,
    /** On loopback, a secure context. */
    url: `http://${host}:${port}`,
    /** The same server as a plain-HTTP origin: no `crypto.subtle`, no Web Locks. */
    insecureUrl: `http://insecure.test:${port}`,
    serve(path, body, headers = {}) {
      routes.set(path, { body, headers })
    },
    async stop() {
      server.closeAllConnections()
      await new Promise((resolve) => server.close(resolve))
    },
  }
}
