import { afterAll, test } from 'vitest'
import { spaceStorm } from './storm.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range. SCENES=lostDisk runs one scene, and TRACE=leaf-4 prints a node's log.
const [first, last = first] = (process.env.SEEDS ?? '1-18').split('-').map(Number)
const totals = {}

test.each(Array.from({ length: last - first + 1 }, (_, n) => first + n))(
  'a space keeps its promises in a storm, seed %d',
  async (seed) => {
    for (const [name, count] of Object.entries(await spaceStorm(seed, process.env.SCENES?.split(','))))
      totals[name] = (totals[name] ?? 0) + count
  },
  180_000,
)

afterAll(() => console.log(totals))
