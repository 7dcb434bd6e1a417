import '#core/base/polyfills.ts'
import { CommanderError } from 'commander'
import { hasCode, SeedmeshError } from '#core/base/errors.ts'
import { dieOf, Interruption, watchSignals } from './interruption.ts'
import { createProgram } from './program.ts'

const FAILED = 1
const MISUSED = 2

// There is nowhere left to report that a report could not be written.
process.stderr.on('error', () => {})

try {
  await createProgram(watchSignals()).parseAsync()
} catch (error) {
  if (error instanceof Interruption) {
    dieOf(error.signal)
  } else if (error instanceof CommanderError) {
    // It has printed the help, the version or the mistake.
    process.exitCode = error.exitCode === 0 ? 0 : MISUSED
  } else {
    // Anything but a SeedmeshError is a bug, and its stack belongs in the report.
    console.error('seedmesh:', error instanceof SeedmeshError ? `${error.message} [${error.code}]` : error)
    process.exitCode = hasCode(error, 'INVALID_ARGUMENT', 'INVALID_KEY') ? MISUSED : FAILED
  }
}
