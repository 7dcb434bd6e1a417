// A GET of 1 KiB in Chromium, while a large blob streams from the same gateway.

import { runInLab, SETUPS } from '../connections/lab.mjs'
import { figure } from '../harness/figures.mjs'

export default async function run({ quick }) {
  const program = new URL('../connections/get-under-load.mjs', import.meta.url)
  const results = await runInLab(program, quick ? { rounds: 1, mib: 16 } : { rounds: 3, mib: 64 })
  return [0, 50].flatMap((rttMs) =>
    Object.keys(SETUPS).flatMap((setup) => {
      const rounds = results.filter((it) => it.rttMs === rttMs && it.setup === setup)
      return [
        figure(
          `get-under-load-${rttMs}ms-${setup}`,
          'ms',
          rounds.map((it) => it.medianMs),
        ),
        figure(
          `bulk-beside-gets-${rttMs}ms-${setup}`,
          'MiB/s',
          rounds.map((it) => it.mibPerSecond),
        ),
      ]
    }),
  )
}
