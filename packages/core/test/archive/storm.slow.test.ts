import { test } from 'vitest'
import { storm } from './storm.ts'

test.each(Array.from({ length: 20 }, (_, i) => 100 + i))(
  'a long storm on a faulty bucket, with seed %i',
  async (seed) => {
    await storm(seed, 1200)
  },
)
