import { expect, test } from 'vitest'
import { share } from '#core/live/client/share.ts'
import { Tracked } from '../src/tracked.ts'

/** Stands for a store: each call takes the next state, and gives what a component would be handed. */
function follow() {
  let [state, tracked] = []
  return (next) => {
    state = share(state, next)
    tracked = Tracked.of(state, tracked)
    return tracked.proxy
  }
}

test('a change to what was not read gives the same proxy, which then has the new value', () => {
  const next = follow()
  const first = next({ card: { title: 'Plan', done: false }, other: 1 })
  const { card } = first
  expect(card.title).toBe('Plan')
  expect(next({ card: { title: 'Plan', done: true }, other: 2 }) === first).toBe(true)
  expect([card.done, first.other]).toEqual([true, 2])
})

test('a change to what was read gives new proxies along its path only, and leaves the old as they were', () => {
  const next = follow()
  const first = next({ a: { n: 1 }, b: { n: 1 } })
  expect(JSON.stringify(first)).toBe('{"a":{"n":1},"b":{"n":1}}')
  const second = next({ a: { n: 2 }, b: { n: 1 } })
  expect([second.a === first.a, second.b === first.b]).toEqual([false, true])
  expect([first.a.n, second.a.n]).toEqual([1, 2])
})

test('listing keys reads no values, and a missing key is read too', () => {
  const next = follow()
  const first = next({ cards: { a: 1 } })
  expect([Object.keys(first.cards), first.title]).toEqual([['a'], undefined])
  expect(next({ cards: { a: 2 } }) === first).toBe(true)
  const second = next({ cards: { a: 2, b: 1 } })
  expect([second === first, second.title]).toEqual([false, undefined])
  expect(next({ cards: { a: 2, b: 1 }, title: '' }) === second).toBe(false)
})

test('an object that nobody looks into counts as a whole, and none can be changed', () => {
  const next = follow()
  const { card } = next({ card: { n: 1 } })
  expect(next({ card: { n: 2 } }).card === card).toBe(false)
  expect(() => Object.assign(card, { n: 3 })).toThrow(TypeError)
})
