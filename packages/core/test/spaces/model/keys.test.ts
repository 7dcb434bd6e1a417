import { expect, test } from 'vitest'
import { meet, Team } from './team.ts'

test('a newcomer reads the whole history, and an ex-member nothing that is new', async () => {
  const team = await Team.create(0, 'Ann')
  const { owner } = team
  const [leaver] = await team.members('writer')
  const before = leaver.write('before')
  await owner.remove(leaver)
  const after = owner.write('after')
  const link = await owner.invite()
  const newcomer = await team.stranger()
  await newcomer.join(link, 'Sam')
  await meet(owner, leaver, newcomer)

  expect([before, after].map((it) => newcomer.read(it))).toEqual(['before', 'after'])
  expect([before, after].map((it) => leaver.read(it))).toEqual(['before', undefined])
  expect([...owner.roster.members]).toEqual([
    [owner.id, 'owner'],
    [newcomer.id, 'writer'],
  ])
  expect([newcomer.nameOf(owner.id), owner.nameOf(newcomer.id)]).toEqual(['Ann', 'Sam'])
  await owner.upkeep()
  await owner.upkeep()
  expect(owner.roster.fold.generations.all).toHaveLength(3)
  expect((await newcomer.hear(owner)).read(owner.write('last'))).toBe('last')
})
