import { afterAll, test } from 'vitest'
import { storm } from './storm.ts'
import { DOCS_KIND, logsKind } from './storm-kinds.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range. Every third is of logs.
const [first, last = first] = (process.env.SEEDS ?? '1-1000').split('-').map(Number)
const ARCHIVES = ['none', 'disk', 'bucket', 'disk', 'bucket']
const totals = {}

test.each(Array.from({ length: last - first + 1 }, (_, n) => first + n))(
  'a storm loses no write, or at a cache alone only those whose every copy is gone, seed %d',
  async (seed) => {
    const kind = seed % 3 === 0 ? logsKind() : DOCS_KIND
    const archive = ARCHIVES[seed % ARCHIVES.length]
    for (const [name, count] of Object.entries(await storm(seed, { kind, archive })))
      totals[name] = (totals[name] ?? 0) + count
  },
)

afterAll(() => console.log(totals))
