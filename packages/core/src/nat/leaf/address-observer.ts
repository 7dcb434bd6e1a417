import {
  canonicalHost,
  hostOf,
  ipOf,
  isIp,
  isRelayed,
  mayDial,
  prefixOf,
  scopeOfHost,
} from '../../addresses/scope.ts'
import { type Candidate, countVotes, type Observation } from '../../addresses/votes.ts'
import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import type { PooledConnection } from '../../pool/contract.ts'
import { type StunServer, stunUrl } from '../../transport/circuit-contract.ts'
import type { AddressManager } from '../address-manager.ts'
import type { LeafNatDeps } from '../deps.ts'
import type { PeerInfo } from '../nat.pb.ts'
import { REGISTER } from '../protocol.ts'
import { AutoNatClient } from './autonat-client.ts'

const REGISTER_TIMEOUT_MS = 10_000
const RETRY_MS = 5000
const VOTE_POLL_MS = 500

/** Our registration with one gateway, from `joined` to `left`. */
interface Registration {
  /** The `PeerInfo` last sent, or being sent, as JSON. */
  sentInfo?: string | undefined
  /** The request in flight. Only one runs at a time, since an older one could overtake a newer. */
  inFlight?: Promise<void> | undefined
  cancelRetry?: Cancel
  /** Undefined until the first answer or failure. An observation lasts as long as its connection. */
  seen?: { connection?: PooledConnection; observation?: Observation | undefined }
  stun: StunServer[]
  rttMs?: number | undefined
}

/**
 * Registers this leaf's addresses with each gateway, and collects the IP address that each sees us at. Those
 * observations are votes, from which the candidates for our public address are derived.
 */
export class AddressObserver {
  readonly autoNat: AutoNatClient
  readonly #deps: LeafNatDeps
  readonly #addresses: AddressManager
  readonly #registrations = new Map<PeerId, Registration>()
  #cancelPoll: Cancel | undefined

  constructor(deps: LeafNatDeps, addresses: AddressManager) {
    this.#deps = deps
    this.#addresses = addresses
    this.autoNat = new AutoNatClient(deps, () => this.recompute())
    deps.gateways.on('joined', ({ peerId }) => {
      this.#dropRegistration(peerId)
      this.#registrations.set(peerId, { stun: [] })
      this.recompute()
    })
    deps.gateways.on('left', ({ peerId }) => {
      this.#dropRegistration(peerId)
      this.recompute()
    })
    deps.pool.on('connection:close', ({ peerId, connection }) => {
      const registration = this.#registrations.get(peerId)
      if (registration?.seen?.connection !== connection) return
      // Register again: another connection to that gateway may use another NAT mapping.
      registration.seen = {}
      registration.sentInfo = undefined
      this.recompute()
    })
  }

  /** Resolves when a gateway has named its STUN server, or no registration is pending. */
  async firstAnswer(): Promise<void> {
    const registrations = [...this.#registrations.values()]
    if (registrations.length > 0)
      await Promise.race(
        registrations.map((registration) => (registration.seen ? undefined : registration.inFlight)),
      )
  }

  /** The STUN servers of each gateway in use. */
  stunServers(): StunServer[][] {
    return [...this.#registrations.values()].map(({ stun }) => stun).filter((stun) => stun.length > 0)
  }

  /** Repeats the registration with a gateway, and resolves to its round-trip time in milliseconds. */
  async measureRtt(gatewayId: PeerId): Promise<number> {
    const registration = this.#registrations.get(gatewayId)
    if (registration) {
      while (registration.inFlight) await registration.inFlight
      registration.sentInfo = registration.rttMs = undefined
      this.#register(gatewayId, registration)
      await registration.inFlight
    }
    if (registration?.rttMs === undefined) throw new Error('It is connected, but does not answer.')
    return registration.rttMs
  }

  /** Derives the candidates and ICE servers from the observations, and sends any request that is due. */
  recompute(): void {
    const { context, settings, iceServers } = this.#deps
    if (context.stopping.aborted) return
    const candidates = this.#candidates()
    this.#cancelPoll?.()
    // Hold dial-backs until the votes are in, or a lying gateway could win by answering first.
    const awaitsVotes = candidates.some(({ listener }) => listener) && this.#awaitsVotes()
    if (awaitsVotes) this.#cancelPoll = context.clock.after(VOTE_POLL_MS, () => this.recompute())
    this.autoNat.update(candidates, !awaitsVotes)
    const stun = this.stunServers().map(([first]) => ({ urls: stunUrl(first as StunServer) }))
    iceServers.splice(0, iceServers.length, ...stun, ...settings.iceServers)
    this.#addresses.setCandidates(candidates)
    for (const [gatewayId, registration] of this.#registrations) this.#register(gatewayId, registration)
  }

  stop(): void {
    this.#cancelPoll?.()
    this.autoNat.update([], false)
    for (const gatewayId of this.#registrations.keys()) this.#dropRegistration(gatewayId)
  }

  #dropRegistration(gatewayId: PeerId): void {
    this.#registrations.get(gatewayId)?.cancelRetry?.()
    this.#registrations.delete(gatewayId)
  }

  #candidates(): Candidate[] {
    const { settings, transportLayer } = this.#deps
    const listening = settings.direct ? transportLayer.listenAddresses() : []
    return countVotes({
      observations: [...this.#registrations.values()].flatMap(({ seen }) => seen?.observation ?? []),
      listeners: [...new Set(listening.flatMap((address) => /\/tcp\/\d+(\/ws)?/.exec(address)?.[0] ?? []))],
      ownIps: listening.flatMap((address) => ipOf(address) ?? []),
      wasReached: (address) => this.autoNat.wasReached(address),
    })
  }

  #awaitsVotes(): boolean {
    const dialling = this.#deps.gateways.statuses().some(({ joined, error }) => !joined && !error)
    return (
      (dialling && this.#registrations.size < 2) ||
      [...this.#registrations.values()].some(({ seen }) => !seen)
    )
  }

  #peerInfo(connection: PooledConnection): Partial<PeerInfo> {
    const { settings, transportLayer } = this.#deps
    const addresses = settings.direct ? this.#addresses.view.list() : []
    return {
      addresses: addresses.filter((address) => mayDial(address, connection.remoteAddress)).slice(0, 32),
      noRelay: !settings.transports.includes('relay'),
      noWebrtc: transportLayer.services ? !transportLayer.services.hasWebRtc : !settings.direct,
    }
  }

  #connectionTo(gatewayId: PeerId): PooledConnection | undefined {
    // Only a direct connection that we dialled shows our NAT mapping. A dial-back or a relayed one does not.
    return this.#deps.pool
      .connections(gatewayId)
      .find(({ direction, remoteAddress }) => direction === 'outbound' && !isRelayed(remoteAddress))
  }

  #register(gatewayId: PeerId, registration: Registration): void {
    const { context } = this.#deps
    const connection = this.#connectionTo(gatewayId)
    if (registration.inFlight || !connection) return
    const sentInfo = JSON.stringify(this.#peerInfo(connection))
    if (registration.sentInfo === sentInfo) return
    registration.sentInfo = sentInfo
    registration.cancelRetry?.()
    registration.inFlight = this.#sendRegister(connection, registration)
      .catch(() => {
        registration.seen ??= {}
        if (this.#registrations.get(gatewayId) !== registration || context.stopping.aborted) return
        registration.cancelRetry = context.clock.after(RETRY_MS * (1 + context.clock.random()), () => {
          registration.sentInfo = undefined
          this.recompute()
        })
      })
      .then(() => {
        registration.inFlight = undefined
        this.recompute()
      })
  }

  async #sendRegister(connection: PooledConnection, registration: Registration): Promise<void> {
    const { context, wire } = this.#deps
    const startMs = context.clock.elapsedMs()
    const { peerId: observer, remoteAddress } = connection
    const options = { connection, signal: context.stopping, timeoutMs: REGISTER_TIMEOUT_MS }
    const reply = await wire.request(observer, REGISTER, this.#peerInfo(connection), options)
    registration.rttMs = context.clock.elapsedMs() - startMs
    const host = hostOf(remoteAddress)
    const ip = canonicalHost(reply.ip) ?? ''
    const isValid = host && isIp(ip) && scopeOfHost(ip)
    registration.seen = {
      connection,
      observation: isValid ? { observer, prefix: prefixOf(host), ip } : undefined,
    }
    // Take only ports from the reply, so that a gateway cannot aim our STUN packets at another host.
    registration.stun = host
      ? reply.stunPorts.filter((port) => port > 0 && port < 65_536).map((port) => ({ host, port }))
      : []
  }
}
