// The relay. Peers ask for a circuit by Circuit Relay v2's HOP, which @libp2p/circuit-relay-v2 answers and then
// carries. This file decides who may, finds the target and applies limits.ts, and pacing.ts keeps a sender
// from outrunning its reader. The standard has one hop, so the way on to another gateway is
// `/seedmesh/circuit/1` (circuit-stream.ts).
import type { Quota } from '../../../access/contract.ts'
import { RateLimiter } from '../../../access/rate-limiter.ts'
import { isRelayed } from '../../../addresses/scope.ts'
import { LOOPBACK, sourceOf } from '../../../addresses/source.ts'
import type { Cancel } from '../../../base/clock.ts'
import { hasCode, messageOf, SeedmeshError } from '../../../base/errors.ts'
import type { PooledConnection } from '../../../pool/contract.ts'
import { CIRCUIT_PROTOCOL, HOP_PROTOCOL, STOP_PROTOCOL } from '../../../transport/circuit-contract.ts'
import type { Internals } from '../../../transport/libp2p/patches/components.ts'
import { type HopPolicy, offerCircuit, serveHop } from '../../../transport/libp2p/patches/relay-server.ts'
import type { Addresses } from '../../api.ts'
import type { NatDeps } from '../../deps.ts'
import { Opened, Seek } from '../../nat.pb.ts'
import type { PeerRegistry } from '../peer-registry.ts'
import { Circuit, seekOver } from './circuit-stream.ts'
import type { RelaySettings } from './limits.ts'
import { type End, type Paced, pace, splice } from './pacing.ts'

const OPEN_TIMEOUT_MS = 10_000
// Time for a refusal to be read. An asker that never closes its side must not keep the stream.
const LINGER_MS = 2000

export interface RelayMeter {
  /** In both directions, since the start. */
  bytes: number
  /** Open now. */
  circuits: number
}

/**
 * Joins circuits from one leaf to another, by way of a second gateway if the other is joined there.
 * A leaf's reservation is its being joined, so it costs nothing and never has to be renewed.
 */
export class RelayServer {
  readonly #deps: NatDeps
  readonly #registry: PeerRegistry
  readonly #meter: RelayMeter
  readonly #circuits: Quota
  readonly #byPeer: RateLimiter
  readonly #bySource: RateLimiter

  constructor(
    deps: NatDeps,
    registry: PeerRegistry,
    addresses: Addresses,
    limits: RelaySettings,
    meter: RelayMeter,
  ) {
    const { access, pool, transportLayer } = deps
    this.#deps = deps
    this.#registry = registry
    this.#meter = meter
    this.#circuits = access.quota({
      what: 'relay circuits',
      perPeer: limits.circuitsPerPeer,
      perAddress: limits.circuitsPerIp,
      total: limits.circuits,
    })
    this.#byPeer = new RateLimiter(limits.bytesPerSecondPerPeer, limits.bytesPerSecondPerPeer)
    this.#bySource = new RateLimiter(limits.bytesPerSecondPerIp, limits.bytesPerSecondPerIp)
    pool.handle(CIRCUIT_PROTOCOL, (stream, asker) => void this.#serveSeek(new Circuit(stream), asker))
    const components = transportLayer.services?.components
    if (!components) return
    pool.handle(HOP_PROTOCOL, (stream, asker) => {
      const circuit = new Circuit(stream)
      this.#serveHop(components, circuit, asker, addresses.list()).catch((error) => circuit.abort(error))
    })
  }

  async #serveHop(
    components: Internals,
    circuit: Circuit,
    asker: PooledConnection,
    addresses: string[],
  ): Promise<void> {
    await this.#inTime((signal) => this.#admit(asker, signal))
    let isOpen = false
    const policy: HopPolicy = {
      addresses,
      reserve: () => this.#registry.reserve(asker.peerId),
      connect: async (peer) => {
        try {
          const seek = { peer, from: '' }
          const streams = await this.#open(circuit, asker, async () => seek)
          isOpen = true
          return streams
        } catch (error) {
          if (hasCode(error, 'RATE_LIMITED')) return 'RESOURCE_LIMIT_EXCEEDED'
          return hasCode(error, 'NOT_FOUND') ? 'NO_RESERVATION' : 'CONNECTION_FAILED'
        }
      },
    }
    await serveHop(components, circuit, asker, policy, 2 * OPEN_TIMEOUT_MS)
    if (isOpen) return
    circuit.end()
    this.#linger(circuit)
  }

  async #serveSeek(circuit: Circuit, asker: PooledConnection): Promise<void> {
    const { access } = this.#deps
    try {
      await this.#inTime((signal) => this.#admit(asker, signal))
      const streams = await this.#open(circuit, asker, async (signal) => {
        const seek = await circuit.receive(Seek, signal)
        // A gateway's first circuit can overtake its proof of membership.
        if (seek.from !== '' && (await access.admits(asker.peerId, 'gateway', signal))) return seek
        return { ...seek, from: '' }
      })
      circuit.send(Opened, {})
      splice(streams)
    } catch (error) {
      circuit.refuse(messageOf(error))
      this.#linger(circuit)
    }
  }

  #inTime<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#deps.context.calls.run('A circuit', { timeoutMs: OPEN_TIMEOUT_MS }, ({ signal }) =>
      work(signal),
    )
  }

  /** Comes before anything is read, so that a stranger cannot tell a leaf that is here from one that is not. */
  async #admit({ peerId, remoteAddress }: PooledConnection, signal: AbortSignal): Promise<void> {
    if (isRelayed(remoteAddress) || !(await this.#deps.access.admits(peerId, 'read', signal))) {
      throw new SeedmeshError('FORBIDDEN', 'This gateway relays only for peers that it has admitted.')
    }
  }

  /** Reaches the target, and counts the circuit until both ends have closed. The caller must listen to both. */
  async #open(
    circuit: Circuit,
    asker: PooledConnection,
    readSeek: (signal: AbortSignal) => Promise<Seek>,
  ): Promise<Paced['streams']> {
    const { context, pool } = this.#deps
    const holds: Cancel[] = []
    const call = context.calls.begin('A circuit', { timeoutMs: OPEN_TIMEOUT_MS })
    const release = (): void => {
      for (const hold of holds) hold()
    }
    try {
      holds.push(this.#circuits.take(asker.peerId))
      const { peer, from } = await readSeek(call.signal)
      const { gatewayId } = await this.#registry.find(peer, asker.peerId, call.signal)
      const target = gatewayId ? pool.pick(gatewayId) : this.#registry.connectionTo(peer)
      if (!target) throw new Error('The peer has just left.')
      const seek = { peer, from: from || asker.peerId }
      const onward = await this.#reach(target, seek, call.signal)
      // Two gateways that have nothing else to say to each other would close the connection as idle.
      holds.push(pool.protect(asker.peerId), pool.protect(target.peerId), () => this.#meter.circuits--)
      this.#meter.circuits++
      const { streams, closed } = pace(context.clock, this.#end(circuit, asker), this.#end(onward, target))
      void closed.then(release)
      return streams
    } catch (error) {
      context.log.debug({ peerId: asker.peerId, reason: messageOf(error) }, 'refused a circuit')
      release()
      throw error
    } finally {
      call.end()
    }
  }

  /** Opens the circuit's second half: by STOP to the target itself, or by a `Seek` to its gateway. */
  async #reach(target: PooledConnection, seek: Seek, signal: AbortSignal): Promise<Circuit> {
    const components = this.#deps.transportLayer.services?.components
    let onward: Circuit | undefined
    try {
      if (components && target.peerId === seek.peer) {
        onward = new Circuit(await target.openStream(STOP_PROTOCOL, signal))
        onward.reclaim(await offerCircuit(components, onward, seek.from, signal))
        return onward
      }
      onward = await seekOver(target, seek, signal)
      const { refusal } = await onward.receive(Opened, signal)
      if (refusal) throw new Error(refusal.slice(0, 200))
      return onward
    } catch (error) {
      onward?.abort(error as Error)
      throw error
    }
  }

  #end(stream: Circuit, { peerId, remoteAddress }: PooledConnection): End {
    const { context, access } = this.#deps
    // What another gateway passes on was charged where it came in.
    const charged: [RateLimiter, string][] = access.allows(peerId, 'gateway') ? [] : [[this.#byPeer, peerId]]
    const source = sourceOf(remoteAddress)
    if (charged.length > 0 && source && source !== LOOPBACK) charged.push([this.#bySource, source])
    return {
      stream,
      spend: (bytes) => {
        this.#meter.bytes += bytes
        for (const [rates, name] of charged) rates.spend(name, bytes, context.clock.elapsedMs())
      },
      mayGoOn: () => charged.every(([rates, name]) => rates.allows(name, context.clock.elapsedMs())),
    }
  }

  #linger(circuit: Circuit): void {
    const cut = (): void => circuit.abort(new Error('the circuit was refused'))
    const cancel = this.#deps.context.clock.after(LINGER_MS, cut)
    circuit.listen({ data() {}, drain() {}, end() {}, close: cancel })
  }
}
