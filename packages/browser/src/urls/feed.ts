import { MIB } from '#core/base/bytes.ts'
import { messageOf, SeedmeshError } from '#core/base/errors.ts'
import { statusOf } from '#core/files/http.ts'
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

/** Answers one request of the service worker. Bytes are read only as the worker asks for them. */
export async function feed(
  port: MessagePort,
  { range, isMedia }: ToPage,
  target: UrlTarget | undefined,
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
    if (!target) throw new SeedmeshError('NOT_FOUND', 'The peer that made this URL has stopped.')
    const maxRangeBytes = isMedia ? MEDIA_RANGE_BYTES : undefined
    const { status, headers, body } = await target.respond({ range, maxRangeBytes }, ended.signal)
    // The browser's own player asks for the URL again, and no worker serves a document with an origin of its own.
    // It still runs no script.
    if (MEDIA_TYPE.test(headers['content-type'] ?? ''))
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
