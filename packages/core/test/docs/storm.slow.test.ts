import { afterAll, test } from 'vitest'
import { storm } from './storm.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range.
const [first, last = first] = (process.env.SEEDS ?? '1-1000').split('-').map(Number)
const totals = {}

test.each(Array.from({ length: last - first + 1 }, (_, n) => first + n))('storm, seed %d', async (seed) => {
  for (const [name, count] of Object.entries(await storm(seed))) totals[name] = (totals[name] ?? 0) + count
})

afterAll(() => console.log(totals))
