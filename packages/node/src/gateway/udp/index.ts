// The gateway's UDP ports: two STUN servers, by which a leaf learns how its NAT maps ports, and webrtc-direct.
import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import type { WebRTCDirectTransportComponents } from '@libp2p/webrtc'
import { addressOfIp, scopeOfHost } from '#core/addresses/scope.ts'
import type { Log } from '#core/base/context.ts'
import { invalidArgument, messageOf } from '#core/base/errors.ts'
import type { Engine } from '#core/engine.ts'
import { gatewayNat } from '#core/nat/gateway/index.ts'
import type { RelayLimits } from '#core/nat/gateway/relay/limits.ts'
import type { Libp2pConfig } from '#core/transport/libp2p/config.ts'
import { loadWebRtc } from '../../transport/webrtc.ts'
import type { UdpPort } from './bind.ts'
import { listenForStun } from './stun-server.ts'
import { loadCertificate } from './webrtc-direct/certificate.ts'
import { listenForWebRtcDirect } from './webrtc-direct/listener.ts'

// Far enough from the TCP port that gateways on neighbouring ports do not collide.
const SECOND_STUN_OFFSET = 10_000
const WEBRTC_DIRECT_OFFSET = 20_000

export interface NatServicesOptions {
  /** The IP addresses to bind. */
  hosts: readonly string[]
  /** The gateway's TCP port. */
  port: number
  publicHost: string | undefined
  /** The gateway's WebSocket and TCP multiaddrs, without its id. */
  addresses: readonly string[]
  log: Log
  stunPort?: number | undefined
  webrtcDirectPort?: number | undefined
  relayLimits?: RelayLimits | undefined
}

export interface NatServices {
  role: ReturnType<typeof gatewayNat>
  libp2p: Libp2pConfig
  /** Binds the UDP ports. */
  start(engine: Engine): Promise<void>
  stop(): Promise<void>
  relayedBytes(): number
  circuits(): number
  /** With the gateway's id. Empty before `start`, and where webrtc-direct is off. */
  webrtcDirectAddresses(): string[]
}

/** What a gateway adds so that leaves can reach each other: the relay, STUN and webrtc-direct. */
export function createNatServices(options: NatServicesOptions): NatServices {
  const { log, hosts, stunPort, webrtcDirectPort } = options
  const meter = { bytes: 0, circuits: 0 }
  const bound: UdpPort[] = []
  const stunPorts = Promise.withResolvers<number[]>()
  let components: WebRTCDirectTransportComponents
  let direct: string[] = []
  let id = ''

  /** Fails if a port that the operator chose is taken. If a derived port is taken, binds a free one instead. */
  async function bind(
    what: string,
    chosen: number | undefined,
    derived: number,
    listen: (port: number) => Promise<UdpPort>,
  ): Promise<number> {
    const port = await listen(chosen ?? derived).catch(async (error) => {
      if (chosen !== undefined) {
        throw invalidArgument(
          `UDP port ${chosen} cannot be used for ${what} (${messageOf(error)}). Choose another.`,
        )
      }
      const other = await listen(0).catch(() => {
        throw invalidArgument(
          `No UDP port of ${hosts.join(', ')} can be used for ${what} (${messageOf(error)}).`,
        )
      })
      log.warn(
        { wanted: derived, port: other.port },
        `the usual UDP port for ${what} is taken, so a free one is used`,
      )
      return other
    })
    bound.push(port)
    return port.port
  }

  async function startStun(): Promise<number[]> {
    const listen = (port: number): Promise<UdpPort> => listenForStun(hosts, port)
    const first = await bind('STUN', stunPort, options.port, listen)
    return [first, await bind('the second STUN', undefined, shifted(first, SECOND_STUN_OFFSET), listen)]
  }

  async function startWebRtcDirect({ cache, settings }: Engine): Promise<void> {
    if (!settings.transports.includes('webrtc-direct') || !(await loadWebRtc(log))) return
    // A browser takes no name in a webrtc-direct address.
    const { publicHost } = options
    const ips = publicHost ? await ipsOf(publicHost).catch(() => []) : hosts.filter(scopeOfHost)
    const ip = ips.find((it) => isIP(it) === 4) ?? ips[0]
    const serves = (host: string): boolean =>
      isIP(host) === isIP(ip ?? '') && (scopeOfHost(host) !== 'loopback' || scopeOfHost(ip) === 'loopback')
    if (!ip || !hosts.some(serves)) {
      log.info({ publicHost, hosts }, 'webrtc-direct is off, since UDP is not bound at the public address')
      return
    }
    const certificate = await loadCertificate(cache.records)
    const port = await bind(
      'webrtc-direct',
      webrtcDirectPort,
      shifted(options.port, WEBRTC_DIRECT_OFFSET),
      (port) => listenForWebRtcDirect(components, certificate, hosts, port),
    )
    direct = [`${addressOfIp(ip)}/udp/${port}/webrtc-direct/certhash/${certificate.certhash}`]
  }

  async function stop(): Promise<void> {
    stunPorts.resolve([])
    await Promise.all(bound.splice(0).map((port) => port.close()))
  }

  return {
    role: gatewayNat({
      addresses: () => [...options.addresses, ...direct],
      stunPorts: () => stunPorts.promise,
      lookup: ipsOf,
      relayLimits: options.relayLimits,
      meter,
    }),
    libp2p: {
      services: {
        webRtcDirect(given: WebRTCDirectTransportComponents) {
          components = given
          return {}
        },
      },
    },
    async start(engine) {
      id = engine.context.id
      try {
        stunPorts.resolve(await startStun())
        await startWebRtcDirect(engine)
      } catch (error) {
        await stop()
        throw error
      }
    },
    stop,
    relayedBytes: () => meter.bytes,
    circuits: () => meter.circuits,
    webrtcDirectAddresses: () => direct.map((address) => `${address}/p2p/${id}`),
  }
}

function shifted(port: number, offset: number): number {
  return port + offset < 65_536 ? port + offset : port - offset
}

async function ipsOf(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address)
}
