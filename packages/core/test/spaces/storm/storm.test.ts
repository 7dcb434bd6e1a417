import { expect, test } from 'vitest'
import { spaceStorm } from './storm.ts'

test('a space keeps its promises through every scene, at three gateways', async () => {
  const counts = await spaceStorm(3)
  for (const name of [
    'admins at once',
    'forks of the roster',
    'links used twice apart',
    'returns after three rotations',
    'removals while away',
    'leaves',
    'disks lost',
    'forged writes taken while cut off',
    'forged writes refused',
    'late writes refused',
    "members' writes kept",
    "ex-members' writes kept",
    'writes hidden from an ex-member',
  ]) {
    expect(counts[name], name).toBeGreaterThan(0)
  }
}, 180_000)

test('and at a lone gateway, which its members restore', async () => {
  expect(await spaceStorm(1, ['oneLinkTwice', 'adminsAtOnce', 'lostDisk'])).toMatchObject({
    'links refused as used up': 1,
    'only disks lost': 1,
  })
})
