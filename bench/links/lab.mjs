// Readers on home lines and one server, on the network that scripts/linklab builds.
import { fileURLToPath } from 'node:url'
import { root } from '../../scripts/root.mjs'
import { figure, median } from '../harness/figures.mjs'
import { runForJson } from '../harness/run-for-json.mjs'

const DOWN_KBIT = 10_000
const UP_KBIT = 5000
const CONTESTANTS = ['seedmesh', 'webtorrent', 'http']

/**
 * `holders` read the data first. Then `readers` start together, and are timed. Each contestant runs in Node and
 * in pages, under the label that `only` is matched against: `seedmesh, pages`. They take turns.
 */
export async function compare({ serverKbit, ...work }, { quick, rounds, only = '' }) {
  const program = [process.execPath, fileURLToPath(new URL('round.mjs', import.meta.url))]
  const lab = [`${root}scripts/linklab`, work.holders + work.readers, DOWN_KBIT, UP_KBIT, serverKbit]
  const entries = (quick ? ['node'] : ['node', 'pages'])
    .flatMap((runtime) => CONTESTANTS.map((contestant) => ({ contestant, runtime })))
    .map((who) => ({ who, label: `${who.contestant}, ${who.runtime}`, results: [] }))
    .filter(({ label }) => new RegExp(only, 'i').test(label))
  for (let round = 0; round < rounds; round++) {
    for (const { who, results } of entries) {
      results.push(await runForJson([...lab, ...program, JSON.stringify({ ...work, ...who })].map(String)))
    }
  }
  return entries.flatMap(({ label, results }) => {
    const across = (name, unit, pick) => figure(`${label}: ${name}`, unit, results.map(pick))
    return [
      across('the last reader is done', 's', ({ times }) => Math.max(...times) / 1000),
      ...(work.readers > 1 ? [across('the median reader', 's', ({ times }) => median(times) / 1000)] : []),
      across('sent by the server', '%', ({ serverShare }) => 100 * serverShare),
    ]
  })
}
