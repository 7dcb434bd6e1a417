import type { Clock } from '../clock.ts'
import { isRetryable } from '../errors.ts'
import { sleep } from './abort.ts'
import { type Backoff, backoffMs } from './backoff.ts'

export interface RetryOptions {
  backoff: Backoff
  /** Ends the wait between two attempts, with its reason. */
  signal?: AbortSignal | undefined
  /** Whether to try again, after `failures` failures in a row. By default, if the error is retryable. */
  when?(error: unknown, failures: number): boolean
}

/** Runs `work` until it succeeds or fails for good, with back-off between attempts. */
export async function retry<T>(
  clock: Clock,
  { backoff, signal, when = isRetryable }: RetryOptions,
  work: () => Promise<T>,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await work()
    } catch (error) {
      if (!when(error, failures)) throw error
      await sleep(clock, backoffMs(backoff, failures, clock.random()), signal)
    }
  }
}
