import { sleep } from '#core/base/async/abort.ts'
import { LEASE_MS } from '#core/live/sync/protocol.ts'
import { SharedBucket } from '../sim/bucket.ts'
import { Simulation } from '../sim/index.ts'
import { HOUR_MS, holds, leases } from './stage.ts'
import { DOCS_KIND } from './storm-kinds.ts'

const PEERS = 50
const DOCS = 4
const STEP_MS = 250
const GATEWAY_BUDGET = 60_000
const LEAF_BUDGET = 40_000
const RECOVERY_MS = 900_000
const BLOB_BYTES = 14_000

/**
 * Fifty real engines write to four docs or logs, four steps a second, through loss, delay, partitions, crashes and
 * evictions. Throws if a promise is broken, and resolves to what happened.
 *
 * The gateways' `archive` is on their 'disk' or in a 'bucket', and then no write that resolved may be lost. With
 * 'none' they are a cache alone, which may lose a write with its last copy.
 */
export async function storm(seed, { steps = 240, kind = DOCS_KIND, archive = 'disk' } = {}) {
  const sim = new Simulation({ seed, delayMs: [5, 100], loss: 0.03 })
  const { chance, clock } = sim
  const counts = { writes: 0, extinct: 0, crashes: 0, partitions: 0, evictions: 0, subscribers: 0 }
  const gateways = await sim.startGateways(chance.pick([1, 3, 5]), {
    cache: { budget: GATEWAY_BUDGET },
    pins: archive === 'none' ? { quota: 0 } : { pinSpace: 1e9, quota: 1e8 },
    bucket: archive === 'bucket' ? new SharedBucket(clock) : undefined,
  })
  const leaves = []
  while (gateways.length + leaves.length < PEERS) {
    const options = {
      cache: { budget: LEAF_BUDGET },
      direct: chance.random() < 0.2,
      skewMs: chance.random() < 0.1 ? chance.pick([-24, 24]) * HOUR_MS : 0,
    }
    leaves.push(await sim.addLeaf(chance.shuffled(gateways).slice(0, 2), options))
  }
  /** What each leaf has open, by the doc's number. */
  const opened = new Map(leaves.map((leaf) => [leaf, new Map()]))
  const docs = Array.from({ length: DOCS }, (_, n) => ({
    key: undefined,
    // It pins the doc, and never loses its disk.
    keeper: leaves[n],
    /** Each write has a field of its own. */
    written: new Set(),
    kept: new Set(),
    /** A gateway dropped the doc before the keeper had these. */
    exposed: new Set(),
  }))

  function dropped(key) {
    if (archive !== 'none') return
    const doc = docs.find((it) => it.key === key)
    for (const field of doc?.written ?? []) if (!doc.kept.has(field)) doc.exposed.add(field)
  }
  function watch(node) {
    node.peer.on('evict', ({ key }) => {
      if (!docs.some((doc) => doc.key === key)) return
      counts.evictions++
      if (node.role === 'gateway') dropped(key)
    })
  }
  async function open(leaf, n, subscribe = true) {
    const handles = opened.get(leaf)
    const handle = await kind.open(leaf.peer, n, { subscribe, whole: leaf === docs[n].keeper, chance })
    handles.get(n)?.handle.close()
    handles.set(n, { handle, subscribe })
    docs[n].key = handle.key
    if (leaf === docs[n].keeper) {
      kind.watch(handle, (fields) => {
        for (const field of fields) docs[n].kept.add(field)
      })
    }
  }
  async function restart(node, keepStore) {
    await node.start({ keepStore })
    watch(node)
    const n = docs.findIndex((doc) => doc.keeper === node)
    if (n >= 0) await open(node, n)
  }

  const failures = []
  const background = (promise, ...bearable) =>
    promise.catch((error) => bearable.includes(error.code) || failures.push(error))
  const plain = leaves.slice(DOCS)
  const running = (nodes) => chance.shuffled(nodes).find((it) => it.running)
  const anyHandle = (nodes) =>
    chance.shuffled(nodes.flatMap((leaf) => [...opened.get(leaf)].map(([n, it]) => ({ ...it, leaf, n }))))[0]
  const openings = new Set()
  let serial = 0

  function write() {
    const { handle, leaf, n } = anyHandle(leaves) ?? {}
    const field = `<write ${serial++}>`
    if (!handle) return
    const writing = kind.write({ handle, peer: leaf.peer, n, mark: field, serial, chance })
    background(writing.then(() => docs[n].written.add(field)))
  }
  function join() {
    // Uploads in progress can leave these small gateways no room for a while. An open that a partition cuts off
    // in the middle of its read rejects, rather than show a part of the doc.
    const leaf = running(plain)
    const opening = { leaf, engine: leaf.engine }
    openings.add(opening)
    background(open(leaf, chance.below(DOCS), chance.random() < 0.8), 'TOO_LARGE', 'OFFLINE', 'TIMEOUT').then(
      () => openings.delete(opening),
    )
  }
  function leave() {
    const { handle, leaf, n } = anyHandle(plain) ?? {}
    if (handle && opened.get(leaf).delete(n)) background(handle.close())
  }
  function crowd() {
    // A leaf that has closed a doc has one to evict.
    const hasClosed = (leaf) =>
      docs.some(({ key }, n) => leaf.running && holds(leaf, key) && !opened.get(leaf).has(n))
    const { peer } = running(leaves.filter(hasClosed)) ?? running(leaves)
    const blobs = Array.from({ length: 3 }, () => chance.bytes(BLOB_BYTES))
    void Promise.allSettled(blobs.map((bytes) => peer.put(bytes, { pin: false })))
  }
  function crash() {
    const node = running(chance.random() < 0.3 ? gateways : leaves)
    if (!node) return
    // Archives on disks outlast the loss of only one at a time, which keeping/storm.ts sees to.
    const keepStore = node.role === 'leaf' || archive === 'disk' || chance.random() < 0.6
    counts.crashes++
    node.crash({ silent: chance.random() < 0.4 })
    if (node.role === 'leaf') opened.set(node, new Map())
    if (!keepStore) for (const { key } of docs) dropped(key)
    background(sleep(clock, chance.between(100, 20_000)).then(() => restart(node, keepStore)))
  }
  function partition() {
    counts.partitions++
    const cut = chance.shuffled(sim.nodes).slice(0, chance.pick([1, 5, 25]))
    clock.after(chance.between(500, 40_000), sim.partition(cut))
  }
  function checkBudgets() {
    for (const { name, engine } of sim.nodes.filter((it) => it.running)) {
      const { usedBytes, budgetBytes, capacityBytes } = engine.cache
      // Protected data alone may exceed the budget, and then there is no room for anything else.
      if (usedBytes > budgetBytes && capacityBytes > 0) throw new Error(`${name} is over its budget.`)
    }
  }

  for (const node of sim.nodes) watch(node)
  await sim.run(Promise.all(docs.map((doc, n) => open(doc.keeper, n))))
  await sim.run(Promise.all(docs.map((doc) => doc.keeper.peer.pin(doc.key))))
  for (let i = 0; i < 30; i++) join()
  const weights = { 50: write, 16: join, 10: leave, 8: crowd, 7: crash, 3: partition }
  const actions = Object.entries(weights).flatMap(([weight, action]) => Array(Number(weight)).fill(action))
  for (let step = 0; step < steps; step++) {
    chance.pick(actions)()
    await clock.advance(chance.between(0, 2 * STEP_MS))
    checkBudgets()
  }

  await clock.advance(20_000)
  sim.network.heal()
  const subscribers = (n) =>
    leaves.flatMap((leaf) =>
      opened.get(leaf).get(n)?.subscribe ? [{ ...opened.get(leaf).get(n), leaf }] : [],
    )
  function lacking(n) {
    const { handle } = opened.get(docs[n].keeper).get(n)
    const present = new Set(kind.marksIn(handle))
    return [...docs[n].written].filter((it) => !present.has(it) && !kind.mayLack(handle, it, n))
  }
  async function trouble() {
    // The calls of a peer that has crashed never settle.
    for (const { leaf, engine } of openings)
      if (leaf.engine === engine) return `${leaf.name} is still opening`
    for (const [n, doc] of docs.entries()) {
      const whole = opened.get(doc.keeper).get(n)?.handle
      if (!whole) return `doc ${n} is not open at its keeper`
      // At a cache alone, a write may be missing if it never reached the keeper, and every copy of it is gone.
      for (const field of lacking(n)) {
        if (!doc.exposed.has(field)) return `doc ${n} lacks ${field}`
        const holder = await sim.run(holderOf(sim.nodes, doc.key, field))
        if (holder) return `doc ${n} lacks ${field}, which ${holder.name} holds`
      }
      for (const { handle, leaf } of subscribers(n)) {
        if (!handle.live) return `doc ${n} is not live at ${leaf.name}`
        if (!kind.agrees(handle, whole)) return `doc ${n} differs at ${leaf.name}`
      }
    }
    const marked = (leaf) => docs.some(({ key }) => leaf.engine.cache.peek(key)?.unacknowledged)
    return leaves.some(marked) ? `${leaves.find(marked).name} has unacknowledged writes` : undefined
  }
  for (let waitedMs = 0; await trouble(); waitedMs += 2000) {
    if (waitedMs > RECOVERY_MS) throw new Error(`Long after the storm, ${await trouble()}.`)
    await clock.advance(2000)
    checkBudgets()
  }
  for (const [n, doc] of docs.entries()) {
    counts.writes += doc.written.size
    counts.extinct += lacking(n).length
    counts.subscribers += subscribers(n).length
  }

  // Some leave in good order, and some vanish.
  for (const leaf of leaves) {
    if (chance.random() < 0.3) leaf.crash({ silent: true })
    else {
      for (const { handle } of opened.get(leaf).values()) background(handle.close())
      for (const { key } of docs) background(leaf.peer.unpin(key))
    }
  }
  const leased = () => sim.nodes.find((it) => it.running && leases(it).upstream + leases(it).downstream > 0)
  for (let waitedMs = 0; leased(); waitedMs += 2000) {
    if (waitedMs > 2 * LEASE_MS) throw new Error(`${leased().name} is left with a lease.`)
    await clock.advance(2000)
  }
  if (failures.length > 0) throw failures[0]
  return { ...counts, timers: clock.steps }
}

/** Looks for the field's name in the stored bytes, so as not to rely on the code under test. */
async function holderOf(nodes, key, field) {
  for (const node of nodes) {
    const { cache } = node.engine
    for (const part of (await cache.parts(key)).keys()) {
      if (Buffer.from((await cache.read(key, part)) ?? []).includes(field)) return node
    }
  }
}
