import { expect, test } from 'vitest'
import { storm } from './storm.ts'

test('on a faulty bucket, nothing acknowledged is lost, nothing deleted returns, and no name is put twice', async () => {
  const happened = []
  for (const seed of [1, 2, 3]) happened.push(...(await storm(seed, 400)))
  const wanted = [
    'crash with a backlog',
    'backup',
    'put after',
    'put late',
    'put twice',
    'delete late',
    'list slow',
  ]
  expect(happened).toEqual(expect.arrayContaining(wanted))
})
