import { type ErrorCode, invalidArgument, SeedmeshError } from '../base/errors.ts'
import { UNKNOWN_TYPE } from './media-type.ts'

// How a file is answered over HTTP, by a gateway and by a page's service worker alike.

/** What is known of a request before the file's size is. */
export interface FileRequest {
  /** The Range header. */
  range?: string | undefined
  /** A valid media type. */
  type?: string | undefined
  /** The name to save the file under. */
  download?: string | undefined
  /** The most that an open-ended range is given. A media element asks again for the rest. */
  maxRangeBytes?: number | undefined
  /** Where a page may load its styles, pictures, fonts and media from, as a Content Security Policy lists them. */
  pageSources?: string | undefined
}

/** The head of a response, and the part of the file that is its body. */
export interface FileHead {
  /** As it was given, and not as it is served. */
  type: string
  status: number
  headers: Record<string, string>
  start: number
  end: number
}

/** The body must be read to its end, or else the request's signal aborted. */
export interface FileResponse extends FileHead {
  body: ReadableStream<Uint8Array<ArrayBuffer>>
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_KEY: 400,
  INVALID_ARGUMENT: 400,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  BLOCKED: 410,
  RATE_LIMITED: 429,
  OFFLINE: 503,
  STOPPED: 503,
  TIMEOUT: 504,
}

export function statusOf(error: unknown): number {
  return (error instanceof SeedmeshError && STATUSES[error.code]) || 500
}

// `sandbox` gives a shared page or SVG an origin of its own, and no scripts. The rest lets it show, and lets
// the browser's own viewer play a video, but stops it from calling out.
const POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src 'self'"
const pagePolicy = (from: string): string =>
  `sandbox; default-src 'none'; style-src 'unsafe-inline' ${from}; img-src data: ${from}; font-src data: ${from}; media-src ${from}`
// A script would pass a page's `script-src 'self'`, and the parts of a multipart reply have headers of their own.
const ACTIVE_TYPE = /^(multipart\/|[^;]*(script|wasm))/i

export function isPage(type: string): boolean {
  return /^(text\/html|application\/xhtml\+xml) *(;|$)/i.test(type)
}

export function headOf(
  size: number,
  { range = '', type = UNKNOWN_TYPE, download, maxRangeBytes = size, pageSources }: FileRequest,
): FileHead {
  const served = ACTIVE_TYPE.test(type) ? 'text/plain' : type
  const headers: FileHead['headers'] = {
    'content-type': /^text\/[^;]*$/i.test(served) ? `${served}; charset=utf-8` : served,
    'content-security-policy': pageSources && isPage(type) ? pagePolicy(pageSources) : POLICY,
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'no-referrer',
    'accept-ranges': 'bytes',
  }
  if (download !== undefined)
    headers['content-disposition'] = `attachment; filename*=UTF-8''${encodeName(download)}`
  const head = (status: number, start: number, end: number): FileHead => {
    headers['content-length'] = String(end - start)
    if (status !== 200)
      headers['content-range'] = `bytes ${end > start ? `${start}-${end - 1}` : '*'}/${size}`
    return { type, status, headers, start, end }
  }
  // A server may ignore a Range header (RFC 9110, 14.2), as this does with several ranges or a malformed one.
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? []
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return head(200, 0, size)
  const start = first ? Number(first) : Math.max(0, size - Number(last))
  const end = Math.min(size, !first ? size : last ? Number(last) + 1 : start + maxRangeBytes)
  return start < end ? head(206, start, end) : head(416, 0, 0)
}

export function decodePath(path: string): string {
  try {
    return decodeURIComponent(path)
  } catch {
    throw invalidArgument('The path is not percent-encoded UTF-8.')
  }
}

/** RFC 8187. Control and direction characters are replaced, since they can disguise an extension. */
function encodeName(name: string): string {
  return encodeURIComponent(name.replace(/[\p{Cc}\p{Cs}\p{Bidi_C}/\\]/gu, '_')).replace(
    /['()*]/g,
    (found) => `%${found.charCodeAt(0).toString(16)}`,
  )
}
