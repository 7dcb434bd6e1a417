import { sleep } from '#core/base/async/abort.ts'
import { equalBytes, KIB } from '#core/base/bytes.ts'
import { GET_MANIFEST } from '#core/blobs/protocol.ts'
import { type SimNode, Simulation } from '../../sim/index.ts'
import { holds, ranking } from '../homes.ts'

const GATEWAY = { cache: { budget: 256 * KIB } }
/** Such a leaf keeps nothing, so every read goes to the gateways and only their copies can answer it. */
const FORGETFUL = { cache: { budget: 0 }, direct: false }
const TRAFFIC_MS = 60_000
const SUBSCRIBERS_PER_DOC = 8
const WRITES_PER_DOC = 20
/** Seven of these fill a gateway's cache. */
const LARGE_BYTES = 32 * KIB

export interface ScaleOptions {
  gateways: number
  seed: number
  onPhase?(name: string, sim: Simulation): void
}

/** Puts, gets and doc writes on a slow and lossy network, while a tenth of its gateways are replaced. */
export async function underChurn({ gateways: size, seed, onPhase }: ScaleOptions) {
  const sim = new Simulation({ seed, delayMs: [50, 200], loss: 0.05 })
  const { chance, clock } = sim
  const forwards = new Map<string, number>()
  for (const gateway of await sim.startGateways(size, GATEWAY)) countForwards(gateway, forwards)
  onPhase?.('joined', sim)

  const leaves = await startLeaves(sim, size / 2, FORGETFUL)
  const stored: { key: string; bytes: Uint8Array }[] = []
  const puts = new Outcomes(sim)
  const put = () =>
    puts.time(async () => {
      const bytes = chance.bytes(200)
      stored.push({ key: await chance.pick(leaves).peer.put(bytes), bytes })
    })
  await sim.run(scatter(sim, 2 * size, 10_000, put))
  const rooms = await openRooms(sim, Math.ceil(size / 25))
  onPhase?.('stored', sim)

  const gets = new Outcomes(sim)
  const hops: number[] = []
  const get = async () => {
    // One read of a key at a time, so that each forward is counted to the right one.
    const { key, bytes } = chance.pick(stored.filter((it) => !forwards.has(it.key)))
    forwards.set(key, 0)
    await gets.time(async () => {
      if (!equalBytes(await chance.pick(leaves).peer.get(key), bytes)) throw new Error('wrong bytes')
      hops.push(1 + (forwards.get(key) as number))
    })
    forwards.delete(key)
  }
  const doomed = chance.shuffled(sim.gateways).slice(0, size / 10)
  const replace = async (index: number) => {
    doomed[index].crash({ silent: index % 2 === 0 })
    countForwards(await sim.addGateway(GATEWAY), forwards)
  }
  await sim.run(
    Promise.all([
      scatter(sim, 10 * size, TRAFFIC_MS, get),
      scatter(sim, size / 2, TRAFFIC_MS, put),
      scatter(sim, doomed.length, TRAFFIC_MS, replace),
      ...rooms.map((room) => scatter(sim, WRITES_PER_DOC, TRAFFIC_MS, room.write)),
    ]),
  )
  onPhase?.('churned', sim)
  await clock.advance(60_000)

  const { nearest } = ranking(sim)
  const deliveriesMs = rooms.flatMap((room) => room.deliveriesMs)
  return {
    tableSize: percentilesOf(sim.gateways.map((it) => it.engine.cluster.status().gateways)),
    puts: puts.summary(),
    gets: gets.summary(),
    hops: percentilesOf(hops),
    keys: stored.length,
    keysOnAllHomes: stored.filter(({ key }) => nearest(key).every((home) => holds(home, key))).length,
    writesOwed: rooms.length * SUBSCRIBERS_PER_DOC * WRITES_PER_DOC,
    writesDelivered: deliveriesMs.length,
    deliveryMs: percentilesOf(deliveriesMs),
    overBudget: sim.gateways.filter((it) => it.engine.cache.usedBytes > GATEWAY.cache.budget).length,
  }
}

/**
 * What small caches hold after reads alone. The blobs start on leaves and on no gateway, so nothing
 * is put on a home: a gateway has only what passed through it, and keeps only what was used last.
 */
export async function byDemandAlone({ gateways: size, seed, onPhase }: ScaleOptions) {
  const sim = new Simulation({ seed, delayMs: [50, 200], loss: 0.05 })
  const { chance, clock } = sim
  await sim.startGateways(size, GATEWAY)
  const seeders = await startLeaves(sim, size / 10, { direct: false })
  const readers = await startLeaves(sim, size, FORGETFUL)
  const keys: string[] = []
  await sim.run(
    scatter(sim, 2 * size, 20_000, async () =>
      keys.push(await chance.pick(seeders).peer.put(chance.bytes(LARGE_BYTES))),
    ),
  )
  await clock.advance(30_000)
  for (const { peer } of sim.gateways) {
    await sim.run(Promise.all(peer.cache.entries().map(({ key }) => peer.forget(key))))
  }
  onPhase?.('emptied', sim)

  const gets = new Outcomes(sim)
  const asked: [SimNode, string][] = []
  const byId = new Map(sim.gateways.map((it) => [it.id, it]))
  const get = () => {
    const [reader, key] = [chance.pick(readers), chance.pick(keys)]
    asked.push([byId.get(reader.engine.gateways.joined()[0]) as SimNode, key])
    return gets.time(() => reader.peer.get(key))
  }
  await sim.run(scatter(sim, 15 * size, 60_000, get))

  const { rankOf } = ranking(sim)
  const held = sim.gateways.flatMap((node) => node.peer.cache.entries().map(({ key }) => rankOf(node, key)))
  const shareNear = (ranks: number[]) => ranks.filter((rank) => rank < 3).length / ranks.length
  return {
    gets: gets.summary(),
    entries: held.length,
    /** The share of keys for which the gateway is one of the three nearest. */
    nearAmongAsked: shareNear(asked.map(([node, key]) => rankOf(node, key))),
    nearAmongHeld: shareNear(held),
  }
}

/** Each on a different gateway, as far as they go. */
async function startLeaves(sim: Simulation, count: number, options: object): Promise<SimNode[]> {
  const gateways = sim.chance.shuffled(sim.gateways)
  const leaves: SimNode[] = []
  for (let i = 0; i < count; i++) leaves.push(await sim.addLeaf(gateways[i % gateways.length], options))
  while (!leaves.every((it) => it.peer.status().online)) await sim.clock.advance(1000)
  return leaves
}

async function openRooms(sim: Simulation, count: number) {
  const { chance, clock } = sim
  const leaves = await startLeaves(sim, count * SUBSCRIBERS_PER_DOC, { direct: false })
  const open = async (index: number) => {
    const members = leaves.slice(index * SUBSCRIBERS_PER_DOC, (index + 1) * SUBSCRIBERS_PER_DOC)
    const docs = await Promise.all(
      members.map((it) => it.peer.openDoc({ name: `room ${index}`, writers: 'anyone' })),
    )
    const deliveriesMs: number[] = []
    for (const doc of docs) {
      const seen = new Set<string>()
      doc.on('change', (fields) => {
        for (const field of fields) {
          if (!seen.has(field)) deliveriesMs.push(clock.elapsedMs() - (doc.get(field) as number))
          seen.add(field)
        }
      })
    }
    return {
      deliveriesMs,
      write: (n: number) => chance.pick(docs).update({ [`write ${n}`]: clock.elapsedMs() }),
    }
  }
  return sim.run(Promise.all(Array.from({ length: count }, (_, index) => open(index))))
}

/** Counts every request for a watched key that this gateway sends, whether or not it is answered. */
function countForwards({ engine: { wire } }: SimNode, forwards: Map<string, number>): void {
  const { request } = wire
  wire.request = (peerId, method, message, options) => {
    const count = method.id === GET_MANIFEST.id ? forwards.get(message.key) : undefined
    if (count !== undefined) forwards.set(message.key, count + 1)
    return request(peerId, method, message, options)
  }
}

/** Does something `count` times, at moments chosen by chance. */
function scatter(sim: Simulation, count: number, spanMs: number, act: (index: number) => Promise<unknown>) {
  return Promise.all(
    Array.from({ length: count }, (_, index) =>
      sleep(sim.clock, sim.chance.between(0, spanMs)).then(() => act(index)),
    ),
  )
}

class Outcomes {
  readonly #sim: Simulation
  readonly #tookMs: number[] = []
  readonly #failures: string[] = []

  constructor(sim: Simulation) {
    this.#sim = sim
  }

  async time(call: () => Promise<unknown>): Promise<void> {
    const { clock } = this.#sim
    const startMs = clock.elapsedMs()
    try {
      await call()
      this.#tookMs.push(clock.elapsedMs() - startMs)
    } catch (error) {
      this.#failures.push(`at ${Math.round(startMs)} ms: ${error.code ?? ''} ${error.message}`)
    }
  }

  summary() {
    const count = this.#tookMs.length + this.#failures.length
    return {
      count,
      succeeded: this.#tookMs.length / count,
      ms: percentilesOf(this.#tookMs),
      failures: this.#failures,
    }
  }
}

function percentilesOf(values: readonly number[]) {
  const sorted = values.toSorted((a, b) => a - b)
  const at = (share: number) => Math.round(sorted[Math.floor(share * (sorted.length - 1))])
  return { median: at(0.5), p99: at(0.99), max: at(1) }
}
