// What happens to a space in a storm. Each scene runs while everybody goes on writing, and counts what it saw occur.
import { YEAR_MS } from '../../live/stage.ts'

/** A gateway takes a while to find that its neighbours are gone. */
const PATIENT = { timeoutMs: 300_000 }

/** Removes a member, who tries at once to write with any date. */
async function expel(world, admin, target) {
  await admin.space.remove(target.author)
  target.isOut = true
  if (world.isSplit) return
  target.isKnownOut = true
  const mark = await world.owner.write()
  mark.hiddenFrom.add(target)
  await Promise.all([target.write(), target.forge()])
}

/** Cuts one gateway off, with these people, who must be among its leaves. Resolves to a function that heals the cut. */
function split(world, gateway, people) {
  const heal = world.sim.partition([gateway, ...people.map((it) => it.node)])
  world.isSplit = true
  return async () => {
    heal()
    await world.recover()
    world.isSplit = false
    for (const it of world.people) it.isKnownOut = it.isOut
  }
}

export const scenes = {
  /** Each admin removes somebody, and one gives a new role to whom the other removes. */
  async adminsAtOnce(world) {
    const { run, admins, gateways } = world
    const [first, second] = [await world.recruit('writer'), await world.recruit('writer')]
    const newcomer = await world.stranger()
    await world.advance(2000)
    const heal = gateways.length > 1 && split(world, admins[1].gateway, [admins[1]])
    await run(
      Promise.all([
        admins[0].space.remove(first.author, PATIENT),
        admins[0].space.add(newcomer.author, PATIENT),
        admins[1].space.remove(second.author, PATIENT),
        // Through a bucket it may hear of the removal first, and this would then let the member in again.
        heal && !world.bucket && admins[1].space.add(first.author, { role: 'reader', ...PATIENT }),
      ]),
    )
    first.isOut = second.isOut = true
    await world.advance(20_000)
    if (heal) await heal()
    await run(newcomer.enter(newcomer.node.peer.openSpace(world.owner.space.key)))
    world.count('admins at once')
  },

  /** One use, and two joiners who cannot see each other. */
  async oneLinkTwice(world) {
    const { run, admins, gateways } = world
    const invite = await run(admins[0].space.invite())
    const joiners = [await world.stranger(admins[0].gateway), await world.stranger(admins[1].gateway)]
    await world.advance(2000)
    const heal = gateways.length > 1 && split(world, admins[1].gateway, [admins[1], joiners[1]])
    const joins = joiners.map((it) => it.enter(it.node.peer.joinSpace(invite, PATIENT)))
    const outcomes = await run(Promise.allSettled(joins))
    // Through a bucket the loser's gateway may hear of the other join just after it has taken this one.
    const expected = heal && world.bucket ? /used up|not a member/ : /used up/
    for (const { reason } of outcomes) if (reason && !expected.test(reason.message)) throw reason
    await world.advance(20_000)
    await (heal ? heal() : world.advance(5000))
    const members = world.owner.space.members.map((it) => it.author)
    const losers = joiners.filter((it) => !members.includes(it.author))
    if (losers.length !== 1) world.fail(`${2 - losers.length} joined by a link for one`)
    for (const it of losers) it.isOut = it.isKnownOut = true
    world.count(outcomes.every((it) => it.value) ? 'links used twice apart' : 'links refused as used up')
  },

  /** An admin is removed while it is behind a gateway that is cut off, where it goes on as before. */
  async exAdminCutOff(world) {
    const { run, owner, gateways } = world
    const gateway = gateways.find((it) => it !== owner.gateway)
    if (!gateway) return
    const [admin, puppet] = [await world.recruit('admin', gateway), await world.stranger(gateway)]
    const stays = await world.recruit('writer', gateway)
    const heal = split(world, gateway, [admin, puppet, stays])
    await run(owner.space.remove(admin.author, PATIENT))
    admin.isOut = true
    puppet.isOut = true
    const adding = admin.space.add(puppet.author, PATIENT)
    await run(adding.then(() => puppet.enter(puppet.node.peer.openSpace(owner.space.key, PATIENT)))).catch(
      (error) => {
        // It may hear through the bucket.
        if (!world.bucket || error.code !== 'FORBIDDEN') throw error
      },
    )
    const [forged] = await run(admin.forge())
    await run(stays.write())
    await world.advance(20_000)
    await heal()
    await run(Promise.all([admin.forge(), puppet.board && puppet.forge()]))
    // So a forged write is refused for who made it, and not for its form.
    if (forged && owner.board.get(forged.text)) world.count('forged writes taken while cut off')
  },

  /** A writer works offline through several rotations, restarts there, and comes back. */
  async longAbsence(world) {
    const { run, owner, sim } = world
    const away = await world.recruit('writer')
    const heal = sim.partition([away.node])
    const unsent = []
    const removed = []
    for (let count = 0; count < 3; count++) {
      removed.push(await world.recruit('writer'))
      unsent.push(await run(away.write()))
      await run(expel(world, world.chance.pick([owner, ...world.admins]), removed.at(-1)))
    }
    if (world.chance.below(2)) await run(away.restart())
    unsent.push(await run(away.write()))
    for (const mark of unsent) for (const it of removed) mark.hiddenFrom.add(it)
    heal()
    await world.recover()
    world.count('returns after three rotations')
  },

  /** A writer with a wrong clock is removed while it is offline, and comes back with what it wrote meanwhile. */
  async removedWhileAway(world) {
    const { run, sim } = world
    const target = await world.recruit('writer', undefined, {
      skewMs: world.chance.pick([-YEAR_MS, YEAR_MS]),
    })
    const heal = sim.partition([target.node])
    await run(expel(world, world.admins[0], target))
    heal()
    await world.recover()
    await run(target.forge())
    if (target.space.role) world.fail('an ex-member who came back was not told')
    world.count('removals while away')
  },

  async leaveAndRestart(world) {
    const { run, chance } = world
    const leaver = await world.recruit(chance.pick(['reader', 'writer', 'admin']))
    await run(leaver.space.leave())
    leaver.isOut = leaver.isKnownOut = true
    await run(Promise.all([leaver.forge(), chance.pick(world.admins).restart()]))
    world.count('leaves')
  },

  /** Just after a removal. A lone gateway without a bucket gets everything back from the members. */
  async lostDisk(world) {
    const { run, chance, gateways, sim } = world
    await run(expel(world, world.owner, await world.recruit('writer')))
    const gateway = chance.pick(gateways)
    const forgetsAll = gateways.length === 1 && !world.bucket
    if (forgetsAll) {
      // Until a member has given the removals back, the gateway has not heard of them.
      await world.advance(5000)
      for (const it of world.people) it.isKnownOut = false
      for (const mark of world.marks) mark.isLate &&= !!mark.isForged
    }
    gateway.crash({ silent: chance.below(2) === 0 })
    await world.advance(chance.between(100, 30_000))
    gateway.options.join = sim.gateways.map((it) => it.address)
    await gateway.start({ keepStore: false })
    await world.recover()
    for (const it of world.people) it.isKnownOut = it.isOut
    await run(
      Promise.all(
        world.people.filter((it) => it.isOut && it.board && it.node.running).map((it) => it.forge()),
      ),
    )
    world.count(forgetsAll ? 'only disks lost' : 'disks lost')
  },
}
