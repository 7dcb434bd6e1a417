// Readers, holders and a gateway on links of a given speed, in the simulation.

import { Simulation } from '../sim/index.ts'

export const KIB = 1024
export const MIB = 1024 * KIB
/** A home line, in kbit/s. */
export const HOME = { downKbit: 10_000, upKbit: 5000 }
export const both = (kbit) => ({ downKbit: kbit, upKbit: kbit })

/** How long `bytes` take at this speed, with the headers that the simulated network adds. */
export const idealMs = (bytes, kbit) => (8 * 1.045 * bytes) / kbit

export const flipped = (bytes) => bytes.with(0, bytes[0] ^ 1)

/** Makes a leaf's store answer reads of chunks through `change`. */
export function tamper({ engine: { cache } }, change) {
  const read = cache.read.bind(cache)
  cache.read = (key, part) => read(key, part).then((bytes) => (bytes && part !== 'm' ? change(bytes) : bytes))
}

export async function startLab({ seed = 1, delayMs = [10, 25], gatewayLink = {} } = {}) {
  const sim = new Simulation({ seed, delayMs })
  const [gateway] = await sim.startGateways(1, { networkKey: false })
  const closed = []
  const now = () => sim.clock.elapsedMs()
  sim.network.setLink(gateway.host, gatewayLink)

  async function leaf(link = {}, options = {}) {
    const node = await sim.startLeaf(gateway, options)
    sim.network.setLink(node.host, link)
    node.peer.on('connection:close', ({ reason }) => reason !== 'idle' && closed.push(reason))
    return node
  }

  /** Distinct chunks, at little cost. */
  function bytesOf(size) {
    const bytes = new Uint8Array(size)
    for (let at = 0; at < size; at += 64 * KIB) bytes.set(sim.chance.bytes(Math.min(8, size - at)), at)
    return bytes
  }

  return {
    sim,
    gateway,
    /** The reasons of the connections that closed at a leaf, other than as idle. */
    closed,
    now,
    leaf,
    bytesOf,
    publish: (size) => sim.run(gateway.peer.put(bytesOf(size))),

    /** A leaf that has the blob, or a range of it, and then goes on that link. */
    async holder(key, link = {}, options = {}, range = {}) {
      const node = await leaf({}, options)
      await sim.run(node.peer.get(key, range))
      sim.network.setLink(node.host, link)
      await sim.clock.advance(1000)
      return node
    },

    silence: (node) => tamper(node, () => new Promise(() => {})),

    /** The leaf notices, and answers that it lacks each chunk. */
    damageDisk: (node) => tamper(node, flipped),

    /** Makes a leaf send wrong bytes. It does not verify what it takes to be in memory. */
    makeLiar(node) {
      Object.defineProperty(node.engine.cache, 'durable', { value: false })
      tamper(node, flipped)
    },

    /** Resolves to the time that a get took and what came from where. The clock must be moving. */
    async timeGet({ peer }, key, options = {}) {
      const received = () => Object.values(peer.status().traffic).map((it) => it.received)
      const [startMs, before] = [now(), received()]
      const { length } = await peer.get(key, options)
      const [fromGateway, direct, relayed] = received().map((bytes, i) => (bytes - before[i]) / length)
      return { ms: now() - startMs, fromGateway, direct, twice: fromGateway + direct + relayed - 1 }
    },
  }
}
