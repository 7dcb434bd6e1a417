import { sleep } from '#core/base/async/abort.ts'
import { KIB } from '#core/base/bytes.ts'
import { CACHED, same } from '../pins/stage.ts'
import { network } from './network.ts'

const BUDGET = 300 * KIB
/** Without a bucket, three copies survive the loss of one gateway at a time, so repair gets this long. */
const BETWEEN_FAULTS_MS = 90_000
const ROOMS = 3

/**
 * Users put files and write to shared docs and logs, with no option, while uploads churn small caches. Gateways
 * crash, lose their disks, are cut off and join. Those that share a bucket also lose it for a while, and lose every
 * disk at once. A writer forgets each write once it is acknowledged, so only the gateways can have kept it.
 * Throws if any is lost, and resolves to what happened.
 */
export async function keepingStorm(seed, { shared, faults = 6 }) {
  const size = [1, 3, 5][seed % 3]
  const pins = { pinSpace: 1e9, quota: 1e8 }
  const it = await network({ gateways: size, shared, budget: BUDGET, pins, seed })
  const { sim, run, advance, bucket } = it
  const { chance, clock } = sim
  sim.network.conditions = { delayMs: [5, 60], loss: 0.02 }
  const counts = { blobs: 0, folders: 0, updates: 0, appends: 0, evictions: 0 }
  const watch = (node) => node.peer.on('evict', () => counts.evictions++)
  const newUser = async () =>
    (await sim.startLeaf(chance.shuffled(sim.gateways).slice(0, 2), { direct: false, seed: false })).peer

  /** Only what was acknowledged. */
  const files = []
  const rooms = Array.from({ length: ROOMS }, (_, n) => ({
    target: { name: `room ${n}`, writers: 'anyone' },
    fields: [],
    entries: [],
  }))
  let serial = 0
  let outageEndMs = Number.NEGATIVE_INFINITY
  async function write(peer, opening, change, acknowledged) {
    // What is not cached cannot be read while the bucket is away.
    const handle = await opening.catch((error) => {
      if (error.code !== 'STORAGE_FAILED' || clock.elapsedMs() > outageEndMs + 5000) throw error
    })
    if (!handle) return 'unread'
    const mark = `write ${serial++}`
    try {
      await change(handle, mark)
      await peer.flush()
      acknowledged.push(mark)
    } finally {
      await handle.close()
    }
    await peer.forget(handle.key)
  }
  const actions = {
    async blobs(peer) {
      const data = chance.bytes(chance.pick([10, 2000, 70 * KIB, 2 * BUDGET]))
      files.push({ key: await peer.put(data), data })
    },
    async folders(peer) {
      const [a, b] = ['a', 'b'].map((path) => ({ path, data: chance.bytes(3000) }))
      files.push({ key: await peer.putFiles([a, b]), data: b.data, path: 'b' })
    },
    updates(peer, { target, fields } = chance.pick(rooms)) {
      return write(peer, peer.openDoc(target), (doc, mark) => doc.update({ [mark]: 1 }), fields)
    },
    appends(peer, { target, entries } = chance.pick(rooms)) {
      return write(peer, peer.openLog(target, { last: 2 }), (log, mark) => log.append(mark), entries)
    },
    crowd: (peer) => Promise.all([1, 2].map(() => peer.put(chance.bytes(60 * KIB), CACHED))),
  }
  const mix = ['blobs', 'folders', 'updates', 'updates', 'appends', 'appends', 'crowd']
  const failures = []
  let calm = false
  async function live(peer) {
    while (!calm) {
      const name = chance.pick(mix)
      await actions[name](peer).then(
        (outcome) => name in counts && outcome !== 'unread' && counts[name]++,
        (error) =>
          ['OFFLINE', 'TIMEOUT'].includes(error.code) ||
          failures.push(new Error(`Seed ${seed}: ${name} failed with ${error.code}.`, { cause: error })),
      )
      await sleep(clock, chance.between(0, shared ? 10_000 : 40_000))
    }
  }

  const forAWhile = () => advance(chance.between(100, 40_000))
  async function restart(keepStore) {
    const node = chance.pick(sim.gateways)
    node.crash({ silent: chance.random() < 0.5 })
    await forAWhile()
    node.options.join = sim.gateways.map((other) => other.address)
    await node.start({ keepStore })
  }
  const harms = {
    crash: () => restart(true),
    ...(size > 1 && {
      lostDisk: () => restart(false),
      join: () => sim.addGateway(it.gatewayOptions),
      async cut() {
        const heal = sim.partition([chance.pick(sim.gateways)])
        await forAWhile()
        heal()
      },
    }),
    ...(shared && {
      everyDiskLost: it.loseEveryDisk,
      async outage() {
        bucket.away = true
        outageEndMs = Number.POSITIVE_INFINITY
        await forAWhile()
        bucket.away = false
        outageEndMs = clock.elapsedMs()
      },
    }),
  }

  const lives = []
  for (let n = 0; n < 4; n++) lives.push(live(await newUser()))
  const order = chance.shuffled(Object.keys(harms))
  const watched = new WeakSet()
  for (let n = 0; n < faults; n++) {
    for (const node of sim.gateways) if (!watched.has(node.peer) && watched.add(node.peer)) watch(node)
    await advance(shared ? 20_000 : BETWEEN_FAULTS_MS)
    const name = order[n % order.length]
    counts[name] = (counts[name] ?? 0) + 1
    await harms[name]()
  }
  calm = true
  await run(Promise.all(lives))
  for (const node of sim.leaves) node.crash()
  if (shared) await it.loseEveryDisk()
  else await advance(2 * BETWEEN_FAULTS_MS)
  await it.churn()

  const reader = await newUser()
  const lose = (what) => failures.push(new Error(`Seed ${seed}: ${what} was acknowledged, and is lost.`))
  for (const { key, data, path } of files) {
    const file = path
      ? (await run(reader.list(key).catch(() => []))).find((it) => it.path === path)?.key
      : key
    const bytes = await run(reader.get(file).catch(() => undefined))
    if (!bytes || !same(bytes, data)) lose(key)
  }
  for (const { target, fields, entries } of rooms) {
    const doc = await run(reader.openDoc(target))
    for (const mark of fields) if (doc.get(mark) !== 1) lose(`${mark} to the doc ${target.name}`)
    const values = (await run(reader.openLog(target))).entries.map((entry) => entry.value)
    for (const mark of entries) if (!values.includes(mark)) lose(`${mark} to the log ${target.name}`)
  }
  if (failures.length > 0) throw failures[0]
  return counts
}
