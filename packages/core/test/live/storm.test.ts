import { expect, test } from 'vitest'
import { storm } from './storm.ts'
import { logsKind } from './storm-kinds.ts'

test.each([
  [1, 'disk'],
  [2, 'bucket'],
  [3, 'none'],
])('fifty peers converge through a storm, and lose nothing (seed %d, archive: %s)', async (seed, archive) => {
  const { extinct, ...counts } = await storm(seed, { steps: 100, archive })
  expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
  expect(extinct).toBe(0)
})

test.each([
  [2, 'disk'],
  [3, 'bucket'],
])(
  'so do logs, with windows, removals, maxEntries and compaction (seed %d, archive: %s)',
  async (seed, archive) => {
    const { extinct, ...counts } = await storm(seed, { steps: 160, kind: logsKind(), archive })
    expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
    expect(extinct).toBe(0)
  },
)

test('a seed replays exactly', async () => {
  expect(await storm(4, { steps: 60 })).toEqual(await storm(4, { steps: 60 }))
})
