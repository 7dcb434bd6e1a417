// Chromium to Chromium over WebRTC at a round trip of 50 ms, with one connection and with three.

import { runInLab } from '../connections/lab.mjs'
import { figure } from '../harness/figures.mjs'

export default async function run({ quick }) {
  const program = new URL('../connections/webrtc-throughput.mjs', import.meta.url)
  const results = await runInLab(program, quick ? { rounds: 1, seconds: 2 } : { rounds: 3, seconds: 6 })
  return ['one', 'three'].map((setup) => {
    const rounds = results.filter((it) => it.setup === setup)
    return figure(
      `webrtc-50ms-${setup}`,
      'MiB/s',
      rounds.map((it) => it.mibPerSecond),
    )
  })
}
