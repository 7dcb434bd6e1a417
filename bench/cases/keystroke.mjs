// What a keystroke costs: rooms of Yjs editors on Seedmesh, on Hocuspocus, and on a bare relay as the floor.
import { readFileSync } from 'node:fs'
import { figure } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const CONTESTANTS = ['seedmesh', 'hocuspocus', 'relay']
const TYPISTS = new URL('../docs/typists.mjs', import.meta.url)
const ROOMS = { rooms: 15, perRoom: 3 }
const GAP_MS = 200
const MEASURES = {
  server: ['server’s processor', 'ms'],
  editors: ['editors’ processor', 'ms'],
  bytes: ['bytes', 'bytes'],
}

/** All that has crossed loopback, with the headers of TCP and IP. */
const loopbackBytes = () => Number(readFileSync('/proc/net/dev', 'utf8').match(/\blo:\s*(\d+)/)[1])

/** Resolves to each measure, for one keystroke. As many keys are typed first, while the code is compiled. */
function round(contestant, count) {
  return onStage(async (stage) => {
    const [server, editors] = [stage.node(TYPISTS), stage.node(TYPISTS)]
    const address = await server.serve({ contestant, directory: stage.directory() })
    await editors.enter({ contestant, address, ...ROOMS })
    const typeAndRead = async () => {
      await editors.type({ count, gapMs: GAP_MS, ...ROOMS })
      return {
        server: await server.processorMs(),
        editors: await editors.processorMs(),
        bytes: loopbackBytes(),
      }
    }
    const [before, after] = [await typeAndRead(), await typeAndRead()]
    const keys = count * ROOMS.rooms * ROOMS.perRoom
    return Object.fromEntries(Object.keys(MEASURES).map((it) => [it, (after[it] - before[it]) / keys]))
  })
}

export default async function run({ quick, scale, only, rounds }) {
  const contestants = CONTESTANTS.filter((it) => !only || new RegExp(only, 'i').test(it))
  const results = new Map(contestants.map((it) => [it, []]))
  for (let n = 0; n < rounds; n++)
    for (const it of contestants) results.get(it).push(await round(it, (quick ? 25 : 75) * scale))
  const [ours, theirs] = [results.get('seedmesh'), results.get('hocuspocus')]
  return Object.entries(MEASURES).flatMap(([measure, [name, unit]]) => [
    ...contestants.map((it) =>
      figure(
        `${name}, ${it}`,
        unit,
        results.get(it).map((round) => round[measure]),
      ),
    ),
    ...(ours && theirs
      ? [
          figure(
            `${name}, seedmesh to hocuspocus`,
            'times',
            ours.map((it, at) => it[measure] / theirs[at][measure]),
          ),
        ]
      : []),
  ])
}
