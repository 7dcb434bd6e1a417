// Random histories of one roster. Everybody acts on its own partial copy, which no gateway checks, so ex-members
// fork old rosters at will and old links are used again. The promises must hold all the same.
import { expect } from 'vitest'
import { hasCode } from '#core/base/errors.ts'
import { Roster } from '#core/spaces/model/index.ts'
import { generationOf } from '#core/spaces/model/sealed-value.ts'
import { Chance } from '../../sim/chance.ts'
import { type Member, meet, Team } from './team.ts'

const ROLES = ['reader', 'writer', 'writer', 'admin']
/** One to retire links, one to join the forks, and one for what the first two showed to be lacking. */
const MAX_ROUNDS = 4

/** Resolves to the kinds of thing that happened. */
export async function checkHistory(seed: number, steps = 60): Promise<Set<string>> {
  const chance = new Chance(seed)
  const team = await Team.create(seed)
  const people = [team.owner, ...(await team.members('admin', 'admin', 'writer'))]
  while (people.length < 7) people.push(await team.stranger())
  const links = []
  const writes = []
  const happened = new Set<string>()
  /** Entries that shut a holder out, and whom, unless somebody who had heard of it took that holder to be in. */
  const exclusions = new Map<string, string[]>()
  const readmitted = new Set<string>()

  const note = (actor: Member) => {
    for (const [id, holders] of exclusions) {
      if (!actor.roster.history.get(id)) continue
      for (const it of holders) if (actor.roster.roleOf(it)) readmitted.add(id + it)
    }
  }
  const excluding = async (holders, change) => {
    const entry = await change
    if (entry)
      exclusions.set(
        entry.id,
        holders.map((it) => it.id),
      )
  }
  const openAt = (actor) => links.filter((it) => actor.stateOf(it) === 'open')
  const actions = [
    (it) => it.add(chance.pick(people), chance.pick(ROLES)),
    (it) => it.add(chance.pick(people), chance.pick(ROLES)),
    (it, target = chance.pick(people)) => excluding([target, ...openAt(it)], it.remove(target)),
    (it) => chance.below(2) && excluding([it], it.leave()),
    async (it) =>
      links.push(await it.invite({ role: chance.pick(ROLES), uses: 1 + chance.below(2), expiresInMs: 30 })),
    (it, link = links.at(-1 - chance.below(2))) => link && excluding([link], it.revoke(link)),
    async (it) => {
      const joiners = chance.shuffled(people.filter((other) => !it.roster.roleOf(other.id))).slice(0, 2)
      const link = openAt(it).at(-1)
      for (const joiner of link ? joiners : []) await (await joiner.hear(it)).join(link)
      for (const joiner of joiners) note(joiner)
    },
    async (it) => {
      if (!it.roster.mayWrite(it.id)) return
      await it.upkeep()
      const heard = [...exclusions].filter(([id]) => it.roster.history.get(id))
      expect(it.due).toBeUndefined()
      expect(it.roster.safetyOf(generationOf(it.write()))).toBe('safe')
      writes.push({ writer: it, sealed: it.write(), heard })
    },
  ]
  for (let step = 0; step < steps; step++) {
    team.nowMs++
    const actor = chance.below(2) ? chance.pick(people) : chance.pick(people.slice(0, 3))
    if (chance.below(3)) await actor.hear(chance.pick(people), chance.pick(people))
    note(actor)
    try {
      await chance.pick([...actions, ...actions.slice(-2)])(actor)
    } catch (error) {
      if (!hasCode(error, 'FORBIDDEN', 'NOT_FOUND', 'BLOCKED')) throw error
    }
    note(actor)
  }

  await meet(...people)
  for (let round = 0; people.some((it) => it.editor.needsUpkeep); round++) {
    expect(round, 'rotations end, though all are made at once').toBeLessThan(MAX_ROUNDS)
    note(team.owner)
    for (const it of people) await it.upkeep()
    await meet(...people)
  }
  note(team.owner)

  const { roster, heard } = team.owner
  const summaryOf = (it: Roster) => ({
    members: [...it.members],
    open: it.openInvitations(team.nowMs),
    states: links.map((link) => it.stateOf(link.id, team.nowMs)),
    safety: writes.map(({ sealed }) => it.safetyOf(generationOf(sealed))),
    heads: it.history.heads.map((head) => head.entry.id),
    size: it.size,
  })
  const shuffled = new Roster(roster.key, team.descriptor.owner)
  for (const entry of chance.shuffled(heard.values())) shuffled.add([entry])
  expect(roster.size, 'every entry that an editor made is valid').toBe(heard.size)
  for (const it of [shuffled, ...people.map((person) => person.roster)])
    expect(summaryOf(it)).toEqual(summaryOf(roster))

  const members = await Promise.all(people.filter((it) => it.role).map((it) => it.fork()))
  const holders = [...people, ...(await Promise.all(links.map((it) => team.holderOf(it, team.owner))))]
  for (const { writer, sealed, heard } of writes) {
    if (roster.mayWrite(writer.id))
      for (const it of members) expect(it.read(sealed), 'a member reads all').toBe('x')
    for (const [id, out] of heard) {
      for (const holder of holders.filter((it) => out.includes(it.id) && !readmitted.has(id + it.id))) {
        expect(holder.read(sealed), 'who was shut out reads nothing later').toBeUndefined()
        happened.add('a write after an exclusion')
      }
    }
  }
  const last = team.owner.write()
  for (const it of holders) expect(it.read(last) === 'x').toBe(!!it.role || team.owner.stateOf(it) === 'open')

  for (const { joins, uses } of roster.fold.invitations.all) {
    const admitted = joins.filter((it) => roster.fold.seatOf(it.author, { sees: () => true }) === it)
    expect(admitted.length).toBeLessThanOrEqual(uses)
    if (joins.length > uses) happened.add('too many joins')
  }
  for (const [id, [target]] of exclusions) {
    const removal = roster.history.get(id)
    const seat = roster.fold.seatOf(target, { sees: () => true })
    if (seat) expect(removal.sees(seat.event), 'a removal is never undone').toBe(false)
    if (!roster.roleOf(removal.entry.author) && removal.entry.author !== target)
      happened.add('a remover is out')
    if (seat) happened.add('somebody came back')
  }
  if (roster.fold.generations.all.some((it) => it.base)) happened.add('a based generation')
  if (roster.fold.generations.all.some((it) => it.rotation.earlier.length > 1)) happened.add('forked secrets')
  return happened
}
