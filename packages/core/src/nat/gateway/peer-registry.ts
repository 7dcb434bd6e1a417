import type { Quota } from '../../access/contract.ts'
import { peerIdIn } from '../../addresses/multiaddr.ts'
import { addressOfIp, canonicalHost, hostOf, ipOf, isIp, isRelayed, mayDial } from '../../addresses/scope.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { PooledConnection } from '../../pool/contract.ts'
import type { GatewayNatDeps } from '../deps.ts'
import type { PeerInfo } from '../nat.pb.ts'
import { FIND_PEER } from '../protocol.ts'

const MAX_GATEWAYS_ASKED = 4
const MAX_ADDRESS_LENGTH = 400
const MAX_ID_LENGTH = 128
/** For how many leaves of other gateways the gateway is remembered. A lost hint costs only a search. */
const MAX_HINTS = 4096
// Bounded, since each look-up holds a thread for as long as the name server does not answer.
const LOOKUP_LIMITS = { what: 'name look-ups', perPeer: 4, perAddress: 8, total: 32 }
/** Stands for a leaf that has joined but not yet registered. */
const EMPTY_PEER_INFO: PeerInfo = { addresses: [], noRelay: false, noWebrtc: false }

/** The IP addresses of a name. */
export type Lookup = (name: string) => Promise<string[]>

/** Which leaves are joined here and how they can be reached, and where the network's other leaves are. */
export class PeerRegistry {
  readonly #hints = new LruMap<PeerId, PeerId>(MAX_HINTS)
  readonly #deps: GatewayNatDeps
  readonly #lookup: Lookup
  readonly #lookups: Quota
  readonly #peerInfos = new Map<PeerId, PeerInfo>()
  /** Other libp2p nodes that have reserved a slot at the relay. Each has a connection, which bounds them. */
  readonly #reserved = new Set<PeerId>()

  constructor(deps: GatewayNatDeps, lookup: Lookup) {
    this.#deps = deps
    this.#lookup = lookup
    this.#lookups = deps.access.quota(LOOKUP_LIMITS)
    deps.access.on('departed', ({ peerId }) => this.#peerInfos.delete(peerId))
    deps.pool.on('peer:disconnect', ({ peerId }) => this.#reserved.delete(peerId))
  }

  /** Makes a peer that has not joined reachable through this gateway, for as long as it stays connected. */
  reserve(peerId: PeerId): void {
    if (this.#deps.pool.connections(peerId).length > 0) this.#reserved.add(peerId)
  }

  /**
   * Stores a leaf's info. Keeps only addresses that end in its id and that it may name: a leaf on the
   * internet must not send others to a private or loopback address.
   */
  async register({ peerId, remoteAddress }: PooledConnection, info: PeerInfo): Promise<void> {
    const own = info.addresses.filter(
      (address) =>
        address.length <= MAX_ADDRESS_LENGTH && peerIdIn(address) === peerId && !isRelayed(address),
    )
    const resolved = await Promise.all(own.map((address) => this.#resolveDns(address, peerId)))
    const addresses = resolved.flat().filter((address) => mayDial(address, remoteAddress))
    if (this.#deps.access.hasLeaf(peerId))
      this.#peerInfos.set(peerId, { ...info, addresses: addresses.slice(0, 32) })
  }

  /** A direct connection to a leaf that is joined here. A leaf without one is not introduced to others. */
  connectionTo(peerId: PeerId): PooledConnection | undefined {
    const { access, pool } = this.#deps
    if (!access.hasLeaf(peerId) && !this.#reserved.has(peerId)) return undefined
    return [pool.pick(peerId), ...pool.connections(peerId)].find((it) => it && ipOf(it.remoteAddress))
  }

  /** Finds a leaf here, or at another gateway unless the asker is one. Throws `NOT_FOUND`. */
  async find(
    peer: PeerId,
    askerId: PeerId,
    signal: AbortSignal,
  ): Promise<{ info: PeerInfo; gatewayId?: PeerId }> {
    const { context, access, cluster } = this.#deps
    if (this.connectionTo(peer)) return { info: this.#peerInfos.get(peer) ?? EMPTY_PEER_INFO }

    const asked = new Set(['', context.id])
    const askAny = (gatewayIds: (PeerId | undefined)[]): Promise<{ info: PeerInfo; gatewayId: PeerId }> => {
      const fresh = [...new Set(gatewayIds)].filter((id): id is PeerId => id !== undefined && !asked.has(id))
      return Promise.any(
        fresh.slice(0, MAX_GATEWAYS_ASKED).map(async (gatewayId) => {
          asked.add(gatewayId)
          const info = await cluster.ask(gatewayId, FIND_PEER, { peer }, { signal })
          this.#hints.set(peer, gatewayId)
          return { info, gatewayId }
        }),
      )
    }
    try {
      if (peer.length > MAX_ID_LENGTH || access.allows(askerId, 'gateway'))
        throw new Error('it is not passed on')
      return await askAny([this.#hints.get(peer)]).catch(async () =>
        askAny(await cluster.gatewaysOf(peer, signal)),
      )
    } catch {
      signal.throwIfAborted()
      this.#hints.delete(peer)
      throw new SeedmeshError(
        'NOT_FOUND',
        `Peer ${peer.slice(0, MAX_ID_LENGTH)} is not joined to any gateway of this network. Check its id, and that it is online.`,
      )
    }
  }

  /**
   * Replaces a DNS name by its IP addresses, whose scope can be checked. A TLS address keeps its name: the
   * handshake needs it, and verifies it.
   */
  async #resolveDns(address: string, peerId: PeerId): Promise<string[]> {
    const host = hostOf(address)
    if (!host || isIp(host) || /\/(tls|wss)\//.test(address)) return [address]
    const lookUp = async (): Promise<string[]> => {
      const release = this.#lookups.take(peerId)
      return this.#lookup(host).finally(release)
    }
    const ips = await lookUp().catch(() => [])
    return ips
      .slice(0, 2)
      .map((ip) => address.replace(/^\/dns[46]?\/[^/]+/, addressOfIp(canonicalHost(ip) ?? ip)))
  }
}
