// Viewers of an HLS video and visitors of a gallery, in pages on home lines. `--only` matches labels such as
// `live, seedmesh`.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { root } from '../../scripts/root.mjs'
import { makeHls } from '../../scripts/test/video.mjs'
import { figure } from '../harness/figures.mjs'
import { runForJson } from '../harness/run-for-json.mjs'

const PLAYERS = ['seedmesh', 'p2p-media-loader', 'http']
const VIDEO_SECONDS = 120
/** `holders` have seen it all, and then `readers` start together. */
const WORKS = {
  'on demand, 2 s': {
    kind: 'video',
    segmentSeconds: 2,
    holders: 3,
    readers: 1,
    seconds: 25,
    contestants: PLAYERS,
  },
  'on demand, 4 s': {
    kind: 'video',
    segmentSeconds: 4,
    holders: 3,
    readers: 1,
    seconds: 25,
    contestants: PLAYERS,
  },
  live: { kind: 'live', segmentSeconds: 2, holders: 0, readers: 6, seconds: 50, contestants: PLAYERS },
  gallery: { kind: 'gallery', holders: 3, readers: 1, pictures: 200, contestants: ['seedmesh', 'http'] },
}
const UNITS = {
  'sent by the servers': '%',
  'first frame': 'ms',
  stalls: '',
  'behind the newest segment': 's',
  'all pictures': 's',
}

export default async function ({ quick, rounds, only = '' }) {
  const figures = []
  for (const [name, { contestants, ...work }] of Object.entries(WORKS)) {
    const entries = contestants
      .map((contestant) => ({ contestant, label: `${name}, ${contestant}`, results: [] }))
      .filter(({ label }) => new RegExp(only, 'i').test(label))
    if (entries.length === 0) continue
    const directory = mkdtempSync(join(tmpdir(), 'seedmesh-bench-'))
    try {
      if (work.segmentSeconds) makeHls(directory, quick ? 32 : VIDEO_SECONDS, work.segmentSeconds)
      const less = quick && {
        seconds: 12,
        pictures: 40,
        holders: Math.min(2, work.holders),
        readers: Math.min(2, work.readers),
      }
      for (let round = 0; round < rounds; round++) {
        for (const { contestant, results } of entries) {
          results.push(await inLab({ ...work, ...less, contestant, directory }))
        }
      }
    } finally {
      rmSync(directory, { recursive: true })
    }
    for (const { label, results } of entries) {
      for (const [what, unit] of Object.entries(UNITS)) {
        if (what in results[0])
          figures.push(
            figure(
              `${label}: ${what}`,
              unit,
              results.map((it) => it[what]),
            ),
          )
      }
    }
  }
  return figures
}

function inLab(work) {
  const lab = [`${root}scripts/linklab`, work.holders + work.readers, 10_000, 5000, 1_000_000]
  const program = [process.execPath, fileURLToPath(new URL('../web/round.mjs', import.meta.url))]
  return runForJson([...lab, ...program, JSON.stringify(work)].map(String))
}
