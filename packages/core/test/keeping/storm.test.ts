import { expect, test } from 'vitest'
import { keepingStorm } from './storm.ts'

const WRITES = ['blobs', 'folders', 'updates', 'appends', 'evictions']
const FAULTS = ['crash', 'lostDisk', 'join', 'cut']

test.each([
  [false, FAULTS],
  [true, [...FAULTS, 'everyDiskLost', 'outage']],
])(
  'with default settings no acknowledged write is lost in a storm (shared bucket: %s)',
  async (shared, faults) => {
    const counts = await keepingStorm(1, { shared, faults: faults.length })
    expect([...WRITES, ...faults].filter((name) => !counts[name])).toEqual([])
  },
)
