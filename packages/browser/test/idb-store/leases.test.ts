import { expect, test } from 'vitest'
import { LEASE_MS, Leases, leaseAction } from '../../src/idb-store/leases.ts'

const MINUTE = 60_000
const HOUR = 60 * MINUTE
const renewedAt = (ms) => ({ untilMs: ms + LEASE_MS, keys: ['key'] })
const isAlive = (leases, renewedMs, nowMs) =>
  leases.review([['other', renewedAt(renewedMs)]], nowMs).lapsed.length === 0

test('a lease lasts through two missed ticks of a background tab, and lapses at the third', () => {
  const leases = new Leases('me')
  expect([0, 1, 2, 3].map((minutes) => isAlive(leases, 0, minutes * MINUTE))).toEqual([
    true,
    true,
    true,
    false,
  ])
})

test('after the machine sleeps, other tabs get time to renew', () => {
  const leases = new Leases('me')
  const times = [0, HOUR, HOUR + MINUTE, HOUR + 2 * MINUTE]
  expect(times.map((nowMs) => isAlive(leases, 0, nowMs))).toEqual([true, true, true, false])
})

test('a tab that starts takes an old lease, or one from the far future, for dead', () => {
  expect([isAlive(new Leases('me'), 0, HOUR), isAlive(new Leases('me'), HOUR, 0)]).toEqual([false, false])
})

test('a tab renews its lease at each tick, and stores it again if another deleted it', () => {
  expect(leaseAction(renewedAt(0), ['key'], 1000)).toBe('keep')
  expect(leaseAction(renewedAt(0), ['key'], 30_000)).toBe('renew')
  expect(leaseAction(undefined, ['key'], 0)).toBe('change')
  expect(leaseAction(renewedAt(0), [], 0)).toBe('change')
  expect(leaseAction(undefined, [], 0)).toBe('keep')
})
