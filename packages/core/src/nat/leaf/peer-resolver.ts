import { formatCircuitAddress } from '../../addresses/circuit-address.ts'
import { peerIdIn, withPeerId } from '../../addresses/multiaddr.ts'
import { hostOf, isIp, isRelayed, mayDial } from '../../addresses/scope.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { LeafNatDeps } from '../deps.ts'
import { FIND_PEER } from '../protocol.ts'

const FIND_PEER_TIMEOUT_MS = 10_000

/** Turns a leaf's id into the addresses to dial (its own, relayed and WebRTC), by asking our gateways. */
export async function resolvePeer(deps: LeafNatDeps, peerId: PeerId, signal: AbortSignal): Promise<string[]> {
  const { gateways } = deps
  const known = gateways.statuses()
  if (known.length === 0 || known.some((gateway) => gateway.peerId === peerId)) return []
  if (gateways.joined().length === 0) await gateways.whenJoined(signal)
  try {
    return await Promise.any(
      gateways.joined().map((gatewayId) => addressesVia(deps, gatewayId, peerId, signal)),
    )
  } catch (error) {
    const { errors } = error as AggregateError
    throw errors.find((it) => !hasCode(it, 'NOT_FOUND')) ?? errors[0] ?? gateways.offlineError() ?? error
  }
}

async function addressesVia(
  { settings, pool, wire }: LeafNatDeps,
  gatewayId: PeerId,
  peerId: PeerId,
  signal: AbortSignal,
): Promise<string[]> {
  const options = { signal, timeoutMs: FIND_PEER_TIMEOUT_MS }
  const info = await wire.request(gatewayId, FIND_PEER, { peer: peerId }, options)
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

/**
 * Whether we may dial an address that the gateway at `from` gave us. A DNS name could resolve to a private
 * host, so it passes only with TLS, where the host must hold a certificate for the name.
 */
function isSafe(address: string, from: string): boolean {
  const isVerifiable = isIp(hostOf(address) ?? '') || /\/(tls|wss)\//.test(address)
  return isVerifiable && !isRelayed(address) && mayDial(address, from)
}
