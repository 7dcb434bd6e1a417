// 50 people move their cursors 20 times a second, through one gateway.
import { figure } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const PEOPLE = 50
const PROCESSES = 2
const PER_SECOND = 20

function percentile(histogram, share) {
  let left = share * histogram.reduce((sum, count) => sum + count)
  return histogram.findIndex((count) => {
    left -= count
    return left <= 0
  })
}

export default function run({ quick, scale }) {
  const seconds = (quick ? 5 : 15) * scale
  return onStage(async (stage) => {
    const gateway = stage.node(new URL('../docs/gateway.mjs', import.meta.url))
    const address = await gateway.serve(stage.directory())
    const crowds = Array.from({ length: PROCESSES }, () =>
      stage.node(new URL('../docs/crowd.mjs', import.meta.url)),
    )
    await Promise.all(crowds.map((it) => it.join({ address, count: PEOPLE / PROCESSES })))
    const results = []
    const usage = []
    for (let half = 0; half < 2; half++) {
      const job = { perSecond: PER_SECOND, seconds, others: PEOPLE - 1 }
      results.push(...(await Promise.all(crowds.map((it) => it.move(job)))))
      usage.push(await gateway.usage())
    }
    if (results.some((it) => it.missing > 0)) throw new Error('Somebody was missing from a presence list.')
    const ages = results[0].agesMs.map((_, ms) => results.reduce((sum, it) => sum + it.agesMs[ms], 0))
    const moves = results.reduce((sum, it) => sum + it.moves, 0)
    const [first, second] = usage
    return [
      figure(`${PEOPLE} people: moves of each`, '/s', [moves / PEOPLE / (2 * seconds)]),
      figure('age of a cursor on screen, median', 'ms', [percentile(ages, 0.5)]),
      figure('age of a cursor on screen, 99th percentile', 'ms', [percentile(ages, 0.99)]),
      figure('age of a cursor on screen, oldest', 'ms', [percentile(ages, 1)]),
      figure("the gateway's live memory, half-way", 'MiB', [first.liveMiB]),
      figure("the gateway's live memory, at the end", 'MiB', [second.liveMiB]),
      figure("the gateway's processor time", '% of a core', [
        (100 * (second.cpuMs - first.cpuMs)) / (second.atMs - first.atMs),
      ]),
    ]
  })
}
