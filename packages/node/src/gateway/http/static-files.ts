import { createHash } from 'node:crypto'
import { readFile, stat } from 'node:fs/promises'
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { extname } from 'node:path'
import { promisify } from 'node:util'
import { brotliCompress, constants, gzip } from 'node:zlib'

type Encoding = 'br' | 'gzip' | 'identity'

/** A file that is ready to send. */
export interface StaticFile {
  type: string
  etag: string
  body(encoding: Encoding): Promise<Buffer>
}

const TYPES: Record<string, string> = {
  '.css': 'text/css; charset=utf-8',
  '.html': 'text/html; charset=utf-8',
  '.ico': 'image/x-icon',
  '.js': 'text/javascript; charset=utf-8',
  '.json': 'application/json',
  '.map': 'application/json',
  '.mjs': 'text/javascript; charset=utf-8',
  '.png': 'image/png',
  '.svg': 'image/svg+xml',
  '.txt': 'text/plain; charset=utf-8',
}

/** The best quality saves a tenth, and takes a second for 500 KB. What a first read waits for is smaller than this. */
const MAX_BYTES_FOR_BEST_BROTLI = 256_000

const ENCODERS: Record<Encoding, (bytes: Buffer) => Promise<Buffer>> = {
  br(bytes) {
    const quality = bytes.length > MAX_BYTES_FOR_BEST_BROTLI ? 6 : 11
    return promisify(brotliCompress)(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: quality } })
  },
  gzip: (bytes) => promisify(gzip)(bytes, { level: 9 }),
  identity: async (bytes) => bytes,
}

/** Keeps the package's own few files in memory, compressed once, and notices when one is rebuilt. */
export class StaticFiles {
  readonly #loaded = new Map<string, { version: string; file: Promise<StaticFile> }>()

  /** Undefined if there is no such file. */
  async get(path: string): Promise<StaticFile | undefined> {
    const info = await stat(path).catch(() => undefined)
    if (!info?.isFile()) return undefined
    // A disk that ignores case has many spellings for one file, and a client could ask for each.
    const id = path.toLowerCase()
    const version = `${info.mtimeMs}:${info.size}`
    let entry = this.#loaded.get(id)
    if (entry?.version !== version) {
      entry = { version, file: load(path) }
      this.#loaded.set(id, entry)
      entry.file.catch(() => this.#loaded.delete(id))
    }
    return entry.file
  }
}

export async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  file: StaticFile,
  extraHeaders: OutgoingHttpHeaders,
): Promise<void> {
  // By default revalidated each time: after an upgrade, pages must get the script that matches the gateway.
  const headers = {
    'cache-control': 'no-cache',
    ...extraHeaders,
    etag: `W/${file.etag}`,
    vary: 'Accept-Encoding',
  }
  if (request.headers['if-none-match']?.includes(file.etag)) {
    response.writeHead(304, headers).end()
    return
  }
  const encoding = pickEncoding(request)
  const body = await file.body(encoding)
  if (encoding !== 'identity') response.setHeader('content-encoding', encoding)
  response.writeHead(200, { ...headers, 'content-type': file.type, 'content-length': body.length }).end(body)
}

async function load(path: string): Promise<StaticFile> {
  const bytes = await readFile(path)
  const bodies: Partial<Record<Encoding, Promise<Buffer>>> = {}
  return {
    type: TYPES[extname(path).toLowerCase()] ?? 'application/octet-stream',
    etag: `"${createHash('sha256').update(bytes).digest('base64url').slice(0, 22)}"`,
    body: (encoding) => (bodies[encoding] ??= ENCODERS[encoding](bytes)),
  }
}

function pickEncoding(request: IncomingMessage): Encoding {
  return (['br', 'gzip'] as const).find((name) => accepts(request, name)) ?? 'identity'
}

export function accepts({ headers }: IncomingMessage, encoding: Encoding): boolean {
  return String(headers['accept-encoding'] ?? '')
    .toLowerCase()
    .split(',')
    .filter((entry) => !/;\s*q=0(\.0*)?\s*$/.test(entry))
    .some((entry) => entry.split(';')[0]?.trim() === encoding)
}
