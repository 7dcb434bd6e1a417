import { expect, test } from 'vitest'
import { spaceStorm } from './storm.ts'

// The slow suite runs every scene on every kind of network.

async function expectToOccur(storm, names: string[]) {
  const counts = await storm
  const always = ['forged writes refused', "members' writes kept", 'writes hidden from an ex-member']
  for (const name of [...always, ...names]) expect(counts[name], name).toBeGreaterThan(0)
}

test(
  'a space keeps its promises at three gateways, which are cut apart and lose a disk',
  () =>
    expectToOccur(spaceStorm(3, ['adminsAtOnce', 'oneLinkTwice', 'exAdminCutOff', 'lostDisk']), [
      'admins at once',
      'forks of the roster',
      'links used twice apart',
      'forged writes taken while cut off',
      'disks lost',
    ]),
  180_000,
)

test(
  'and at a lone gateway, whose members are away, leave, and restore it',
  () =>
    expectToOccur(spaceStorm(1), [
      'links refused as used up',
      'returns after three rotations',
      'removals while away',
      'late writes refused',
      "ex-members' writes kept",
      'leaves',
      'only disks lost',
    ]),
  180_000,
)
