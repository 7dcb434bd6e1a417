import fc from 'fast-check'
import { expect, test } from 'vitest'
import { byRecency, OUTSIDE, Recency } from '../../src/cache/recency.ts'

test('gives items coldest first, however they were added and removed', () => {
  const steps = fc.array(fc.tuple(fc.nat(60), fc.option(fc.nat(100), { freq: 4 })), {
    maxLength: 300,
    size: 'max',
  })
  const property = fc.property(steps, (steps) => {
    const order = new Recency()
    const items = new Map()
    for (const [id, stamp] of steps) {
      if (items.has(id)) order.remove(items.get(id))
      items.delete(id)
      if (stamp === null) continue
      items.set(id, { id, stamp, place: OUTSIDE })
      order.add(items.get(id))
    }
    const drained = []
    for (let item = order.first(); item; item = order.first()) {
      drained.push(item.id)
      order.remove(item)
    }
    expect(drained).toEqual([...items.values()].sort(byRecency).map((item) => item.id))
  })
  fc.assert(property, { seed: 1, numRuns: 200 })
})
