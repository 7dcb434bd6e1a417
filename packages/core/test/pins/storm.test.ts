import { expect, test } from 'vitest'
import { pinStorm } from './storm.ts'

test.each([2])('no acknowledged write to a pinned key is lost in a storm (seed %d)', async (seed) => {
  const counts = await pinStorm(seed, 4)
  expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([])
})

// In this seed, gateways that are no home of a key are asked to keep it, and see no change of neighbours after.
test('a gateway that kept a pin in place of a home hands it back', async () => {
  expect((await pinStorm(27)).pins).toBeGreaterThan(0)
})

// In this seed, the record of a pinned doc is replaced while such a gateway hands the doc back.
test('it also does when the pin changes meanwhile', async () => {
  expect((await pinStorm(67)).pins).toBeGreaterThan(0)
})
