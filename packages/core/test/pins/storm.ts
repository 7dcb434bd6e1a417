import { KIB } from '#core/base/bytes.ts'
import { named } from '../live/stage.ts'
import { ranking } from '../routing/homes.ts'
import { CACHED, namesOf, PIN, REMOTE, same, stage } from './stage.ts'

const USERS = ['ann', 'bob', 'cat']
const BUDGET = 600 * KIB
/** Three copies survive the loss of one gateway at a time, so faults are this far apart for repair. */
const BETWEEN_FAULTS_MS = 90_000

/**
 * Users pin, write, unpin and block while uploads churn small caches, and gateways crash, lose their disks, are
 * cut off and join. No leaf seeds or outlives the storm, so what is read afterwards was kept by the gateways.
 * Throws if a promise is broken, and resolves to what happened.
 */
export async function pinStorm(seed, faults = 6) {
  const size = [1, 3, 4, 6][seed % 4]
  const { sim, run, leaf, advance, churn, keepersOf, gatewayOptions } = await stage({
    gateways: size,
    budget: BUDGET,
    seed,
  })
  const { chance, clock } = sim
  sim.network.conditions = { delayMs: [5, 60], loss: 0.02 }
  const counts = { pins: 0, writes: 0, unpins: 0, blocks: 0, faults: 0, lostDisks: 0, evictions: 0 }
  const watch = (node) => node.peer.on('evict', () => counts.evictions++)
  for (const node of sim.gateways) watch(node)
  const addresses = () => chance.shuffled(sim.gateways).map((it) => `${named(it)}`)
  const users = []
  for (const name of USERS)
    users.push({ name, peer: await leaf(name, sim.gateways[0], { gateways: addresses() }) })

  /** Only what was acknowledged. An item whose last call failed is `unsure`, and may be either way. */
  const items = []
  const actions = {
    async pinBlob(user) {
      const data = chance.bytes(chance.pick([10, 2000, 70 * KIB]))
      items.push({ user, key: await user.peer.put(data, PIN), data, state: 'pinned' })
      counts.pins++
    },
    async pinDoc(user) {
      const doc = await user.peer.createDoc({ writers: 'anyone', ...PIN })
      items.push({ user, key: doc.key, fields: [], state: 'pinned' })
      await doc.close()
      counts.pins++
    },
    async write(user) {
      const item = chance.shuffled(items).find((it) => it.fields && it.state === 'pinned' && !it.busy)
      if (!item) return
      item.busy = true
      const doc = await user.peer.openDoc(item.key)
      const field = `write ${counts.writes++}`
      await doc.update({ [field]: 1 })
      await user.peer.flush()
      item.fields.push(field)
      await doc.close()
      item.busy = false
    },
    async end(user) {
      const item = chance.shuffled(items).find((it) => it.user === user && it.state === 'pinned' && !it.busy)
      if (!item) return
      item.state = 'unsure'
      await user.peer.unpin(item.key, REMOTE)
      item.state = 'unpinned'
      counts.unpins++
    },
    crowd: (user) => Promise.all([1, 2, 3].map(() => user.peer.put(chance.bytes(60 * KIB), CACHED))),
  }
  const { pinBlob, pinDoc, write, end, crowd } = actions
  const mix = [pinBlob, pinBlob, pinDoc, write, write, write, write, end, crowd, crowd]
  const failures = []
  let calm = false
  async function live(user) {
    while (!calm) {
      await chance
        .pick(mix)(user)
        .catch(
          (error) => ['OFFLINE', 'TIMEOUT', 'QUOTA_EXCEEDED'].includes(error.code) || failures.push(error),
        )
      await new Promise((resolve) => clock.after(chance.between(0, 20_000), resolve))
    }
  }
  const lives = users.map(live)

  async function block(away) {
    const item = chance.shuffled(items).find((it) => it.data && it.state === 'pinned')
    const node = sim.gateways.find((it) => it !== away)
    if (!item || !node) return
    item.state = 'blocked'
    await run(node.engine.gatewayPins.block(item.key))
    counts.blocks++
  }
  for (; counts.faults < faults; counts.faults++) {
    await advance(BETWEEN_FAULTS_MS)
    const node = chance.pick(sim.gateways)
    const fault = size === 1 ? 'crash' : ['lose', 'crash', 'cut', 'lose', 'join'][(seed + counts.faults) % 5]
    if (fault === 'join') {
      watch(await sim.addGateway(gatewayOptions))
      continue
    }
    const heal = fault === 'cut' ? sim.partition([node]) : node.crash({ silent: chance.random() < 0.5 })
    await advance(chance.between(100, 40_000))
    await block(node)
    if (heal) heal()
    else {
      if (size > 1) node.options.join = sim.gateways.map((it) => it.address)
      watch(await node.start({ keepStore: fault !== 'lose' }))
      if (fault === 'lose') counts.lostDisks++
    }
  }
  calm = true
  await run(Promise.all(lives))
  for (const node of sim.leaves) node.crash()
  await advance(2 * BETWEEN_FAULTS_MS)
  await churn()

  const reader = await leaf()
  const lists = new Map()
  for (const user of users) {
    const { pins } = await run((await leaf(user.name, chance.pick(sim.gateways))).remotePins())
    lists.set(
      user,
      pins.map((it) => it.key),
    )
  }
  for (const { user, key, data, fields, state } of items.filter((it) => it.state !== 'unsure')) {
    const fail = (why) => failures.push(new Error(`Seed ${seed}: the ${state} key ${key} ${why}.`))
    if (lists.get(user).includes(key) !== (state === 'pinned')) fail('is listed wrongly')
    const homes = state === 'pinned' ? ranking(sim).nearest(key) : []
    if (`${namesOf(keepersOf(key))}` !== `${namesOf(homes)}`)
      fail(`is kept by ${namesOf(keepersOf(key))}, not ${namesOf(homes)}`)
    if (state === 'blocked' && sim.gateways.some((it) => it.engine.cache.peek(key))) fail('is stored')
    if (state !== 'pinned') continue
    if (data && !same(await run(reader.get(key)), data)) fail('differs')
    const doc = fields && (await run(reader.openDoc(key)))
    for (const field of fields ?? []) if (doc.get(field) !== 1) fail(`lacks ${field}`)
  }
  if (failures.length > 0) throw failures[0]
  return counts
}
