import { afterAll, test } from 'vitest'
import { keepingStorm } from './storm.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range. In the even ones the gateways share a bucket.
const [first, last = first] = (process.env.SEEDS ?? '1-60').split('-').map(Number)
const totals = {}

test.each(Array.from({ length: last - first + 1 }, (_, n) => first + n))(
  'no acknowledged write is lost in a storm, seed %d',
  async (seed) => {
    for (const [name, count] of Object.entries(await keepingStorm(seed, { shared: seed % 2 === 0 })))
      totals[name] = (totals[name] ?? 0) + count
  },
)

afterAll(() => console.log(totals))
