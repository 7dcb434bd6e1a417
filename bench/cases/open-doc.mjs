// Opening a doc of 10,000 fields, each signed alone. With --released, release 0.2 does the same.
import { releasedDist } from '../../scripts/test/released.mjs'
import { figure } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const FIELDS = 10_000

/** The gateway, the writer and the readers are of one build, since those of two refuse each other. */
async function timeOpens(stage, rounds) {
  const gateway = stage.node(new URL('../side-by-side/contestants/seedmesh.mjs', import.meta.url))
  const { address } = await gateway.serve({ directory: stage.directory() })
  const leaf = () => stage.node(new URL('../docs/peer.mjs', import.meta.url))
  const writer = leaf()
  await writer.open({ address })
  await writer.write({ count: FIELDS, pace: 'awaited' })
  const times = []
  for (let round = 0; round < rounds; round++) {
    const { ms, fields } = await leaf().open({ address })
    if (fields !== FIELDS) throw new Error(`The reader got ${fields} fields of ${FIELDS}.`)
    times.push(ms)
  }
  return times
}

export default async function run({ rounds, released }) {
  const builds = { 'this checkout': undefined, ...(released && { 'release 0.2': releasedDist('0.2') }) }
  const figures = []
  for (const [name, dist] of Object.entries(builds)) {
    const times = await onStage((stage) => timeOpens(stage, rounds), undefined, dist)
    figures.push(figure(`opened by ${name}`, 'ms', times))
  }
  return figures
}
