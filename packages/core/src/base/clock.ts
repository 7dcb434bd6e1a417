/** Ends a timer, a listener or a hold. Calling it twice is harmless. */
export type Cancel = () => void

/** All the time and chance that core uses, injected so that a simulation can replay it. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number
  /** Milliseconds, with fractions, from any origin. It never steps back: use it for durations. */
  elapsedMs(): number
  /** Calls `fn` once. A delay of `Infinity` never fires. */
  after(delayMs: number, fn: () => void): Cancel
  /** In [0, 1), for jitter and sampling. Not for secrets. */
  random(): number
}

// A longer delay overflows setTimeout, which then fires at once.
const MAX_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsedMs: () => performance.now(),
  after(delayMs, fn) {
    if (delayMs === Number.POSITIVE_INFINITY) return () => {}
    const timer = setTimeout(fn, Math.min(delayMs, MAX_TIMER_MS))
    return () => clearTimeout(timer)
  },
  random: () => Math.random(),
}

/** Calls `fn` every `intervalMs`. Missed ticks, as after a sleep, are not made up for. */
export function every(clock: Clock, intervalMs: number, fn: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.after(intervalMs, tick)
    fn()
  }
  let cancel = clock.after(intervalMs, tick)
  return () => cancel()
}
