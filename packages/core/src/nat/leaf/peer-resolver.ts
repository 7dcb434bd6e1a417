import { formatCircuitAddress } from '../../addresses/circuit-address.ts'
import { peerIdIn, withPeerId } from '../../addresses/multiaddr.ts'
import { hostOf, isIp, isRelayed, mayDial } from '../../addresses/scope.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { LruMap } from '../../base/lru-map.ts'
import type { NatDeps } from '../deps.ts'
import { FIND_PEER } from '../protocol.ts'

const FIND_PEER_TIMEOUT_MS = 10_000

/** Turns a leaf's id into the addresses to dial (its own, relayed and WebRTC), by asking our gateways. */
export class PeerResolver {
  readonly #deps: NatDeps
  readonly #hints: LruMap<PeerId, PeerId>

  constructor(deps: NatDeps, hints: LruMap<PeerId, PeerId>) {
    this.#deps = deps
    this.#hints = hints
  }

  async resolve(peerId: PeerId, signal: AbortSignal): Promise<string[]> {
    const { access } = this.#deps
    const gateways = access.statuses()
    if (gateways.length === 0 || gateways.some((gateway) => gateway.peerId === peerId)) return []
    if (access.gateways().length === 0) await access.whenJoined(signal)
    try {
      return await Promise.any(access.gateways().map((gatewayId) => this.#ask(gatewayId, peerId, signal)))
    } catch (error) {
      const { errors } = error as AggregateError
      throw errors.find((it) => !hasCode(it, 'NOT_FOUND')) ?? errors[0] ?? access.offlineError() ?? error
    }
  }

  async #ask(gatewayId: PeerId, peerId: PeerId, signal: AbortSignal): Promise<string[]> {
    const { settings, pool, wire } = this.#deps
    const query = { peer: peerId, gateway: this.#hints.get(peerId) ?? '' }
    const info = await wire.request(gatewayId, FIND_PEER, query, {
      signal,
      timeoutMs: FIND_PEER_TIMEOUT_MS,
    })
    const from = pool.connections(gatewayId).find(({ direction }) => direction === 'outbound')?.remoteAddress
    if (!from) throw new SeedmeshError('OFFLINE', 'The connection to the gateway has closed.')
    const via = (transport: 'relay' | 'webrtc'): string =>
      formatCircuitAddress({ gateway: withPeerId(from, gatewayId), transport, peerId })
    // With `direct` off, skip the leaf's own addresses: dialling one would reveal our IP address to it.
    const own = info.addresses.filter((it) => settings.direct && peerIdIn(it) === peerId && isSafe(it, from))
    return [
      ...own,
      ...(info.noRelay ? [] : [via('relay')]),
      ...(info.noWebrtc || !settings.direct ? [] : [via('webrtc')]),
    ]
  }
}

/**
 * Whether we may dial an address that the gateway at `from` gave us. A DNS name could resolve to a private
 * host, so it passes only with TLS, where the host must hold a certificate for the name.
 */
function isSafe(address: string, from: string): boolean {
  const isVerifiable = isIp(hostOf(address) ?? '') || /\/(tls|wss)\//.test(address)
  return isVerifiable && !isRelayed(address) && mayDial(address, from)
}
