import { Emitter } from '../../base/emitter.ts'
import { type Key, parseKey } from '../../base/keys.ts'
import type { Holder, Routing, RoutingEvents } from '../contract.ts'
import type { GatewayRouting, RoutingParts } from '../index.ts'
import { ANNOUNCE, FIND_HOLDERS } from '../methods.ts'
import { HolderList } from './holder-list.ts'
import { alone } from './mesh.ts'

/** A reader fetches from a handful at once; the rest are spares for those that it cannot reach. */
const HOLDERS_PER_ANSWER = 16

/** The routing of a gateway. */
export function gatewayRouting(): GatewayRouting {
  return (parts) => createGatewayRouting(parts)
}

function createGatewayRouting(parts: RoutingParts): Routing {
  const { context, wire, access } = parts
  const events = new Emitter<RoutingEvents>()
  const list = new HolderList((key, listed) => mesh.publish(key, listed))
  const mesh = alone(context.id)

  const own = (key: Key): Holder[] =>
    list.pick(key, HOLDERS_PER_ANSWER).map((peerId) => ({ peerId, gatewayId: context.id }))

  async function holders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    const local = own(key)
    if (local.length === HOLDERS_PER_ANSWER) return local
    return [...local, ...(await mesh.holders(key, signal))]
  }

  wire.serve(ANNOUNCE, async (request, { peerId, connection }) => {
    const held = request.held.map((key) => parseKey(key))
    const dropped = request.dropped.map((key) => parseKey(key))
    // Nothing would ever unlist a peer that has not joined, or has already left.
    if (!access.hasLeaf(peerId)) return {}
    const address = connection.remoteAddress.split('/')[2] ?? ''
    for (const key of dropped) list.remove(peerId, key)
    const refused = held.filter((key) => !list.add(peerId, address, key))
    await mesh.published()
    return { full: refused.length > 0 }
  })

  wire.serve(FIND_HOLDERS, async (request, { peerId, signal }) => {
    const key = parseKey(request.key)
    const found = request.local ? own(key) : await holders(key, signal)
    return { holders: found.filter((it) => it.peerId !== peerId && it.peerId !== it.gatewayId) }
  })

  access.on('admitted', ({ peerId }) => mesh.publish(peerId, true))
  access.on('departed', ({ peerId }) => {
    list.removeLeaf(peerId)
    mesh.publish(peerId, false)
  })

  const { nextHops, unreachable, knownHomes, homes, replicate, spread, start, stop } = mesh
  return {
    on: (name, fn) => events.on(name, fn),
    nextHops,
    unreachable,
    knownHomes,
    homes,
    holders,
    localHolders: (key) => list.pick(key, HOLDERS_PER_ANSWER),
    async announced() {},
    replicate,
    spread,
    status: () => ({ ...mesh.status(), listedKeys: list.size }),
    start,
    stop,
  }
}
