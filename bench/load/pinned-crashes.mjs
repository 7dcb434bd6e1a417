import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { missing, writeUntilKilled } from './crashes.mjs'
import { draw, leafOf } from './inputs.mjs'
import { metricOf, startCommand, tempDir } from './processes.mjs'

const NETWORK = { SEEDMESH_NETWORK_KEY: 'the network of the load test' }
const CATCH_UP_MS = 60_000

/**
 * Kills one gateway of three while it takes blobs and writes to a doc, and every other time
 * throws its disk away. At the end each gateway is started alone, with a cache of one kilobyte so that it evicts
 * all that it may, and must still have everything that was acknowledged.
 */
export async function pinnedCrashes(kills, seed) {
  const gateways = []
  async function start(at, dataDir) {
    const join = gateways.flatMap((it, n) => (n === at ? [] : ['--join', it.url]))
    gateways[at] = { ...(await startCommand(dataDir, join, NETWORK)), dataDir }
  }
  for (const at of [0, 1, 2]) await start(at, tempDir())

  const all = { blobs: [], fields: [] }
  for (let round = 0; round < kills; round++) {
    const at = draw(`${seed} ${round}`, 3)
    const writers = await Promise.all(
      [1, 2].map(() => createPeer({ ...leafOf(gateways[at].url), seed: false })),
    )
    const { blobs, fields } = await writeUntilKilled(writers, gateways[at], `${seed} ${round}`)
    all.blobs.push(...blobs)
    all.fields.push(...fields)
    await Promise.all(writers.map((writer) => writer.stop()))
    await start(at, round % 2 === 0 ? tempDir() : gateways[at].dataDir)
    await caughtUp(gateways)
  }

  await Promise.all(gateways.map((it) => it.kill()))
  const lost = []
  for (const { dataDir } of gateways) {
    const alone = await startCommand(dataDir, ['--cache', '1KB'])
    lost.push(...(await missing(alone.url, all)))
    await alone.kill()
  }
  const examples = lost.length > 0 ? `: ${lost.slice(0, 5).join(', ')}` : ''
  return [
    [
      lost.length === 0,
      `${kills} kills and ${Math.ceil(kills / 2)} lost disks, ${all.blobs.length} pinned blobs and ` +
        `${all.fields.length} doc updates acknowledged, ${lost.length} missing from any gateway${examples}`,
    ],
  ]
}

/** Three copies survive one loss at a time, so the next waits until the metrics show that repair is over. */
async function caughtUp(gateways) {
  const read = (name) => Promise.all(gateways.map(({ url }) => metricOf(url, name)))
  for (const endMs = Date.now() + CATCH_UP_MS; Date.now() < endMs; ) {
    // Repair begins a second after the gateways have met.
    await sleep(1500)
    const backlog = [...(await read('pins_missing_keys')), ...(await read('repair_backlog'))]
    if (new Set(await read('pins')).size === 1 && backlog.every((it) => it === 0)) return
  }
  throw new Error('A gateway did not catch up.')
}
