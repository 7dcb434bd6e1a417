import { once } from 'node:events'
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { hasCode, invalidArgument, messageOf } from '#core/base/errors.ts'
import { type AppKey, type BlobKey, encodeAppKey, isDoc, isFolder, parseAppKey } from '#core/base/keys.ts'
import { CHUNK_BYTES } from '#core/blobs/model/manifest.ts'
import { WINDOW_CHUNKS } from '#core/blobs/protocol.ts'
import { noSuchFile } from '#core/files/folder/folder-cache.ts'
import { typeByName } from '#core/files/folder/type-by-name.ts'
import { decodePath, isPage, statusOf } from '#core/files/http.ts'
import { pageAt } from '#core/files/target.ts'
import type { GatewayEngine } from '#core/gateway.ts'
import { isLoopbackIp } from '../config/ip-ranges.ts'
import type { GatewaySettings } from '../config/options.ts'
import type { Ticket, Tickets } from './admission.ts'
import { bearerOf } from './bearer.ts'
import type { Client } from './forwarded-for.ts'
import { sendText } from './send-text.ts'
import type { ShownPages } from './shown-pages.ts'

/** `path` is what follows `/files/`, still percent-encoded. */
export type FilesRoute = (
  request: IncomingMessage,
  response: ServerResponse,
  client: Client,
  path: string,
) => Promise<void>

export interface FilesRouteDeps {
  engine: GatewayEngine
  tickets: Tickets
  /** No token, origin or address guards the files, so a shared cache may store them. */
  isForEveryone: boolean
  readers: GatewaySettings['fileReaders']
  shownPages: ShownPages
}

/** One request that has been admitted. */
interface Exchange extends Pick<Ticket, 'signal' | 'charge'> {
  request: IncomingMessage
  response: ServerResponse
}

// Any page may read: a token is never a cookie, and `--allow-origin` is checked with the token.
const CORS = { 'access-control-allow-origin': '*', 'access-control-expose-headers': '*' }
const PREFLIGHT = { 'access-control-allow-headers': 'authorization, *', 'access-control-max-age': '7200' }
const ADVICE: Record<number, OutgoingHttpHeaders> = {
  401: { 'www-authenticate': 'Bearer' },
  429: { 'retry-after': '1' },
}
const POLICY = 'content-security-policy'
/** Not `+xml`, nor a list of types, which a browser could show as a page. */
const PLAYED_TYPE = /^(audio|video)\/[\w.-]+(;[^/]*)?$/i
const ROWS_PER_WRITE = 1000
/** A file never changes, but a proxy or a CDN must ask again this often, so that a block reaches its readers. */
const SHARED_CACHE_SECONDS = 60

/** `GET` and `HEAD /files/KEY[/PATH]`. Nothing of a URL is logged, since a careless one may hold a secret. */
export function createFilesRoute({
  engine,
  tickets,
  isForEveryone,
  readers,
  shownPages,
}: FilesRouteDeps): FilesRoute {
  const caching = (key: string): OutgoingHttpHeaders => ({
    etag: `"${key}"`,
    'cache-control': `${isForEveryone ? `public, s-maxage=${SHARED_CACHE_SECONDS}` : 'private'}, max-age=31536000, immutable`,
  })

  async function serve(exchange: Exchange, path: string): Promise<void> {
    const [, keyText, slash, name = ''] = /^([^/]*)(\/?)(.*)$/s.exec(decodePath(path)) ?? []
    const { key, slice, secret } = parseAppKey(keyText)
    if (secret) {
      throw invalidArgument(
        'This key carries a secret, which must not be sent to a gateway. Read it with peer.url() or "seedmesh get".',
      )
    }
    if (isDoc(key)) throw invalidArgument('This key names a doc or a log. Only files are served here.')
    // After a blob's key, a path is only a name that gives the type.
    if (!isFolder(key)) return sendFile(exchange, { key, slice }, typeByName(name))
    const { response, signal, charge } = exchange
    const rows = await engine.context.calls.run('list', { signal }, (call) =>
      engine.files.folders.rows({ key }, call, charge),
    )
    const row = slash && rows.get(pageAt(name))
    if (row) {
      if (isPage(row.type)) shownPages.add(key)
      return sendFile(exchange, row, row.type, isPage(row.type))
    }
    // The page's relative references need the slash.
    if (rows.get(`${name}/index.html`)) {
      return sendText(response, 308, 'Moved.', { location: `./${path.split('/').at(-1)}/` })
    }
    if (name) throw noSuchFile()
    function* json(): Generator<string> {
      let [text, count] = ['[', 0]
      for (const { path, type, size, ...parts } of rows.values()) {
        text += `${count++ ? ',' : ''}\n${JSON.stringify({ path, type, size, key: encodeAppKey(parts) })}`
        if (count % ROWS_PER_WRITE > 0) continue
        yield text
        text = ''
      }
      yield `${text}\n]\n`
    }
    return send(exchange, 200, { 'content-type': 'application/json', ...caching(key) }, json())
  }

  async function sendFile(
    exchange: Exchange,
    key: AppKey<BlobKey>,
    type: string,
    isFolderPage = false,
  ): Promise<void> {
    const cached = caching(encodeAppKey(key))
    // A page is asked for at each visit, so that `shownPages` knows of it after a restart too.
    if (isFolderPage) cached['cache-control'] = 'no-cache, private'
    const { range, 'if-range': ifRange = cached.etag } = exchange.request.headers
    const wanted = {
      type,
      range: ifRange === cached.etag ? range : undefined,
      pageSources: isFolderPage ? "'self'" : undefined,
    }
    const { status, headers, start, end, body } = await engine.files.respond(key, wanted, {
      signal: exchange.signal,
    })
    // The browser's own player fetches the file again, which from a sandbox's origin, `null`, would be refused.
    if (PLAYED_TYPE.test(type))
      headers[POLICY] = `${headers[POLICY]}`.replace(/^sandbox;/, 'sandbox allow-same-origin;')
    exchange.charge(Math.min(end - start, WINDOW_CHUNKS * CHUNK_BYTES))
    return send(exchange, status, { ...headers, ...(status !== 416 && cached) }, body)
  }

  return async (request, response, client, path) => {
    for (const [name, value] of Object.entries(CORS)) response.setHeader(name, value)
    const isLocal = isLoopbackIp(client.ip) && !client.viaUntrustedProxy
    if (readers === 'nobody' || (readers === 'loopback' && !isLocal)) {
      return sendText(
        response,
        403,
        'Files are not served here. The gateway turns that on with --serve-files.',
      )
    }
    if (request.method === 'OPTIONS') return void response.writeHead(204, PREFLIGHT).end()
    const { signal, charge, admit } = tickets(response, client)
    try {
      const bearer = bearerOf(request, client)
      await admit(shownPages.mayHaveAsked(request) ? { ...bearer, origin: undefined } : bearer)
      await serve({ request, response, signal, charge }, path)
    } catch (error) {
      if (signal.aborted) return
      const status = hasCode(error, 'FORBIDDEN') ? 401 : statusOf(error)
      if (status === 500) throw error
      // Too late for a status. A body that is shorter than its Content-Length tells the client.
      if (response.headersSent) response.destroy()
      else sendText(response, status, messageOf(error), ADVICE[status])
    }
  }
}

/** The head waits for the first bytes, so that a file whose chunks are lost gets an error's status. */
async function send(
  { request, response, signal }: Exchange,
  status: number,
  headers: OutgoingHttpHeaders,
  body: AsyncIterable<Uint8Array> | Iterable<string>,
): Promise<void> {
  const { etag, 'cache-control': cacheControl } = headers
  const known = request.headers['if-none-match']
  if (etag && (known === '*' || known?.includes(etag))) {
    return void response.writeHead(304, { etag, 'cache-control': cacheControl }).end()
  }
  for await (const piece of request.method === 'HEAD' ? [] : body) {
    if (!response.headersSent) response.writeHead(status, headers)
    if (!response.write(piece)) await once(response, 'drain', { signal })
  }
  if (!response.headersSent) response.writeHead(status, headers)
  response.end()
}
