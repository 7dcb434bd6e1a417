// The transport contract on libp2p. This file builds the node, and connection.ts and byte-stream.ts adapt its
// connections and streams. services.ts runs the relay and WebRTC.
// Anything that needs a private member of libp2p goes in patches/.
import type { ComponentLogger, Connection, PrivateKey, Transport, Upgrader } from '@libp2p/interface'
import { type ICryptoInterface, noise } from '@libp2p/noise'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { parseCircuitAddress } from '../../addresses/circuit-address.ts'
import { withoutPeerId } from '../../addresses/multiaddr.ts'
import { invalidArgument, messageOf } from '../../base/errors.ts'
import type { TransportInit } from '../../platform.ts'
import type { Libp2pServices, WebRtcRuntime } from '../circuit-contract.ts'
import { DialError, type RawConnection, type TransportLayer, type TransportName } from '../contract.ts'
import { recordEncrypter } from '../noise-aes/encrypter.ts'
import type { OneTimeCipher } from '../noise-aes/record-codec.ts'
import { BufferBudget } from './buffer-budget.ts'
import { dialFailure } from './classify-error.ts'
import { type Libp2pConfig, mergeConfigs } from './config.ts'
import { Libp2pConnection, STREAM_OPTIONS } from './connection.ts'
import { exposeInternals } from './patches/components.ts'
import {
  clearLeftoverTimer,
  disablePruner,
  limitOnlyHandshakes,
  recordNoPeers,
} from './patches/connection-manager.ts'
import { assumeAccepted, filterProtocols } from './patches/negotiation.ts'
import { preparing } from './patches/upgrader.ts'
import { muxer } from './patches/yamux.ts'
import { createServices, lazyWebRtcDirect } from './services.ts'
import { transportName } from './transport-name.ts'

/** What differs between runtimes. */
export interface Runtime {
  /** By default a fresh one. */
  privateKey?: PrivateKey
  /** In place of libp2p's own. */
  logger?: ComponentLogger | undefined
  /** Without one, Noise's own cipher carries everything. */
  cipher?: OneTimeCipher
  /** For a runtime on which Noise's own choice does not work. */
  noiseCrypto?: ICryptoInterface | undefined
  webRtc: WebRtcRuntime
  config: Libp2pConfig
}

/** The transport layer on libp2p, with every policy of libp2p's own switched off. */
export async function createLibp2pTransport(
  { settings, log, iceServers, dialCircuit }: TransportInit,
  runtime: Runtime,
): Promise<TransportLayer & { services: Libp2pServices }> {
  const { transports, direct } = settings
  const dialsWebRtcDirect = runtime.webRtc.hasWebRtc && transports.includes('webrtc-direct')
  const config = mergeConfigs({ transports: dialsWebRtcDirect ? [lazyWebRtcDirect] : [] }, runtime.config)
  const node = await createLibp2p({
    start: false,
    privateKey: runtime.privateKey,
    logger: runtime.logger,
    addresses: { listen: config.listen, appendAnnounce: config.announce },
    transports: config.transports,
    // No TLS, even in Node: libp2p's TLS takes twice the processor time to send, and more for a handshake.
    connectionEncrypters: [
      ...(runtime.cipher ? [recordEncrypter(runtime.cipher, runtime.noiseCrypto)] : []),
      noise({ crypto: runtime.noiseCrypto }),
    ],
    streamMuxers: [muxer],
    // In a browser, the stock gater refuses ws:// and private addresses, and so a local gateway.
    connectionGater: { denyDialMultiaddr: () => false, ...config.connectionGater },
    connectionMonitor: { enabled: false },
    // The upgrade timeout is long because handshakes queue when two hundred peers arrive together.
    connectionManager: {
      maxConnections: Number.POSITIVE_INFINITY,
      inboundUpgradeTimeout: 20_000,
      reconnectRetries: 0,
    },
    services: {
      ...config.services,
      internals: exposeInternals,
    },
  })
  const { internals } = node.services
  const { addressManager, connectionManager, transportManager, upgrader } = internals
  limitOnlyHandshakes(connectionManager, config.maxHandshakes)
  recordNoPeers(node)

  const budget = new BufferBudget()
  const adapters = new WeakMap<Connection, Libp2pConnection>()
  const adapt = (connection: Connection): Libp2pConnection => {
    const adapted = adapters.get(connection) ?? new Libp2pConnection(connection, budget)
    adapters.set(connection, adapted)
    return adapted
  }
  let onConnection = (connection: RawConnection): void =>
    connection.abort(new Error('Nothing takes connections yet.'))

  const audiences = new Map<string, (peerId: string) => boolean>()
  node.addEventListener('connection:open', ({ detail: connection }) => {
    const adapted = adapt(connection)
    filterProtocols(connection, (protocol) => audiences.get(protocol)?.(adapted.peerId) ?? true)
    if (connection.direction === 'inbound') onConnection(adapted)
  })

  const services = createServices({
    internals,
    runtime: {
      ...runtime.webRtc,
      hasWebRtc: runtime.webRtc.hasWebRtc && direct && transports.includes('webrtc'),
    },
    iceServers,
    protocols: () => node.getProtocols(),
    adapt,
  })

  // A gateway has every encrypter, so there is no need to wait for it to agree to our first.
  const gateways = settings.gateways.map(withoutPeerId)
  const [firstEncrypter = ''] = upgrader.getConnectionEncrypters().keys()
  const upgraderFor = (address: string): Upgrader =>
    gateways.includes(withoutPeerId(address)) && transportFor(address) !== 'webrtc-direct'
      ? preparing(upgrader, (socket) => assumeAccepted(socket, firstEncrypter))
      : upgrader

  const transportFor = (address: string): TransportName | undefined => {
    try {
      const parsed = multiaddr(address)
      const name = transportName(parsed)
      const circuit = parseCircuitAddress(address)
      const isDialable = circuit
        ? dialCircuit && (name === 'relay' || services.hasWebRtc)
        : transportManager.dialTransportForMultiaddr(parsed)
      return name && transports.includes(name) && isDialable ? name : undefined
    } catch {
      return undefined
    }
  }
  const logFailure = (error: unknown): void => log.debug({ err: error }, 'could not record a protocol')

  return {
    peerId: node.peerId.toString(),
    services,
    transportFor,
    async dial(address, signal) {
      if (!transportFor(address)) throw new DialError('unsupported-transport')
      const parsed = multiaddr(address)
      const circuit = parseCircuitAddress(address)
      try {
        if (circuit && dialCircuit) return await dialCircuit(circuit, signal)
        // Not through libp2p's dial queue, which merges dials to one peer and tries addresses in turn.
        const transport = transportManager.dialTransportForMultiaddr(parsed) as Transport
        return adapt(await transport.dial(parsed, { signal, upgrader: upgraderFor(address) }))
      } catch (error) {
        throw signal.aborted ? new DialError('timeout') : dialFailure(error, 'negotiation')
      }
    },
    onConnection(fn) {
      onConnection = fn
    },
    handle(protocol, fn, { visibleTo } = {}) {
      if (visibleTo && node.getProtocols().includes(protocol)) return () => {}
      if (visibleTo) audiences.set(protocol, visibleTo)
      // `handle` and `unhandle` take effect at once. Their promises wait only for the peer store.
      node
        .handle(protocol, (stream, connection) => fn(adapt(connection).wrap(stream), adapt(connection)), {
          ...STREAM_OPTIONS,
          force: true,
        })
        .catch(logFailure)
      return () => {
        audiences.delete(protocol)
        node.unhandle(protocol).catch(logFailure)
      }
    },
    listenAddresses: () => transportManager.getAddrs().map(String),
    async start() {
      try {
        await node.start()
      } catch (error) {
        if ((error as Error).name !== 'UnsupportedListenAddressesError') throw error
        // Its message has a stack trace for each address.
        const faults =
          messageOf(error)
            .match(/^ {2}\/.*/gm)
            ?.map((line) => line.trim()) ?? []
        throw invalidArgument(`Could not listen on ${faults.join('; ')}. Choose another address or port.`)
      }
      disablePruner(connectionManager)
    },
    async stop() {
      await node.stop()
      clearLeftoverTimer(addressManager)
    },
  }
}
