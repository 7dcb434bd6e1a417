import { onAbort } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Context } from '../../base/context.ts'

/** A timer that does not outlive the peer. */
export function unlessStopped({ clock, stopping }: Context, delayMs: number, fn: () => void): Cancel {
  const cancel = clock.after(delayMs, () => {
    off()
    fn()
  })
  const off = onAbort(stopping, cancel)
  return () => {
    off()
    cancel()
  }
}
