import { expect, test } from 'vitest'
import { pinStorm } from './storm.ts'

test.each([2])('no acknowledged write to a pinned key is lost in a storm (seed %d)', async (seed) => {
  const counts = await pinStorm(seed, 4)
  expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
})
