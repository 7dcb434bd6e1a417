// Writing and hearing numbered updates, on a clock that all processes of a machine share.
import { setTimeout as sleep } from 'node:timers/promises'

const nowMs = () => Number(process.hrtime.bigint() / 1000n) / 1000

/** Without `gapMs`, all are issued in one go. Resolves to when each was issued. */
export async function issue({ count, gapMs }, write) {
  const times = []
  const writes = []
  for (let n = 0; n < count; n++) {
    times.push(nowMs())
    writes.push(write(`field ${n}`, n))
    if (gapMs) await sleep(gapMs)
  }
  await Promise.all(writes)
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
