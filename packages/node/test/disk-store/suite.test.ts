import { test } from 'vitest'
import { storeSuite } from '../../../core/test/cache/store-suite.ts'
import { tempDir } from '../support/clean-up.ts'
import { openIn } from './places.ts'

function newPlace() {
  const directory = tempDir()
  return (budgetBytes, clock) => openIn(directory, budgetBytes, clock)
}

for (const [name, run] of Object.entries(storeSuite({ durable: true, modelRuns: 25 }))) {
  test(name, () => run(newPlace))
}
