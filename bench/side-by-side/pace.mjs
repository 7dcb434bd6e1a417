// Writing and hearing numbered updates, on a clock that all processes of a machine share.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'

const nowMs = () => Number(process.hrtime.bigint() / 1000n) / 1000

/**
 * With `isBurst` all are issued in one go, inside `batch`, so that the library may send them together. Otherwise each
 * is finished before the next, and so is an update of its own. Resolves to when each was issued.
 */
export async function issue({ count, gapMs, isBurst }, write, batch = (writeAll) => writeAll()) {
  const times = []
  const issueOne = (n) => {
    times.push(nowMs())
    return write(`field ${n}`, n)
  }
  if (isBurst) await Promise.all(batch(() => Array.from({ length: count }, (_, n) => issueOne(n))))
  else {
    for (let n = 0; n < count; n++) await Promise.all([issueOne(n), gapMs ? sleep(gapMs) : nextTurn()])
  }
  return times
}

/** `hear(fields)` takes the names that changed. `all` resolves to when each was first heard. */
export function listener(count) {
  const { promise: all, resolve } = Promise.withResolvers()
  const times = new Map()
  const hear = (fields) => {
    const atMs = nowMs()
    for (const field of fields) if (!times.has(field)) times.set(field, atMs)
    if (times.size === count) resolve(Array.from({ length: count }, (_, n) => times.get(`field ${n}`)))
  }
  return { hear, all }
}
