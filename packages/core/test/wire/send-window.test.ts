import fc from 'fast-check'
import { expect, test } from 'vitest'
import { SendWindow } from '../../src/wire/send-window.ts'

/**
 * Keeps a link busy for 30 s, with `rivalMs` of other traffic's queue on the way back from the fifth second on.
 * Gives the use of the link and the longest queue of our own, over the last 20 s.
 */
function saturate(kbit, roundTripMs, rivalMs = 0) {
  const window = new SendWindow()
  const echoes = []
  let [nowMs, freeAtMs, bytes, queueMs] = [0, 0, 0, 0]
  const probe = () => echoes.push(Math.max(nowMs, freeAtMs) + roundTripMs + (nowMs > 5000 ? rivalMs : 0))
  while (nowMs < 30_000) {
    while (window.isOpen) {
      if (window.beforeWrite(nowMs)) probe()
      const slice = Math.min(256 * 1024, window.sliceBytes)
      freeAtMs = Math.max(nowMs, freeAtMs) + (8 * slice) / kbit
      if (freeAtMs > 10_000 && freeAtMs < 30_000) {
        bytes += slice
        queueMs = Math.max(queueMs, freeAtMs - nowMs)
      }
      if (window.afterWrite(slice, nowMs)) probe()
    }
    nowMs = echoes.shift()
    window.echoed(nowMs)
  }
  return { use: (8 * bytes) / kbit / 20_000, queueMs }
}

test.each([
  [64, 100, 2000],
  [1000, 40, 250],
  [10_000, 2, 100],
  [100_000, 50, 200],
  [100_000, 200, 450],
])('%d kbit/s at %d ms is filled, with a queue of under %d ms', (kbit, roundTripMs, mostMs) => {
  const { use, queueMs } = saturate(kbit, roundTripMs)
  expect(use).toBeGreaterThan(0.95)
  expect(queueMs).toBeLessThan(mostMs)
})

test("other traffic's queue does not starve it", () => {
  expect(saturate(10_000, 20, 400).use).toBeGreaterThan(0.85)
})

test('it is never shut with no echo to come, whatever is written and however the path stalls', () => {
  const step = fc.record({
    writes: fc.array(fc.double({ min: 0.01, max: 2, noNaN: true }), { maxLength: 6 }),
    echoes: fc.nat(4),
    delayMs: fc.constantFrom(1, 1, 1, 100, 8000),
  })
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      const window = new SendWindow()
      let [nowMs, probes] = [0, 0]
      for (const { writes, echoes, delayMs } of steps) {
        for (const slices of writes) {
          if (!window.isOpen) break
          probes += window.beforeWrite(nowMs)
          probes += window.afterWrite(Math.ceil(slices * window.sliceBytes), nowMs)
        }
        nowMs += delayMs
        for (let n = 0; n < echoes && probes > 0; n++, probes--) window.echoed(nowMs)
        if (probes === 0) expect(window.isOpen).toBe(true)
      }
    }),
    { numRuns: 1000, seed: 1 },
  )
})
