import { SharedBucket } from '../sim/bucket.ts'
import { Simulation } from '../sim/index.ts'

export const ROOM = { name: 'room', writers: 'anyone' }
export const HOUR_MS = 3_600_000
export const YEAR_MS = 365 * 24 * HOUR_MS

/** A simulation with gateways, and short names for what most tests of docs do in it. */
export async function stage({ gateways: count = 1, gateway: given = {}, bucket = false, ...options } = {}) {
  const sim = new Simulation(options)
  const gatewayOptions = bucket ? { ...given, bucket: new SharedBucket(sim.clock) } : given
  const gateways = await sim.startGateways(
    count,
    count === 1 ? { networkKey: false, ...gatewayOptions } : gatewayOptions,
  )
  const run = (promise) => sim.run(promise)
  const open = (node, target = ROOM, options = undefined) => run(node.peer.openDoc(target, options))
  // A token is sent only to a gateway that is named by its id.
  const leaf = (options = {}, at = gateways[0]) =>
    sim.startLeaf(at, { direct: false, ...(options.token && { gateways: named(at) }), ...options })
  return {
    sim,
    gateways,
    gateway: gateways[0],
    run,
    open,
    leaf,
    until: (condition, limitMs = 60_000) => sim.clock.until(condition, limitMs),
    advance: (durationMs) => sim.clock.advance(durationMs),
    /** A new leaf, with the room open. */
    async member(options = {}, at = gateways[0]) {
      const node = await leaf(options, at)
      return [await open(node), node]
    },
    /** Writes, and waits for the acknowledgement. */
    async commit(node, doc, patch) {
      await run(doc.update(patch))
      await run(node.peer.flush())
    },
  }
}

export const named = (gateway) => `${gateway.address}/p2p/${gateway.id}`
export const holds = (node, key) => node.engine.cache.peek(key) !== undefined
export const leases = (node) => node.engine.docs.subscriptions()

/** Collects the events of one name. */
export function record(emitter, name) {
  const events = []
  emitter.on(name, (event) => events.push(event))
  return events
}

export const codesOf = (events) => events.map((it) => it.error.code)
