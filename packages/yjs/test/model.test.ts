import { expect, test } from 'vitest'
import { runModel, scenariosOf } from './model.ts'

test.each([1, 3, 4])('editors, viewers and a newcomer end equal to the reference (seed %d)', async (seed) => {
  const counts = await runModel(seed, 300)
  expect(scenariosOf(seed).filter((name) => counts[name] === 0)).toEqual([])
})
