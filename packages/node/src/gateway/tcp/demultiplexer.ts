// The gateway's one TCP port. listener.ts accepts a socket, pending-sockets.ts limits it until its peer is
// authenticated, and this file passes it to the HTTP routes or, through upgrader.ts, to libp2p.
import { createServer, type IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { WebSocketServer } from 'ws'
import { withoutPeerId } from '#core/addresses/multiaddr.ts'
import type { Clock } from '#core/base/clock.ts'
import type { Log } from '#core/base/context.ts'
import { Emitter } from '#core/base/emitter.ts'
import { messageOf } from '#core/base/errors.ts'
import { WEBSOCKET_OPTIONS } from '../../transport/websocket.ts'
import { canonicalIp, type IpRanges, isLoopbackIp } from '../config/ip-ranges.ts'
import { OPAQUE_ORIGIN } from '../config/origins.ts'
import { tcpMultiaddr } from '../config/public-address.ts'
import { hasOwnHost, refusalOfHost, refusalOfPage, type SiteRules } from '../http/foreign-sites.ts'
import { clientOf } from '../http/forwarded-for.ts'
import type { Routes } from '../http/routes.ts'
import { sendText } from '../http/send-text.ts'
import type { ShownPages } from '../http/shown-pages.ts'
import { PendingSockets, type Slot } from './pending-sockets.ts'
import type { Certificate } from './tls-certificate.ts'
import type { InboundUpgrader } from './upgrader.ts'

export interface Refusal {
  reason: 'too-many-sockets' | 'no-certificate' | 'handshake-failed' | 'other-site' | 'stopping'
  ip: string
  detail?: string
}

export interface ProtocolDemuxDeps {
  clock: Clock
  log: Log
  url: string
  inbound: InboundUpgrader
  certificate: Certificate | undefined
  proxies: IpRanges
  sites: SiteRules
  shownPages: ShownPages
  isStopping(): boolean
}

interface PendingClient {
  ip: string
  port: number
  slot: Slot
  routes: Routes
}

// The first byte of a TLS handshake, and the length that starts "/multistream/1.0.0\n". HTTP starts with a letter.
const TLS_HANDSHAKE = 0x16
const MULTISTREAM = 0x13

/** For a request's headers, and again for a peer's handshake. */
export const HANDSHAKE_TIMEOUT_MS = 30_000
// Enough for the script over a 30 kbit/s link.
const RESPONSE_TIMEOUT_MS = 60_000

/** Tells HTTP, TLS, WebSocket and libp2p's TCP apart on one port, by the first byte. */
export class ProtocolDemux extends Emitter<{ refused: Refusal }> {
  readonly #deps: ProtocolDemuxDeps
  readonly #pendingSockets: PendingSockets
  readonly #http: Server
  readonly #webSockets = new WebSocketServer({ noServer: true, clientTracking: false, ...WEBSOCKET_OPTIONS })
  readonly #sockets = new Set<Socket>()
  readonly #clients = new WeakMap<object, PendingClient>()
  readonly #origins = new Map<string, string | undefined>()

  constructor(deps: ProtocolDemuxDeps) {
    super()
    this.#deps = deps
    this.#pendingSockets = new PendingSockets(deps.clock)
    this.#http = createServer((request, response) => this.#onRequest(request, response))
    this.#http.on('upgrade', (request, socket, head) => {
      if (request.headers.upgrade?.toLowerCase() === 'websocket')
        this.#onUpgrade(request, socket as Socket, head)
      else this.#onRequest(request, lastResponse(request, socket as Socket))
    })
  }

  get pendingSockets(): number {
    return this.#pendingSockets.size
  }

  /** The origin of the page behind a connection, by the connection's remote multiaddr. */
  originOf(remoteAddress: string): string | undefined {
    const address = withoutPeerId(remoteAddress)
    // A socket closes before its last messages are handled, and its page must not then pass for a program.
    return this.#origins.has(address) ? this.#origins.get(address) : 'a closed connection'
  }

  accept(socket: Socket, routes: Routes): void {
    const ip = canonicalIp(socket.remoteAddress ?? '')
    const port = socket.remotePort
    // A socket that was reset while it queued has no address.
    if (ip === undefined || port === undefined || socket.destroyed) return void socket.destroy()
    const slot = this.#pendingSockets.add(this.#deps.proxies.has(ip) ? undefined : ip, () => socket.destroy())
    if (!slot) {
      this.emit('refused', { reason: 'too-many-sockets', ip })
      return void socket.destroy()
    }
    slot.setDeadline(HANDSHAKE_TIMEOUT_MS)
    this.#sockets.add(socket)
    socket.once('close', () => {
      slot.release()
      this.#sockets.delete(socket)
    })
    socket.once('data', (first: Buffer) => {
      socket.pause().unshift(first)
      this.#dispatch(socket, first[0], { ip, port, slot, routes })
    })
    socket.resume()
  }

  /** Destroys every socket that is still open. */
  stop(): void {
    for (const socket of this.#sockets) socket.destroy()
  }

  #dispatch(socket: Socket, firstByte: number | undefined, pending: PendingClient): void {
    const { certificate, inbound } = this.#deps
    if (firstByte === MULTISTREAM) {
      this.#admit(inbound.tcp(socket, tcpMultiaddr(pending.ip, pending.port)), socket, pending)
      return
    }
    let stream = socket
    if (firstByte === TLS_HANDSHAKE) {
      const tlsOptions = certificate?.tlsOptions()
      if (!tlsOptions) {
        this.emit('refused', { reason: 'no-certificate', ip: pending.ip })
        return void socket.destroy()
      }
      stream = new TLSSocket(socket, { isServer: true, ...tlsOptions })
      stream.on('error', () => socket.destroy())
    }
    this.#clients.set(stream, pending)
    this.#http.emit('connection', stream)
    stream.resume()
  }

  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    const { certificate, log, proxies, sites, shownPages, url } = this.#deps
    const { ip, slot, routes } = this.#clients.get(request.socket) as PendingClient
    slot.setDeadline(RESPONSE_TIMEOUT_MS)
    // A large file may take any time, as long as its reader keeps reading.
    response.on('drain', () => slot.setDeadline(RESPONSE_TIMEOUT_MS))
    response.once('finish', () => slot.setDeadline(HANDSHAKE_TIMEOUT_MS))
    const answer = certificate?.httpAnswer?.(request.url ?? '')
    if (answer !== undefined) return void response.writeHead(200, { connection: 'close' }).end(answer)
    // A script fetched in the clear could be replaced on its way.
    if (certificate && !(request.socket instanceof TLSSocket) && !isLoopbackIp(ip) && !proxies.has(ip)) {
      const path = request.url?.startsWith('/') ? request.url : '/'
      sendText(response, 308, 'Use HTTPS.', {
        location: new URL(url).origin.replace(/^http:/, 'https:') + path,
      })
      return
    }
    const { headers } = request
    const refusal =
      refusalOfHost(headers, sites) ??
      (shownPages.mayHaveAsked(request) ? undefined : refusalOfPage(headers, sites))
    if (refusal) {
      this.emit('refused', { reason: 'other-site', ip, detail: refusal })
      sendText(response, 403, refusal, {
        'access-control-allow-origin': '*',
        'x-content-type-options': 'nosniff',
      })
      return
    }
    const client = clientOf(ip, headers, proxies)
    // Under a strange name, a request from this machine is a browser's on behalf of some site.
    if (isLoopbackIp(client.ip) && !hasOwnHost(headers, sites)) client.viaUntrustedProxy = true
    routes(request, response, client).catch((error: unknown) => {
      log.warn({ reason: messageOf(error) }, 'could not answer an HTTP request')
      if (response.headersSent) response.destroy()
      else sendText(response, 500, 'The gateway could not answer. Its log says why.')
    })
  }

  #onUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const { inbound, isStopping, proxies, sites } = this.#deps
    const pending = this.#clients.get(socket) as PendingClient
    const client = clientOf(pending.ip, request.headers, proxies)
    const refuse = (reason: Refusal['reason'], status: number, detail?: string): void => {
      this.emit('refused', { reason, ip: client.ip, detail })
      sendText(lastResponse(request, socket), status, detail ?? reason)
    }
    if (isStopping()) return void refuse('stopping', 503)
    // The page's origin is judged when it joins, since a browser does not tell a page why an upgrade failed.
    const wrongHost = refusalOfHost(request.headers, sites)
    if (wrongHost) return void refuse('other-site', 403, wrongHost)
    if (!pending.slot.chargeTo(client.ip)) return void refuse('too-many-sockets', 429)
    pending.slot.setDeadline(HANDSHAKE_TIMEOUT_MS)
    this.#webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      // Behind a proxy the port is the proxy's own, which still tells one client's connections apart.
      const address = `${tcpMultiaddr(client.ip, pending.port)}/ws`
      // Chromium has sent "file://" where the standard says "null".
      this.#origins.set(address, request.headers.origin?.replace(/^file:\/\/$/, OPAQUE_ORIGIN))
      socket.once('close', () => this.#origins.delete(address))
      this.#admit(inbound.webSocket(webSocket, address), socket, { ...pending, ip: client.ip })
    })
  }

  #admit(handshake: Promise<void>, socket: Socket, { ip, slot }: PendingClient): void {
    handshake.then(slot.release, (error: unknown) => {
      socket.destroy()
      // The error's message may quote what the client sent.
      this.emit('refused', {
        reason: 'handshake-failed',
        ip,
        detail: error instanceof Error ? error.name : undefined,
      })
    })
  }
}

/** Java's HTTP client and `curl --http2` offer an upgrade with every request, and expect a plain answer. */
function lastResponse(request: IncomingMessage, socket: Socket): ServerResponse {
  const response = new ServerResponse(request)
  response.shouldKeepAlive = false
  response.assignSocket(socket)
  return response.once('finish', () => socket.destroySoon())
}
