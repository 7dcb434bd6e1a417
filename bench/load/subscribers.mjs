import { createPeer } from '../../dist/node.js'
import { leafOf, mib } from './inputs.mjs'
import { startWorker, tempDir } from './processes.mjs'

const PER_WORKER = 500
const MAX_UPDATES = 100
/** Fewer updates go to a larger crowd, since all of it shares the gateway's machine. */
const MAX_DELIVERIES = 100_000
const BURST = 5
/** The default of `pool.maxInbound`, which the writer counts toward too. */
const MAX_INBOUND = 10_000
const MEMORY_TARGET_BYTES = 1e9
const SUBSCRIBER_TARGET_BYTES = 100 * 1024

/** One gateway with its default limits and room for all, `count` subscribers of one doc, and one writer. */
export async function subscribers(count) {
  const gateway = startWorker()
  const pool = { maxInbound: Math.max(MAX_INBOUND, count + 1) }
  const { url } = await gateway('gateway', { dataDir: tempDir(), pool })
  const updates = Math.min(MAX_UPDATES, BURST * Math.ceil(MAX_DELIVERIES / count / BURST))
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
  let reports
  for (let written = 1; written <= updates; written++) {
    await doc.update({ [`field ${written}`]: `value of field ${written}` })
    await writer.flush()
    // Hundreds of subscribers share one event loop. With a long backlog they would miss their pings.
    if (written % BURST === 0)
      reports = await Promise.all(workers.map((it) => it('deliveries', written, 60_000)))
  }
  const loaded = await gateway('measure')
  await writer.stop()

  const delivered = reports.reduce((sum, it) => sum + it.delivered, 0)
  const closes = reports.flatMap((it) => it.closes)
  const perSubscriber = (name) => `${((loaded[name] - idle[name]) / count / 1024).toFixed(0)} KiB`
  return [
    [
      loaded.peers === count + 1 && closes.length === 0,
      `${loaded.peers - 1} of ${count} subscribers connected, ${closes.length} dropped on the way ${[...new Set(closes)].join(', ')}`,
    ],
    [delivered === count * updates, `${delivered} of ${count * updates} updates delivered`],
    [
      loaded.peakRss < Math.max(MEMORY_TARGET_BYTES, idle.rss + count * SUBSCRIBER_TARGET_BYTES),
      `gateway's peak resident memory ${mib(loaded.peakRss)} (${mib(idle.rss)} before); per subscriber ${perSubscriber('rss')} resident, ${perSubscriber('heapUsed')} of heap`,
    ],
  ]
}
