import { expect, test } from 'vitest'
import { checkHistory } from './histories.ts'

test('random histories end in one roster, which members can read and nobody else', async () => {
  const happened = new Set<string>()
  for (let seed = 1; seed <= 6; seed++) for (const it of await checkHistory(seed)) happened.add(it)
  expect([...happened].sort()).toEqual([
    'a based generation',
    'a remover is out',
    'a write after an exclusion',
    'forked secrets',
    'somebody came back',
    'too many joins',
  ])
})
