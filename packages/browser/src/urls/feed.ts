import { MIB } from '#core/base/bytes.ts'
import { messageOf, SeedmeshError } from '#core/base/errors.ts'
import { decodePath, isPage, statusOf } from '#core/files/http.ts'
import type { UrlTarget } from '#core/files/url.ts'
import type { BodyPart, Head, ToPage, ToWorker } from './protocol.ts'

/**
 * Firefox reads a worker's response to its end, however little is played, so a media element is given a
 * range at a time. It is more than the least for which a read turns to holders.
 */
const MEDIA_RANGE_BYTES = 4 * MIB
const POLICY = 'content-security-policy'
const PING_MS = 10_000
const MEDIA_TYPE = /^(audio|video)\/[\w.-]+ ?(;|$)/i
const NO_SUCH_URL =
  'No running peer has made this URL. It has stopped, or a relative reference needs url("KEY/PATH").'
const OLD_WORKER = "This site's copy of seedmesh-worker.js is too old for a folder's URLs. Replace it."

/** What one token stands for. */
export interface Served {
  target: UrlTarget
  /** Up to the token's end. */
  url: string
}

/** Answers one request of the service worker. Bytes are read only as the worker asks for them. */
export async function feed(
  port: MessagePort,
  { path, range, isMedia }: ToPage,
  served: Served | undefined,
): Promise<void> {
  const ended = new AbortController()
  const ping = setInterval(
    () => navigator.serviceWorker.controller?.postMessage({ seedmesh: 'ping' } satisfies ToWorker),
    PING_MS,
  )
  const end = (): void => {
    clearInterval(ping)
    ended.abort()
    port.close()
  }
  const send = (message: Head | BodyPart): void =>
    port.postMessage(message, message instanceof Uint8Array ? [message.buffer] : [])
  try {
    if (!served) throw new SeedmeshError('NOT_FOUND', NO_SUCH_URL)
    const { target, url } = served
    const inFolder = target.path !== undefined
    if (inFolder && path === undefined) throw new SeedmeshError('UNSUPPORTED', OLD_WORKER)
    const maxRangeBytes = isMedia ? MEDIA_RANGE_BYTES : undefined
    const request = {
      path: decodePath(path ?? ''),
      range,
      maxRangeBytes,
      pageSources: inFolder ? sourcesFor(url) : undefined,
    }
    const { type, status, headers, body } = await target.respond(request, ended.signal)
    // The browser's own player asks for the URL again, and a page asks for its folder's files, but no worker serves
    // a document with an origin of its own. Neither runs a script.
    if (MEDIA_TYPE.test(type) || (inFolder && isPage(type)))
      headers[POLICY] = `${headers[POLICY]}`.replace('sandbox', 'sandbox allow-same-origin')
    const reader = body.getReader()
    port.onmessage = async ({ data: wantsMore }) => {
      if (!wantsMore) return end()
      const part = await reader.read().then(({ value }) => value ?? null, messageOf)
      send(part)
      if (!part || typeof part === 'string') end()
    }
    send({ status, headers })
  } catch (error) {
    send({ status: statusOf(error), text: messageOf(error) })
    end()
  }
}

/** Firefox also checks a worker's response against the page's policy, as if it came from the worker's script. */
function sourcesFor(url: string): string {
  const script = navigator.serviceWorker.controller?.scriptURL.replace(/\?.*/, '') ?? ''
  return `${url}/ ${script}`.replace(/[;,]/g, encodeURIComponent)
}
