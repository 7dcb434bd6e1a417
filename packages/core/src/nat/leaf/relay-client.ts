import { type CircuitAddress, formatCircuitAddress } from '../../addresses/circuit-address.ts'
import { peerIdIn } from '../../addresses/multiaddr.ts'
import type { Cancel } from '../../base/clock.ts'
import type { PooledConnection } from '../../pool/contract.ts'
import { HOP_PROTOCOL, type Libp2pServices, STOP_PROTOCOL } from '../../transport/circuit-contract.ts'
import {
  type ByteStream,
  DialError,
  isUnsupportedProtocol,
  type RawConnection,
} from '../../transport/contract.ts'
import type { LeafNatDeps } from '../deps.ts'

// A circuit's bytes are counted once, as those of the connection inside it.
const CARRIER = { carrier: true } as const

/** A leaf's end of relayed connections (Circuit Relay v2), in both directions. */
export class RelayClient {
  readonly #deps: LeafNatDeps
  readonly #services: Libp2pServices

  constructor(deps: LeafNatDeps, services: Libp2pServices) {
    const { access, pool, settings } = deps
    this.#deps = deps
    this.#services = services
    // With the relay switched off, a circuit still carries the WebRTC handshake. The pool never takes it.
    if (!settings.transports.includes('relay') && !services.hasWebRtc) return
    const handshakes = access.quota({ what: 'relayed handshakes', perPeer: 8, total: 128 })
    const accept = async (stream: ByteStream, relay: PooledConnection): Promise<void> => {
      let release: Cancel | undefined
      try {
        // Only our own gateways have checked who asks.
        if (!access.allows(relay.peerId, 'gateway')) throw new Error('Only a gateway may relay to this peer.')
        await services.acceptRelayed(stream, relay, (caller) => {
          release = handshakes.take(caller)
        })
      } catch (error) {
        stream.abort(error as Error)
      } finally {
        release?.()
      }
    }
    pool.handle(STOP_PROTOCOL, accept, CARRIER)
  }

  /**
   * Goes through a gateway of ours, which passes the circuit on to any other of its network. The relay that
   * the address names is dialled only if that finds nobody, as it may be no gateway at all.
   */
  async connect(circuit: CircuitAddress, signal: AbortSignal): Promise<RawConnection> {
    const { gateways, pool } = this.#deps
    const address = formatCircuitAddress({ ...circuit, transport: 'relay' })
    const named = peerIdIn(circuit.gateway) ?? ''
    const isOurs = gateways.statuses().some(({ peerId }) => peerId === named)
    if (isOurs && gateways.joined().length === 0) await gateways.whenJoined(signal)
    const own = pool.pick(gateways.joined().find((id) => id === named) ?? gateways.joined()[0] ?? '')
    try {
      if (own) return await this.#connectVia(own, address, signal)
    } catch (error) {
      if (isOurs || signal.aborted) throw error
    }
    const [relay] = await pool.dial([circuit.gateway], { signal, once: true, quiet: true })
    return this.#connectVia(relay as PooledConnection, address, signal)
  }

  async #connectVia(relay: PooledConnection, address: string, signal: AbortSignal): Promise<RawConnection> {
    let hop: ByteStream | undefined
    try {
      hop = await relay.openStream(HOP_PROTOCOL, signal, CARRIER)
      return await this.#services.connectRelayed(hop, address, signal)
    } catch (error) {
      hop?.abort(error as Error)
      if (!isUnsupportedProtocol(error)) throw error
      throw new DialError('unsupported-transport', 'it is no relay')
    }
  }
}
