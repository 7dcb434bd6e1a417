import { onAbort } from '../../base/abort.ts'
import { timedOut } from '../../base/calls.ts'
import type { Context } from '../../base/context.ts'

/** Runs `work` under a signal that aborts after `limitMs`, when the peer stops, and when the work is over. */
export async function withDeadline<T>(
  { clock, stopping }: Pick<Context, 'clock' | 'stopping'>,
  limitMs: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController()
  const cancel = clock.after(limitMs, () => controller.abort(timedOut('Reaching another gateway', limitMs)))
  const off = onAbort(stopping, (reason) => controller.abort(reason))
  try {
    return await work(controller.signal)
  } finally {
    cancel()
    off()
  }
}

/** Shares one run of some work among all who ask for the same id while it lasts. */
export class SharedRuns<Id, T> {
  readonly #running = new Map<Id, Promise<T>>()

  run(id: Id, work: () => Promise<T>): Promise<T> {
    let result = this.#running.get(id)
    if (!result) {
      result = work().finally(() => this.#running.delete(id))
      this.#running.set(id, result)
    }
    return result
  }
}
