import { expect, test } from 'vitest'
import { storm } from './storm.ts'
import { logsKind } from './storm-kinds.ts'

test.each([1, 2, 3])('fifty peers converge through a storm, and lose nothing (seed %d)', async (seed) => {
  const { extinct, ...counts } = await storm(seed, 100)
  expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
  expect(extinct).toBe(0)
})

test.each([2, 3])('so do logs, with windows, removals, maxEntries and compaction (seed %d)', async (seed) => {
  const { extinct, ...counts } = await storm(seed, 160, logsKind())
  expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
  expect(extinct).toBe(0)
})

test('a seed replays exactly', async () => {
  expect(await storm(4, 60)).toEqual(await storm(4, 60))
})
