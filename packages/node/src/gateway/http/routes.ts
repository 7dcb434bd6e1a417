// The gateway's HTTP side: the health check, the metrics, the script, the demo page and, in
// files-route.ts and read-route.ts, what it stores. forwarded-for.ts finds a client's address behind a reverse proxy.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { join } from 'node:path'
import { READ_PATH } from '#core/wire/http-read.ts'
import type { FilesRoute } from './files-route.ts'
import type { Client } from './forwarded-for.ts'
import type { ReadRoute } from './read-route.ts'
import { sendText } from './send-text.ts'
import { StaticFiles, sendFile } from './static-files.ts'

export type Routes = (request: IncomingMessage, response: ServerResponse, client: Client) => Promise<void>

export interface RoutesDeps {
  /** A proxy may pass requests on with this prefix or without it. */
  basePath: string
  distDirectory: string | undefined
  filesRoute: FilesRoute
  readRoute: ReadRoute
  isStopping(): boolean
  mayReadMetrics(client: Client): boolean
  metrics(): Promise<{ type: string; text: string }>
}

// The page shows files from strangers, so nothing but the gateway's own files may run in it.
const PAGE_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' blob: data:",
  "media-src 'self' blob:",
  "connect-src 'self' ws: wss:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ')

const PAGE_HEADERS = { 'content-security-policy': PAGE_POLICY, 'referrer-policy': 'no-referrer' }
const SCRIPT_HEADERS = { 'access-control-allow-origin': '*', 'cross-origin-resource-policy': 'cross-origin' }

const MODULE = '/seedmesh.mjs'
const SCRIPT_PATH = /^\/(seedmesh\.m?js|seedmesh-worker\.js|chunks\/[^/]+\.js)(\.map)?$/
/** A chunk is named for its content. */
const CHUNK_PATH = /^\/chunks\/.*-[\w-]{8}\.js/
const FOR_GOOD = 'public, max-age=31536000, immutable'
// A visit does not wait to ask. The page refreshes its copy by itself when it finds that out of date.
const WITHOUT_ASKING = 'max-age=3600, stale-while-revalidate=31536000'

const FILES = '/files/'

// No segment starts with a dot and nothing is percent-decoded, so no path leads out of the directory.
const FILE_PATH = /^(\/[\w-][\w.-]*)+$/

function scriptHeaders(path: string): OutgoingHttpHeaders {
  if (path === MODULE) return { ...SCRIPT_HEADERS, 'cache-control': WITHOUT_ASKING }
  return CHUNK_PATH.test(path) ? { ...SCRIPT_HEADERS, 'cache-control': FOR_GOOD } : SCRIPT_HEADERS
}

/** What the gateway answers to plain HTTP requests. */
export function createRoutes(deps: RoutesDeps): Routes {
  const { basePath, distDirectory } = deps
  const files = new StaticFiles()

  return async (request, response, client) => {
    const reply = (status: number, text: string, headers?: OutgoingHttpHeaders): void =>
      sendText(response, status, text, headers)
    response.setHeader('x-content-type-options', 'nosniff')
    const [, whole = '', query = ''] = /^([^?]*)(.*)$/.exec(request.url ?? '') ?? []
    const path = whole.startsWith(`${basePath}/`) ? whole.slice(basePath.length) : whole
    if (path === READ_PATH && request.method === 'POST') return deps.readRoute(request, response, client)
    const isFile = path.startsWith(FILES)
    // A page that sends a token for a file asks first with OPTIONS.
    if (request.method !== 'GET' && request.method !== 'HEAD' && !(isFile && request.method === 'OPTIONS')) {
      return reply(405, 'Only GET and HEAD are served here.', { allow: 'GET, HEAD' })
    }
    // The page's relative links need the slash.
    if (whole === basePath) return reply(308, 'Moved.', { location: `${basePath}/${query}` })

    if (isFile) return deps.filesRoute(request, response, client, path.slice(FILES.length))
    if (path === '/healthz') {
      const headers = { 'access-control-allow-origin': '*' }
      return deps.isStopping() ? reply(503, 'stopping', headers) : reply(200, 'ok', headers)
    }
    if (path === '/metrics') {
      if (!deps.mayReadMetrics(client)) {
        return reply(403, 'Metrics are not public. The gateway names who may read them with --metrics-allow.')
      }
      const { type, text } = await deps.metrics()
      return reply(200, text.trimEnd(), { 'content-type': type })
    }

    // Its chunks import it by its bare name, and under two URLs a page would have two copies of it.
    if (path === MODULE && query) {
      const headers = { ...SCRIPT_HEADERS, 'content-type': 'text/javascript; charset=utf-8' }
      return reply(200, `export * from '.${MODULE}'`, headers)
    }
    const isScript = SCRIPT_PATH.test(path)
    const name = isScript ? path : `/demo${path.replace(/\/$/, '/index.html')}`
    const file = distDirectory && FILE_PATH.test(name) && (await files.get(join(distDirectory, name)))
    if (file) return sendFile(request, response, file, isScript ? scriptHeaders(path) : PAGE_HEADERS)
    if (!['/', '/seedmesh.js', MODULE].includes(path)) return reply(404, 'Not found.')
    reply(404, 'This gateway runs without its built files. In a checkout, run "npm run build".')
  }
}
