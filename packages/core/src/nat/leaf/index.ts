// A leaf's side of NAT traversal. address-observer.ts and autonat-client.ts find out where this leaf can
// be dialled. peer-resolver.ts turns another leaf's id into addresses. relay-client.ts and webrtc-client.ts
// dial those that go through a gateway, and direct-upgrade.ts leaves the relay when it can.

import { Emitter } from '../../base/emitter.ts'
import { DialError } from '../../transport/contract.ts'
import { dialFailure } from '../../transport/libp2p/classify-error.ts'
import { AddressManager } from '../address-manager.ts'
import type { LeafNat, NatEvents } from '../contract.ts'
import type { LeafNatDeps } from '../deps.ts'
import { diagnose } from '../diagnostics/collect.ts'
import { serveIdentifyAndPing } from '../identify.ts'
import { AddressObserver } from './address-observer.ts'
import { DirectUpgrade } from './direct-upgrade.ts'
import { resolvePeer } from './peer-resolver.ts'
import { RelayClient } from './relay-client.ts'
import { HANDSHAKE_TIMEOUT_MS, WebRtcClient } from './webrtc-client.ts'

export function leafNat(deps: LeafNatDeps): LeafNat {
  const events = new Emitter<NatEvents>()
  const addresses = new AddressManager(deps.context.id, events, () => observer.recompute())
  const observer: AddressObserver = new AddressObserver(deps, addresses)
  const { services } = deps.transportLayer
  const relay = services && new RelayClient(deps, services)
  const webRtc = services && relay && new WebRtcClient(deps, services, relay, () => observer.firstAnswer())
  const upgrade = new DirectUpgrade(deps, webRtc)
  serveIdentifyAndPing(deps, () => [])
  return {
    on: (name, fn) => events.on(name, fn),
    addresses: addresses.view,
    canGoDirect: upgrade.canGoDirect,
    connectDirectly: (peerId, signal) => upgrade.connectDirectly(peerId, signal),
    resolve: (peerId, signal) => resolvePeer(deps, peerId, signal),
    async dialCircuit(address, given) {
      const client = address.transport === 'webrtc' ? webRtc : relay
      if (!client) throw new DialError('unsupported-transport')
      const { signal, end } = deps.context.calls.begin('A handshake', {
        signal: given,
        timeoutMs: HANDSHAKE_TIMEOUT_MS,
      })
      try {
        return await client.connect(address, signal)
      } catch (error) {
        throw signal.aborted ? new DialError('timeout', error) : dialFailure(error, 'refused')
      } finally {
        end()
      }
    },
    diagnose: (signal) => diagnose(deps, addresses.view, signal, observer),
    stop: () => observer.stop(),
  }
}
