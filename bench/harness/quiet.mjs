import { cpus } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'

const SAMPLE_MS = 300
const MAX_SAMPLES = 30

function times() {
  const sum = (name) => cpus().reduce((total, { times }) => total + times[name], 0)
  return { idle: sum('idle'), busy: sum('user') + sum('sys') + sum('nice') }
}

/** Waits until the machine is idle. A browser works for seconds after it starts, which is no contestant's doing. */
export async function quiet() {
  for (let sample = 0; sample < MAX_SAMPLES; sample++) {
    const before = times()
    await sleep(SAMPLE_MS)
    const after = times()
    if (after.busy - before.busy < (after.idle - before.idle) / 8) return
  }
}
