import { test } from 'vitest'
import { checkHistory } from './histories.ts'

// SEEDS=17 runs one seed, and SEEDS=1-200 a range.
const [first, last = first] = (process.env.SEEDS ?? '1-100').split('-').map(Number)

for (let seed = first; seed <= last; seed++)
  test(`seed ${seed}`, async () => void (await checkHistory(seed, 100)))
