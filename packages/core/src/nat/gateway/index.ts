// A gateway's side of NAT traversal. It tells each leaf the address that it is seen at, keeps the leaves'
// addresses for others to look up (peer-registry.ts), tests them (autonat-server.ts), and carries traffic
// between leaves that cannot connect directly (relay/).

import { ipOf, mayDial } from '../../addresses/scope.ts'
import { Emitter } from '../../base/emitter.ts'
import { readLimitsOf } from '../../base/sizes.ts'
import { AddressManager } from '../address-manager.ts'
import type { NatEvents, NatTraversal } from '../contract.ts'
import type { GatewayNatDeps } from '../deps.ts'
import { diagnose } from '../diagnostics/collect.ts'
import { serveIdentifyAndPing } from '../identify.ts'
import { FIND_PEER, REGISTER } from '../protocol.ts'
import { serveDialBack } from './autonat-server.ts'
import { type Lookup, PeerRegistry } from './peer-registry.ts'
import { DEFAULT_RELAY_LIMITS, type RelayLimits } from './relay/limits.ts'
import { type RelayMeter, RelayServer } from './relay/server.ts'

export interface GatewayNatOptions {
  /** The gateway's own multiaddrs, without its id. They come from configuration, never from an observation. */
  addresses?(): readonly string[]
  /** The STUN server's UDP ports. The reply to a registration waits for them. */
  stunPorts?(): Promise<number[]>
  lookup?: Lookup
  relayLimits?: RelayLimits | undefined
  /** Kept up to date by the relay. */
  meter?: RelayMeter
}

/** The gateway's half of NAT traversal. Throws `INVALID_ARGUMENT` for a bad limit. */
export function gatewayNat(options: GatewayNatOptions = {}): (deps: GatewayNatDeps) => NatTraversal {
  const limits = readLimitsOf('relayLimits', options.relayLimits, DEFAULT_RELAY_LIMITS)
  return (deps) => {
    const { context, settings, wire } = deps
    const events = new Emitter<NatEvents>()
    const addresses = new AddressManager(context.id, events, () => {}, options.addresses)
    const registry = new PeerRegistry(deps, options.lookup ?? (async () => []))
    new RelayServer(deps, registry, addresses.view, limits, options.meter ?? { bytes: 0, circuits: 0 })
    serveDialBack(deps)
    serveIdentifyAndPing(deps, () => addresses.view.list())

    wire.serve(REGISTER, async (info, { connection }) => {
      await registry.register(connection, info)
      return { ip: ipOf(connection.remoteAddress) ?? '', stunPorts: (await options.stunPorts?.()) ?? [] }
    })

    wire.serve(FIND_PEER, async ({ peer }, { peerId, connection, signal }) => {
      const { info } = await registry.find(peer, peerId, signal)
      return {
        ...info,
        // Drop private addresses for a distant caller: on its network they belong to another host.
        addresses: info.addresses.filter((address) => mayDial(address, connection.remoteAddress)),
        noRelay: info.noRelay || !settings.transports.includes('relay'),
      }
    })

    return {
      on: (name, fn) => events.on(name, fn),
      addresses: addresses.view,
      diagnose: (signal) => diagnose(deps, addresses.view, signal),
    }
  }
}
