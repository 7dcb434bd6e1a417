import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { leafOf, mib } from './inputs.mjs'
import { startWorker, tempDir } from './processes.mjs'

const PER_WORKER = 500
const UPDATES = 100
const UPDATE_INTERVAL_MS = 250
const MEMORY_TARGET_BYTES = 1e9

/** One gateway with its default limits, `count` subscribers of one doc, and one writer. */
export async function subscribers(count) {
  const gateway = startWorker()
  const { url } = await gateway('gateway', { dataDir: tempDir() })
  const writer = await createPeer(leafOf(url))
  const doc = await writer.createDoc({ writers: [writer.author] })
  await writer.flush()
  const idle = await gateway('measure')

  const workers = []
  for (let left = count; left > 0; left -= PER_WORKER) {
    workers.push(startWorker())
    await workers.at(-1)('subscribe', leafOf(url), doc.key, Math.min(left, PER_WORKER))
  }
  // Each update has a field of its own: a later write to the same field may rightly replace an earlier one.
  for (let i = 0; i < UPDATES; i++) {
    await doc.update({ [`field ${i}`]: `value of field ${i}` })
    await writer.flush()
    await sleep(UPDATE_INTERVAL_MS)
  }
  const reports = await Promise.all(workers.map((worker) => worker('deliveries', UPDATES, 60_000)))
  const loaded = await gateway('measure')
  await writer.stop()

  const [delivered, drops] = ['delivered', 'drops'].map((name) =>
    reports.reduce((sum, it) => sum + it[name], 0),
  )
  const perSubscriber = (name) => `${((loaded[name] - idle[name]) / count / 1024).toFixed(0)} KiB`
  return [
    [
      loaded.peers === count + 1 && drops === 0,
      `${loaded.peers - 1} of ${count} subscribers connected, ${drops} dropped on the way`,
    ],
    [delivered === count * UPDATES, `${delivered} of ${count * UPDATES} updates delivered`],
    [
      loaded.peakRss < MEMORY_TARGET_BYTES,
      `gateway's peak resident memory ${mib(loaded.peakRss)} (${mib(idle.rss)} before); per subscriber ${perSubscriber('rss')} resident, ${perSubscriber('heapUsed')} of heap`,
    ],
  ]
}
