// The layers between the transport and those that know a peer's role: the pool, the wire and the app's own streams.
import type { Access } from './access/contract.ts'
import type { Base, Own } from './engine.ts'
import type { NatDeps } from './nat/deps.ts'
import { createNetwork, createPool, type Network } from './pool/index.ts'
import type { PoolDeps } from './pool/pool.ts'
import { createWire } from './wire/index.ts'

/** What these layers ask of those above them. None is called before the pool starts. */
export interface LinkOptions extends Pick<PoolDeps, 'resolver' | 'transportLayer'> {
  access(): Access
}

export function createLinks(
  { context, settings, cache }: Base,
  own: Own,
  { transportLayer, resolver, access }: LinkOptions,
): Omit<NatDeps, 'access'> & { network: Network } {
  const pool = createPool({
    context,
    transportLayer,
    options: settings.pool,
    resolver,
    isGateway: (peerId) => access().allows(peerId, 'gateway'),
  })
  own({ stop: () => pool.stop() })
  const wire = createWire({ context, pool, guard: (...request) => access().guard(...request) })
  const network = createNetwork({
    context,
    pool,
    admits: (peerId, signal) => access().admits(peerId, 'read', signal),
    allows: (peerId) => access().allows(peerId, 'read'),
  })
  return { context, settings, cache, transportLayer, pool, wire, network }
}
