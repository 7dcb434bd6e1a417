import { expect, test } from 'vitest'
import { Deadlines } from '../src/deadlines.ts'

/** A player of segments of 2 s. `load` waits, takes the next or a given segment in 500 ms, and returns its deadline. */
function player() {
  const deadlines = new Deadlines()
  let [nowMs, next] = [0, 0]
  return (idleMs = 0, index = next, playback = undefined) => {
    nowMs += idleMs
    const { dueInMs, loaded } = deadlines.begin({ startMs: 2000 * index, lengthMs: 2000 }, nowMs, playback)
    nowMs += 500
    next = index + 1
    loaded(nowMs)
    return dueInMs
  }
}

test('nothing is waited for at the start, after a seek, or once the buffer has run out', () => {
  const load = player()
  expect([load(), load(), load(0, 50), load(), load(10_000)]).toEqual([0, 500, 0, 500, 0])
})

test('at the edge of a live stream, most of the buffer may be spent', () => {
  const load = player()
  for (let i = 0; i < 3; i++) load()
  expect(load(1000)).toBe(2500)
})

test('a full buffer stays full through a pause, and lasts half as long at twice the speed', () => {
  const load = player()
  for (let i = 0; i < 20; i++) load()
  expect([load(600_000), load(1500, undefined, { bufferMs: 30_000, speed: 2 })]).toEqual([4000, 2000])
})

test("a seek to the buffer's end, which only the media element shows, leaves no time to wait", () => {
  const load = player()
  for (let i = 0; i < 20; i++) load()
  expect(load(1000, undefined, { bufferMs: 500, speed: 1 })).toBe(0)
})
