// `POST /read`, by which a page reads while its libp2p is not yet connected. See core's wire/http-read.ts.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { json } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { MAX_TOKEN_BYTES } from '#core/access/token.ts'
import { KIB } from '#core/base/bytes.ts'
import { hasCode, invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'
import { isDoc, parseKey } from '#core/base/keys.ts'
import { CHUNK_BYTES } from '#core/blobs/model/manifest.ts'
import { statusOf } from '#core/files/http.ts'
import type { GatewayEngine } from '#core/gateway.ts'
import { takeSnapshot } from '#core/live/gateway/snapshot.ts'
import { type HttpReadBody, USER_HEADER } from '#core/wire/http-read.ts'
import { checkVersion } from '#core/wire/version.ts'
import type { Tickets } from './admission.ts'
import type { Client } from './forwarded-for.ts'
import { sendText } from './send-text.ts'
import { accepts } from './static-files.ts'

export type ReadRoute = (request: IncomingMessage, response: ServerResponse, client: Client) => Promise<void>

/** JSON spells a byte of a token with up to six. */
const MAX_BODY_BYTES = 6 * MAX_TOKEN_BYTES + KIB

export function createReadRoute(engine: GatewayEngine, tickets: Tickets): ReadRoute {
  const { context, blobs, docs } = engine

  return async (request, response, client) => {
    // Any page may ask: a token is never a cookie, and `--allow-origin` is checked with the token.
    response.setHeader('access-control-allow-origin', '*')
    const { signal, charge, admit } = tickets(response, client)
    try {
      const body = await readBody(request)
      checkVersion(body.version, 'this page', 'the gateway')
      if (body.gateway !== undefined && body.gateway !== context.id)
        throw new SeedmeshError('FORBIDDEN', 'The address names another gateway.')
      const { access, user } = await admit({
        token: body.token,
        origin: request.headers.origin,
        address: client.ip,
      })
      if (user) {
        response.setHeader(USER_HEADER, encodeURIComponent(user.toWellFormed()))
        response.setHeader('access-control-expose-headers', USER_HEADER)
      }
      const key = parseKey(body.key)
      context.blocked.refuse(key)
      charge(CHUNK_BYTES)
      const bytes = await context.calls.run('read', { signal }, async (call) =>
        isDoc(key)
          ? takeSnapshot(
              (await docs.internals()).registry,
              { ...body, key, readOnly: access === 'read' },
              call,
            )
          : blobs.role.piece({ key, chunk: body.chunk }, call),
      )
      if (!bytes) return void response.writeHead(204).end()
      charge(Math.max(0, bytes.length - CHUNK_BYTES))
      // A doc's updates repeat their authors, and most are text. What compresses in a blob is its app's business.
      const isZipped = isDoc(key) && bytes.length > KIB && accepts(request, 'gzip')
      const sent = isZipped ? await promisify(gzip)(bytes) : bytes
      if (isZipped) response.setHeader('content-encoding', 'gzip')
      const headers = { 'content-type': 'application/octet-stream', 'content-length': sent.length }
      response.writeHead(200, { ...headers, 'cache-control': 'no-store' }).end(sent)
    } catch (error) {
      if (signal.aborted) return
      // These are about the key, and the wire says them in full. An error's status would show in the page's console.
      if (hasCode(error, 'NOT_FOUND', 'BLOCKED', 'TOO_LARGE', 'BUDGET_EXCEEDED'))
        return void response.writeHead(204).end()
      if (statusOf(error) === 500) throw error
      sendText(response, statusOf(error), messageOf(error))
    }
  }
}

async function readBody(request: IncomingMessage): Promise<HttpReadBody> {
  const fits = Number(request.headers['content-length']) <= MAX_BODY_BYTES
  const body = Object(fits && (await json(request).catch(() => undefined)))
  const isText = (value: unknown): boolean => value === undefined || typeof value === 'string'
  const isCount = (value = 0): boolean => Number.isSafeInteger(value) && value >= 0
  if (body.key && [body.key, body.token].every(isText) && [body.chunk, body.last, body.after].every(isCount))
    return body
  throw invalidArgument('The body must be a read, as JSON, with a Content-Length.')
}
