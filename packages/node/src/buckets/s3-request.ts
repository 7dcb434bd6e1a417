// One request to an S3 server. aws4fetch signs it (Signature Version 4). It goes out by node:http, which unlike
// fetch sends pieces without copying them, times a stall rather than the whole, and can use a proxy.
import http, { type IncomingHttpHeaders } from 'node:http'
import https from 'node:https'
import { AwsV4Signer } from 'aws4fetch'
import { concat } from '#core/base/bytes.ts'
import { proxyRule, tunnelAgent } from '../transport/proxy.ts'
import type { S3Address } from './s3-address.ts'

export interface S3Request {
  method: 'GET' | 'PUT' | 'POST' | 'DELETE'
  /** What follows the bucket's URL: an object's key, or a query. */
  path: string
  headers?: Record<string, string>
  body?: readonly Uint8Array[]
  signal: AbortSignal | undefined
}

export interface S3Reply {
  status: number
  headers: IncomingHttpHeaders
  body: Uint8Array
}

/** S3 closes a connection that has been idle for a few seconds, and a request must not race with that. */
const IDLE_MS = 4000

/** The function resolves to any whole reply. It rejects if nothing moves for `stallMs`, or the reply is cut short. */
export function createS3Sender(
  { url, region, credentials }: S3Address,
  stallMs: number,
): (request: S3Request) => Promise<S3Reply> {
  const client = url.startsWith('https:') ? https : http
  const direct = new client.Agent({ keepAlive: true, timeout: IDLE_MS })
  const proxy = proxyRule(true)(new URL(url))
  const signing = { ...credentials, region, service: 's3', cache: new Map<string, ArrayBuffer>() }

  return async ({ method, path, headers, body = [], signal }) => {
    const signed = await new AwsV4Signer({ ...signing, method, url: url + path, headers }).sign()
    if (method === 'PUT' || method === 'POST') {
      signed.headers.set('content-length', `${body.reduce((sum, piece) => sum + piece.length, 0)}`)
    }
    // A proxy that never answers CONNECT gives the request no socket to time.
    const tunnel = new AbortController()
    const tunnelTimer = proxy && setTimeout(() => tunnel.abort(), stallMs)
    const agent = proxy ? tunnelAgent(proxy, tunnel.signal) : direct
    return new Promise<S3Reply>((resolve, reject) => {
      const options = { method, headers: Object.fromEntries(signed.headers), agent, signal, timeout: stallMs }
      const request = client.request(signed.url, options, (response) => {
        const pieces: Uint8Array[] = []
        response.on('data', (piece) => pieces.push(piece)).on('error', reject)
        response.on('end', () => {
          resolve({ status: response.statusCode ?? 0, headers: response.headers, body: concat(pieces) })
          // A refusal may come before the body is sent.
          if (!request.writableFinished) request.destroy()
        })
      })
      // The agent's own timeout, which is for idle sockets, would otherwise apply while it connects.
      request.on('socket', (socket) => {
        clearTimeout(tunnelTimer)
        socket.setTimeout(stallMs)
      })
      request.on('timeout', () => request.destroy(new Error(`nothing moved for ${stallMs / 1000} seconds`)))
      request.on('error', reject)
      for (const piece of body) request.write(piece)
      request.end()
    }).finally(() => {
      clearTimeout(tunnelTimer)
      tunnel.abort()
    })
  }
}
