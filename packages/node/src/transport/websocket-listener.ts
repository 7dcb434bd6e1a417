import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import {
  type ComponentLogger,
  type Listener,
  type ListenerEvents,
  TypedEventEmitter,
  type Upgrader,
} from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { type WebSocket, WebSocketServer } from 'ws'
import { hostnameOf, isLocalHostname } from '../gateway/config/origins.ts'
import { AcceptedWebSocket } from './accepted-websocket.ts'
import { WEBSOCKET_OPTIONS } from './websocket.ts'

/** Serves a leaf's `listen` address. A gateway has an HTTP server of its own. */
export class WebSocketListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  readonly #server = createServer((_, response) => response.writeHead(426, { upgrade: 'websocket' }).end())
  readonly #handshakes = new Set<AbortController>()
  readonly #upgrader: Upgrader
  readonly #logger: ComponentLogger

  constructor(upgrader: Upgrader, logger: ComponentLogger) {
    super()
    this.#upgrader = upgrader
    this.#logger = logger
    const sockets = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, clientTracking: false })
    this.#server.on('upgrade', (request, socket, head) => {
      const { localAddress = '', remoteAddress = '', remotePort = 0 } = request.socket
      const { origin } = request.headers
      // Any site can have a visitor's browser call loopback.
      if (origin !== undefined && isLocalHostname(localAddress) && !isLocalHostname(hostnameOf(origin))) {
        return void socket
          .on('error', () => {})
          .end('HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n', () => socket.destroy())
      }
      sockets.handleUpgrade(request, socket, head, (accepted) => {
        void this.#accept(accepted, addressOf(remoteAddress, remotePort))
      })
    })
  }

  async listen(address: Multiaddr): Promise<void> {
    const [ip, tcp] = address.getComponents()
    // Without `ipv6Only`, listening on both "::" and "0.0.0.0" fails as one port in use.
    this.#server.listen({ host: ip?.value, port: Number(tcp?.value), ipv6Only: ip?.name === 'ip6' })
    await once(this.#server, 'listening')
    // Such as running out of file descriptors on one accept: the server goes on.
    this.#server.on('error', (detail) => this.safeDispatchEvent('error', { detail }))
    this.safeDispatchEvent('listening')
  }

  getAddrs(): Multiaddr[] {
    const bound = this.#server.address() as AddressInfo | null
    return bound ? [multiaddr(addressOf(bound.address, bound.port))] : []
  }

  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    for (const handshake of this.#handshakes) handshake.abort()
    this.#server.close()
    this.#server.closeAllConnections()
    this.safeDispatchEvent('close')
  }

  async #accept(socket: WebSocket, remoteAddress: string): Promise<void> {
    const handshake = new AbortController()
    this.#handshakes.add(handshake)
    try {
      const log = this.#logger.forComponent('websocket')
      const connection = new AcceptedWebSocket(socket, multiaddr(remoteAddress), log)
      await this.#upgrader.upgradeInbound(connection, { signal: handshake.signal })
    } catch {
      socket.terminate()
    } finally {
      this.#handshakes.delete(handshake)
    }
  }
}

function addressOf(host: string, port: number): string {
  const ip = host.replace(/%.*/, '')
  return `/${ip.includes(':') ? 'ip6' : 'ip4'}/${ip}/tcp/${port}/ws`
}
