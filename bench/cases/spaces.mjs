// Joining, removing, opening and typing in a space. A device that is measured is a new process, 50 ms from its gateway.
import { startCable } from '../docs/cable.mjs'
import { figure } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const GATEWAY = new URL('../docs/typists.mjs', import.meta.url)
const MEMBER = new URL('../docs/members.mjs', import.meta.url)
const LOGS = 10

/** `near` has no delay, and is for building a space. */
function withGateway(work) {
  return onStage(async (stage) => {
    const gateway = stage.node(GATEWAY)
    const near = await gateway.serve({ contestant: 'seedmesh', directory: stage.directory() })
    const { url: far } = await startCable(near, { delayMs: 25 })
    const device = async (options) => {
      const actor = stage.node(MEMBER)
      return { actor, author: await actor.start({ gateways: far, ...options }) }
    }
    return work({ stage, gateway, near, far, device })
  })
}

async function repeat(rounds, round) {
  const values = []
  while (values.length < rounds) values.push(await round())
  return values
}

/** The processor time of `openSpace` on a device that has the space stored. The first round stores it. */
async function opening({ stage, device }, author, key, rounds) {
  const storage = stage.directory()
  const values = await repeat(rounds + 1, async () => {
    const { actor } = await device({ author, storage })
    const ms = await actor.open(key)
    await actor.stop()
    await actor.end()
    return ms
  })
  return values.slice(1)
}

async function membership({ device }, { founder, author, key, members }, docCounts, rounds) {
  const { actor: owner } = await device({ author })
  await owner.open(key)
  const figures = []
  for (const [at, docs] of docCounts.entries()) {
    await founder.write({ from: docCounts[at - 1] ?? 1, to: docs })
    const values = await repeat(rounds, async () => {
      const { actor: guest } = await device()
      const joined = await guest.join(await owner.invite())
      await guest.end()
      return { 'join to a doc’s state': joined.ms, remove: await owner.remove(joined.author) }
    })
    for (const name of Object.keys(values[0]))
      figures.push(
        figure(
          `${name}, ${members} members, ${docs} docs`,
          'ms',
          values.map((it) => it[name]),
        ),
      )
  }
  await owner.end()
  return figures
}

/** The three spaces are built at once, as that is mostly waiting. Nothing is measured until all are. */
function members(many, rounds) {
  return withGateway(async (world) => {
    const found = async (shape) => {
      const { actor: founder, author } = await world.device({ gateways: world.near })
      return { ...shape, founder, author, key: await founder.found(shape) }
    }
    const shapes = [{ members: 10 }, { members: many }, { members: 10, churn: many / 2 }]
    const [small, large, churned] = await Promise.all(shapes.map(found))
    const open = async (name, { author, key }) =>
      figure(`open after ${many} ${name}, processor`, 'ms', await opening(world, author, key, rounds))
    return [
      await open('adds', large),
      await open('adds and removals', churned),
      ...(await membership(world, small, [10, many], rounds)),
      ...(await membership(world, large, [10, many], rounds)),
    ]
  })
}

/** The two kinds take turns in the same processes. The first turn of each is not counted. */
function keystrokes(keys, rounds) {
  return withGateway(async ({ stage, gateway, far }) => {
    const typists = stage.node(MEMBER)
    await typists.pair({ gateways: far, count: LOGS })
    const processorMs = async () => (await gateway.processorMs()) + (await typists.processorMs())
    const turn = async (kind) => {
      const beforeMs = await processorMs()
      const time = await typists.type({ kind, keys })
      return { time, processor: ((await processorMs()) - beforeMs) / (keys * LOGS) }
    }
    let first = 0
    const turns = await repeat(rounds + 1, async () => {
      const order = first++ % 2 ? ['space', 'encrypted'] : ['encrypted', 'space']
      return { [order[0]]: await turn(order[0]), [order[1]]: await turn(order[1]) }
    })
    const each = (pick) => turns.slice(1).map(pick)
    return ['time', 'processor'].flatMap((measure) => [
      figure(
        `keystroke’s ${measure}, in a space`,
        'ms',
        each((it) => it.space[measure]),
      ),
      figure(
        `keystroke’s ${measure}, to an encrypted log’s`,
        'times',
        each((it) => it.space[measure] / it.encrypted[measure]),
      ),
    ])
  })
}

/** `--only` matches "members" or "keystroke". */
export default async function run({ quick, scale, only, rounds }) {
  const many = (quick ? 100 : 1000) * scale
  const parts = {
    members: () => members(many, rounds),
    keystroke: () => keystrokes(quick ? 10 : 25, rounds),
  }
  const figures = []
  for (const [name, part] of Object.entries(parts))
    if (!only || new RegExp(only, 'i').test(name)) figures.push(...(await part()))
  return figures
}
