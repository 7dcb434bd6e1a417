// seedmesh/yjs: whether ten times the subdocuments cost ten times as much, to write and to load.
import { figure, median } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const COUNTS = [500, 5000]
const EDITOR = new URL('../docs/subdocs.mjs', import.meta.url)

function round(count) {
  return onStage(async (stage) => {
    const address = await stage.node(new URL('../docs/gateway.mjs', import.meta.url)).serve(stage.directory())
    const write = await stage.node(EDITOR).write({ address, count })
    return { write, ...(await stage.node(EDITOR).read({ address, count })) }
  })
}

export default async function run({ quick, rounds }) {
  const runs = COUNTS.map(() => [])
  // By turns, since the machine's speed drifts.
  for (let n = 0; n < (quick ? 1 : rounds); n++) {
    for (const [at, count] of COUNTS.entries()) runs[at].push(await round(count))
  }
  const names = { write: 'make, edit and flush', sync: 'a newcomer syncs', load: 'it then loads' }
  return Object.entries(names).flatMap(([step, name]) => {
    const times = runs.map((it) => it.map((result) => result[step]))
    return [
      ...COUNTS.map((count, at) => figure(`${name} ${count} subdocuments`, 'ms', times[at])),
      figure(`${name} ten times as many, in`, 'times as long', [median(times[1]) / median(times[0])]),
    ]
  })
}
