import { afterAll, test } from 'vitest'
import { storm } from './storm.ts'
import { DOCS_KIND, logsKind } from './storm-kinds.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range. Every third is of logs.
const [first, last = first] = (process.env.SEEDS ?? '1-1000').split('-').map(Number)
const totals = {}

test.each(Array.from({ length: last - first + 1 }, (_, n) => first + n))(
  'a storm loses only writes whose every copy was evicted or wiped, seed %d',
  async (seed) => {
    const kind = seed % 3 === 0 ? logsKind() : DOCS_KIND
    for (const [name, count] of Object.entries(await storm(seed, 240, kind)))
      totals[name] = (totals[name] ?? 0) + count
  },
)

afterAll(() => console.log(totals))
