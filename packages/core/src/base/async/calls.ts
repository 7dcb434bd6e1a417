import type { Cancel, Clock } from '../clock.ts'
import { invalidArgument, SeedmeshError, stopped } from '../errors.ts'
import { onAbort, sharedController } from './abort.ts'
import { StallTimer } from './stall-timer.ts'

/** Taken by every call that waits. */
export interface WaitOptions {
  /** Aborts the call, which then rejects with the signal's reason. */
  signal?: AbortSignal
  /**
   * How long the call may go without progress, so a slow large transfer does not trip it.
   * @default 30000
   */
  timeoutMs?: number
}

export const WAIT_OPTIONS = ['signal', 'timeoutMs'] as const
export const DEFAULT_TIMEOUT_MS = 30_000

/** One call in progress. Its signal aborts on the caller's abort, on a stall and on `stop()`. */
export interface Call {
  /** What it was begun as, such as `'get'`. */
  readonly name: string
  readonly signal: AbortSignal
  /** Restarts the stall timer. */
  progress(): void
  /** Holds the stall timer while the call waits for the app (its stream, its reads), not for the network. */
  pause(): Cancel
  /** Aborts whatever still runs under the signal, and frees the timer. */
  end(reason?: unknown): void
}

const ENDED = new SeedmeshError('STOPPED', 'The call has ended.')

/** Starts the calls of one peer, and ends them all when it stops. */
export class Calls {
  readonly #clock: Clock
  readonly #explainStall: (() => SeedmeshError | undefined) | undefined
  readonly #open = new Set<Call>()
  /** Why no call may begin. */
  #refusal: SeedmeshError | undefined

  /** With `explainStall`, a leaf says `OFFLINE` and its cause, not `TIMEOUT`, while it has no gateway. */
  constructor(clock: Clock, explainStall?: () => SeedmeshError | undefined) {
    this.#clock = clock
    this.#explainStall = explainStall
  }

  get isIdle(): boolean {
    return this.#open.size === 0
  }

  /** Runs `work` as a call, and rejects as soon as the call aborts. `what` names it in a timeout. */
  async run<T>(what: string, options: WaitOptions, work: (call: Call) => Promise<T>): Promise<T> {
    let call: Call | undefined
    try {
      return await new Promise((resolve, reject) => {
        call = this.begin(what, options, reject)
        work(call).then(resolve, reject)
      })
    } finally {
      call?.end()
    }
  }

  /** Begins a call that the caller must `end`. `onEnd` costs Node far less than a listener on its signal. */
  begin(what: string, options: WaitOptions, onEnd?: (reason: unknown) => void): Call {
    const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options
    if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) {
      throw invalidArgument(`timeoutMs must be a positive number of milliseconds, not ${String(timeoutMs)}.`)
    }
    if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
      throw invalidArgument('signal must be an AbortSignal, such as new AbortController().signal.')
    }
    if (this.#refusal) throw this.#refusal
    if (signal?.aborted) throw signal.reason

    const controller = sharedController()
    const timer = new StallTimer(this.#clock, timeoutMs, () =>
      call.end(this.#explainStall?.() ?? timedOut(what, timeoutMs)),
    )
    const call: Call = {
      name: what,
      signal: controller.signal,
      progress: () => timer.progress(),
      pause() {
        let paused = true
        timer.pauses++
        return () => {
          if (paused) timer.pauses--
          paused = false
          timer.progress()
        }
      },
      end: (reason = ENDED) => {
        if (!this.#open.delete(call)) return
        timer.stop()
        off()
        controller.abort(reason)
        onEnd?.(reason)
      },
    }
    this.#open.add(call)
    const off = onAbort(signal, call.end)
    return call
  }

  /** Refuses new calls, and lets the open ones go on. */
  close(): void {
    this.#refusal ??= stopped()
  }

  /** Ends the open calls and refuses new ones. */
  stop(reason: SeedmeshError = stopped()): void {
    this.#refusal = reason
    for (const call of this.#open) call.end(reason)
  }
}

export function timedOut(what: string, timeoutMs: number): SeedmeshError {
  return new SeedmeshError(
    'TIMEOUT',
    `${what} made no progress for ${timeoutMs} ms. Try again, or raise timeoutMs.`,
  )
}
