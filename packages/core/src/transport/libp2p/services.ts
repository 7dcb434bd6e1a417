// Each service is loaded by its first use.
import { type Connection, type Transport, transportSymbol } from '@libp2p/interface'
import type { WebRTCDirectTransportComponents } from '@libp2p/webrtc'
import { onDemand } from '../../base/on-demand.ts'
import type { Libp2pServices, WebRtcRuntime } from '../circuit-contract.ts'
import {
  BROWSER_ADVICE,
  type ByteStream,
  DialError,
  type IceServer,
  type RawConnection,
} from '../contract.ts'
import type { Internals } from './patches/components.ts'
import type { Handshake } from './patches/webrtc.ts'
import { transportName } from './transport-name.ts'

const relay = onDemand('relayed connections', () => import('./patches/relay-client.ts'))
const webRtc = onDemand('WebRTC', () => import('./patches/webrtc.ts'))
const identify = onDemand('other libp2p nodes', () => import('./patches/identify.ts'))

export interface ServiceDeps {
  internals: Internals
  runtime: WebRtcRuntime
  iceServers(): IceServer[]
  protocols(): string[]
  adapt(connection: Connection): RawConnection
}

export function createServices(deps: ServiceDeps): Libp2pServices {
  const { internals, runtime, adapt } = deps
  const handshake = async (
    signalling: ByteStream,
    address: string,
    signal: AbortSignal,
  ): Promise<Handshake> => {
    const iceServers = (await runtime.adaptIceServers?.(deps.iceServers(), signal)) ?? deps.iceServers()
    signal.throwIfAborted()
    return { internals, signalling, address, iceServers, signal }
  }
  return {
    ...runtime,
    components: internals,
    connectRelayed: async (...args) => adapt(await (await relay()).connectRelayed(internals, ...args)),
    acceptRelayed: async (...args) => (await relay()).acceptRelayed(internals, ...args),
    offerWebRtc: async (...args) => adapt(await (await webRtc()).offerWebRtc(await handshake(...args))),
    answerWebRtc: async (...args) => (await webRtc()).answerWebRtc(await handshake(...args)),
    answerIdentify: async (stream, remote, addresses) =>
      (await identify()).answerIdentify(internals, stream, remote, {
        addresses,
        protocols: deps.protocols(),
      }),
    answerPing: async (stream) => (await identify()).answerPing(internals, stream),
  }
}

/** Dials a gateway by webrtc-direct. */
export function lazyWebRtcDirect(components: WebRTCDirectTransportComponents): Transport {
  return {
    [transportSymbol]: true,
    [Symbol.toStringTag]: '@libp2p/webrtc-direct',
    async dial(address, options) {
      const { webRTCDirect } = await webRtc()
      // A gateway's address is public, so reaching it takes no STUN.
      const transport = webRTCDirect({ rtcConfiguration: { iceServers: [] } })(components)
      return transport.dial(address, options).catch((error) => {
        // webrtc-direct edits its SDP, which a browser may ban.
        if (error?.name !== 'InvalidModificationError') throw error
        throw Object.assign(new DialError('unsupported-transport', error), {
          advice: BROWSER_ADVICE.webRtcDirect,
        })
      })
    },
    dialFilter: (addresses) => addresses.filter((it) => transportName(it) === 'webrtc-direct'),
    listenFilter: () => [],
    createListener() {
      throw new Error('Only a gateway listens on webrtc-direct.')
    },
  }
}
