import { sleep } from '../../base/abort.ts'
import type { Context } from '../../base/context.ts'

// Placing a key takes some microseconds, so a slice holds up other requests for a few milliseconds.
const SLICE = 512

/** Works through a long list without blocking the gateway. It gives up quietly when the gateway stops. */
export async function inSlices<T>(
  { clock, stopping }: Pick<Context, 'clock' | 'stopping'>,
  items: readonly T[],
  work: (slice: T[]) => unknown,
): Promise<void> {
  for (let at = 0; at < items.length && !stopping.aborted; at += SLICE) {
    if (at > 0) await sleep(clock, 1, stopping).catch(() => {})
    await work(items.slice(at, at + SLICE))
  }
}
