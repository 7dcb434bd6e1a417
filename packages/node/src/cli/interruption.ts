import { isatty } from 'node:tty'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

// Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
const ECHO_MS = 500

/** Why a command was ended from outside. SIGPIPE stands for a reader that closed standard output. */
export class Interruption extends Error {
  readonly signal: (typeof SIGNALS)[number] | 'SIGPIPE'

  constructor(signal: Interruption['signal']) {
    super(`Interrupted by ${signal}.`)
    this.signal = signal
  }
}

/** Aborts at the first signal, so that the command can tidy up. A second one ends the process at once. */
export function watchSignals(): AbortSignal {
  const controller = new AbortController()
  let firstAtMs: number | undefined
  const hasTerminal = [0, 1, 2].some(isatty)
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      // Node undoes what nohup sets up. And a renewal hook that sends SIGHUP means "reload", not "stop".
      if (signal === 'SIGHUP' && !hasTerminal) return
      firstAtMs ??= performance.now()
      if (performance.now() - firstAtMs > ECHO_MS) dieOf(signal)
      else controller.abort(new Interruption(signal))
    })
  }
  return controller.signal
}

/** Ends as if the signal had not been caught, which is how a shell knows to stop its script too. */
export function dieOf(signal: Interruption['signal']): void {
  // Node ignores SIGPIPE, so this is the status that a shell would have shown.
  if (signal === 'SIGPIPE') process.exit(141)
  process.removeAllListeners(signal)
  process.kill(process.pid, signal)
}
