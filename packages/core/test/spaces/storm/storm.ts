import { SharedBucket } from '../../sim/bucket.ts'
import { Simulation } from '../../sim/index.ts'
import { spaceCrypto, valuesOf } from '../stage.ts'
import { type Mark, Person } from './cast.ts'
import { scenes } from './scenes.ts'

/** Longer than a lease, so that every session on a broken path has been replaced. */
const RECOVERY_MS = 200_000
const BUSY_MS = 20_000

/** One space on real gateways and leaves, with an owner and two admins who stay throughout. */
class World {
  readonly people: Person[] = []
  readonly marks: Mark[] = []
  readonly counts: Record<string, number> = {}
  readonly failures: Error[] = []
  readonly sim: Simulation
  readonly clock
  readonly chance
  gateways
  bucket
  owner: Person
  admins: Person[]
  scene = 'start'
  serial = 0
  isSplit = false
  isCalm = false

  constructor(seed: number) {
    const trace = process.env.TRACE ? new RegExp(process.env.TRACE) : undefined
    this.sim = new Simulation({ seed, crypto: spaceCrypto, trace })
    this.clock = this.sim.clock
    this.chance = this.sim.chance
  }

  run = (promise) => this.sim.run(promise)
  advance = (durationMs) => this.clock.advance(durationMs)

  async start(gateways: number, shared: boolean) {
    this.bucket = shared ? new SharedBucket(this.clock) : undefined
    this.gateways = await this.sim.startGateways(gateways, { pins: {}, bucket: this.bucket })
    this.sim.network.conditions = { delayMs: [5, 60], loss: 0.02 }
    this.owner = await this.stranger(this.gateways[0])
    await this.run(this.owner.enter(this.owner.node.peer.createSpace()))
    this.admins = [
      await this.recruit('admin', this.gateways[0]),
      await this.recruit('admin', this.gateways.at(-1)),
    ]
    await this.recruit('reader')
  }

  async stranger(gateway = this.chance.pick(this.gateways), options = {}) {
    const node = await this.sim.startLeaf(gateway, { direct: this.chance.below(2) === 0, ...options })
    const person = Object.assign(new Person(this, node), { gateway })
    this.people.push(person)
    return person
  }

  /** A new member, by an invitation or by its author. */
  async recruit(role, gateway?, options?) {
    const person = await this.stranger(gateway, options)
    const { space } = this.owner
    const { peer } = person.node
    const joining = this.chance.below(2)
      ? space.invite({ role }).then((invite) => peer.joinSpace(invite))
      : space.add(person.author, { role }).then(() => peer.openSpace(space.key))
    return this.run(person.enter(joining))
  }

  /** Writing goes on for the start of it, and the rest is cheap to simulate. */
  async recover() {
    await this.advance(BUSY_MS)
    this.isCalm = true
    await this.advance(RECOVERY_MS - BUSY_MS)
    this.isCalm = false
  }

  within(durationMs: number) {
    const controller = new AbortController()
    this.clock.after(durationMs, () => controller.abort())
    return controller.signal
  }

  count(name: string, times = 1) {
    this.counts[name] = (this.counts[name] ?? 0) + times
  }

  fail(what: string, cause?: unknown) {
    this.failures.push(new Error(`Seed ${this.sim.seed}, ${this.scene}: ${what}.`, { cause }))
  }
}

/** Runs every scene in a random order. Throws if a promise is broken, and resolves to what happened. */
export async function spaceStorm(seed: number, names = Object.keys(scenes)) {
  const world = new World(seed)
  try {
    await world.start([3, 1, 5][seed % 3], seed % 2 === 0)
    for (const name of world.chance.shuffled(names)) {
      world.scene = name
      await scenes[name](world)
      // Idle leaves take most of the time, and the latest ex-members do all that the earlier ones could.
      for (const it of world.people.filter((it) => it.isOut).slice(0, -2)) if (it.node.running) it.quit()
    }
    world.scene = 'afterwards'
    await world.recover()
    world.isCalm = true
    await check(world)
  } catch (error) {
    world.fail(error.message, error)
  }
  if (world.failures.length > 0) throw world.failures[0]
  return world.counts
}

async function check(world: World) {
  const { run, marks, owner } = world
  // It has nothing but what the gateways give it.
  const newcomer = await world.recruit('reader', undefined, { direct: false })
  await world.advance(5000)
  const members = world.people.filter((it) => !it.isOut)
  const stateOf = ({ space, board, chat }) =>
    JSON.stringify([space.members, Object.entries(board.state).sort(), valuesOf(chat)])
  const listed = owner.space.members.map((it) => it.author)
  for (const it of world.people) {
    if (listed.includes(it.author) === it.isOut)
      world.fail(`${it.node.name} is ${it.isOut ? 'still' : 'not'} a member`)
    if (it.isOut && it.node.running && it.space?.role) world.fail(`${it.node.name} takes itself for a member`)
  }

  const kept = new Set([...Object.keys(newcomer.board.state), ...valuesOf(newcomer.chat)])
  for (const { text, writer, isLate, isForged } of marks) {
    if (!writer.isOut && !kept.has(text)) world.fail(`${text} by ${writer.node.name}, who stays, is lost`)
    if (isLate && kept.has(text)) world.fail(`${text} by ${writer.node.name} was taken after its removal`)
    if (isLate) world.count(isForged ? 'forged writes refused' : 'late writes refused')
    else if (kept.has(text)) world.count(writer.isOut ? "ex-members' writes kept" : "members' writes kept")
  }
  for (const it of members) {
    if (stateOf(it) !== stateOf(newcomer)) world.fail(`${it.node.name} disagrees with a newcomer`)
    for (const { status } of [it.board, it.chat])
      if (status !== 'saved') world.fail(`${it.node.name} is ${status}`)
  }

  if ((await run(owner.opens(newcomer))).size !== kept.size)
    world.fail("the owner's secrets do not open everything")
  for (const person of world.people.filter((it) => it.isOut && it.space)) {
    const opened = await run(person.opens(newcomer))
    for (const { text } of marks.filter((it) => it.hiddenFrom.has(person) && kept.has(it.text))) {
      if (opened.has(text)) world.fail(`${person.node.name} can open ${text}`)
      world.count('writes hidden from an ex-member')
    }
  }
  const { history } = (await run(owner.updatesOf(owner.space.key).then((it) => owner.keyring(it)))).roster
  const entries = new Set(history.heads.map((it) => it.entry))
  for (const { parents } of entries) for (const id of parents) entries.add(history.get(id).entry)
  world.count('forks of the roster', [...entries].filter((it) => it.parents.length > 1).length)
}
