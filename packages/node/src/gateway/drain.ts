import { abortable, sleep } from '#core/base/abort.ts'
import type { Engine } from '#core/engine.ts'

// A download is a series of requests, and between two of them nothing is being served.
const QUIET_MS = 250

/** Returns a function that waits for the work in flight, and resolves to whether it ended in time. */
export function watchWork({ blobs, context, wire }: Engine): (timeoutMs: number) => Promise<boolean> {
  const { clock } = context
  let servedAtMs = Number.NEGATIVE_INFINITY
  wire.on('served', () => {
    servedAtMs = clock.elapsedMs()
  })

  return async (timeoutMs) => {
    const deadline = new AbortController()
    const { signal } = deadline
    const cancel = clock.after(timeoutMs, () => deadline.abort())
    try {
      for (;;) {
        await abortable(blobs.idle(), signal)
        await abortable(wire.idle(), signal)
        const leftMs = servedAtMs + QUIET_MS - clock.elapsedMs()
        if (leftMs <= 0) return true
        await sleep(clock, Math.ceil(leftMs), signal)
      }
    } catch {
      return false
    } finally {
      cancel()
    }
  }
}
