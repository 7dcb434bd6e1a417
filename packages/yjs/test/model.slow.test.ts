import { expect, test } from 'vitest'
import { runModel, scenariosOf } from './model.ts'

// SEEDS=17 runs one seed, and SEEDS=1-50 a range.
const [first, last = first] = (process.env.SEEDS ?? '1-150').split('-').map(Number)
const seeds = Array.from({ length: last - first + 1 }, (_, n) => first + n)
const runs = []

test.each(seeds)('the model of the Yjs provider, seed %d', async (seed) => {
  runs.push(await runModel(seed, 300))
})

test('each scenario occurred in at least half of the seeds that allow it', () => {
  const isRare = (name) =>
    runs.filter((it) => it[name] > 0).length < runs.filter((it) => it[name] === 0).length
  expect([...new Set(seeds.flatMap(scenariosOf))].filter(isRare)).toEqual([])
})
