import { isMainThread } from 'node:worker_threads'
import type { Log } from '#core/base/context.ts'
import { messageOf } from '#core/base/errors.ts'
import type { TransportInit } from '#core/platform.ts'
import type { WebRtcRuntime } from '#core/transport/circuit-contract.ts'
import { adaptIceServers } from './ice-servers.ts'
import { endChannelsWithConnections } from './webrtc-channels.ts'
import { probeUdp } from './webrtc-probe.ts'

let loading: Promise<boolean> | undefined

/** Loads the native WebRTC library once in a process, and warns once if it cannot. Resolves to whether it did. */
export async function loadWebRtc(log: Log): Promise<boolean> {
  // The library keeps its state for the whole process, which crashes when a second thread loads it.
  if (!isMainThread) return false
  loading ??= Promise.all([import('node-datachannel'), import('node-datachannel/polyfill')]).then(
    ([{ cleanup }, polyfill]) => {
      endChannelsWithConnections(polyfill.RTCPeerConnection.prototype as RTCPeerConnection, () => {
        try {
          cleanup()
        } catch (error) {
          log.warn(
            { cause: messageOf(error) },
            'could not free the WebRTC library, so the process may not exit',
          )
        }
      })
      return true
    },
    (error) => {
      log.warn(
        { cause: messageOf(error).split('\n')[0] },
        'WebRTC is off, because node-datachannel has no binary here. WebSocket, TCP and the relay still work. ' +
          'For direct connections, reinstall without --omit=optional.',
      )
      return false
    },
  )
  return loading
}

export async function nodeWebRtc({ settings, log }: TransportInit): Promise<WebRtcRuntime> {
  const isWanted = settings.transports.some((name) => name.startsWith('webrtc'))
  return {
    hasWebRtc: isWanted && (await loadWebRtc(log)),
    resolvesMdns: false,
    adaptIceServers,
    probeUdp,
    async createPeerConnection(iceServers) {
      const { RTCPeerConnection: Native } = await import('node-datachannel/polyfill')
      return new Native({ iceServers }) as RTCPeerConnection
    },
  }
}
