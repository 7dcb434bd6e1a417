import { expect, test } from 'vitest'
import { BulkWindow } from '../../src/wire/bulk-window.ts'

/** Keeps a link busy for 200 probes. Gives the worst queueing delay and the least use of the link, once settled. */
function settle(chunksPerSecond, roundTripMs) {
  const window = new BulkWindow()
  const fullAt = (chunksPerSecond * roundTripMs) / 1000
  const outcome = { delayMs: 0, use: 1 }
  let nowMs = 0
  for (let probe = 0; probe < 200; probe++) {
    const inFlight = probe === 0 ? 0 : window.chunks
    const delayMs = (1000 * Math.max(0, inFlight - fullAt)) / chunksPerSecond
    expect(window.wantsProbe(inFlight, nowMs, true)).toBe(true)
    nowMs += roundTripMs + delayMs
    window.echoed(nowMs)
    if (probe < 20) continue
    outcome.delayMs = Math.max(outcome.delayMs, delayMs)
    outcome.use = Math.min(outcome.use, inFlight / fullAt)
  }
  return outcome
}

test.each([
  [80, 1],
  [40, 50],
  [400, 50],
  [100, 200],
])('%d chunks a second at %d ms fill the link, with a short queue', (chunksPerSecond, roundTripMs) => {
  const { delayMs, use } = settle(chunksPerSecond, roundTripMs)
  expect(use).toBeGreaterThan(0.95)
  expect(delayMs).toBeLessThan(70 + roundTripMs / 2)
})

test('a source that sends nothing is not probed for ever', () => {
  const window = new BulkWindow()
  let probes = 0
  for (; window.wantsProbe(window.chunks, 0, false) && probes < 100; probes++) window.echoed(0)
  expect(window.chunks).toBe(32)
  expect(probes).toBeLessThan(10)
})
