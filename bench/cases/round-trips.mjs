// Round trips from `createPeer` to a small blob, after TCP's own. A proxy delays each direction, so long that
// the time which the peers themselves take is a small part of one round trip.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pathToFileURL } from 'node:url'
import { root } from '../../scripts/root.mjs'
import { hasReleasedCommit, releasedDist } from '../../scripts/test/released.mjs'
import { onStage } from '../harness/stage.mjs'

const ROUND_TRIP_MS = 1000

/** The proxy accepts at once, which leaves TCP's own round trip out. */
async function delayingProxy(port) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true })
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.on('data', (bytes) => setTimeout(() => to.write(bytes), ROUND_TRIP_MS / 2))
      from.on('error', () => {}).on('close', () => to.destroy())
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server
}

async function measure(name, dist) {
  const { createGateway } = await import(pathToFileURL(`${dist}node.js`).href)
  const gateway = await createGateway({ port: 0, stopTimeoutMs: 0 })
  const proxy = await delayingProxy(gateway.port)
  const job = { address: `127.0.0.1:${proxy.address().port}`, key: await gateway.put('a small blob') }
  const contestant = (file) => new URL(`../side-by-side/contestants/${file}.mjs`, import.meta.url)
  const round = async (stage) => {
    const readers = {
      Node: stage.node(contestant('seedmesh')),
      'a page': await stage.page(contestant('seedmesh-page')),
    }
    const figures = []
    for (const [where, reader] of Object.entries(readers)) {
      const ms = await reader.firstGet(job)
      const value = Math.floor(ms / ROUND_TRIP_MS)
      figures.push({
        name: `${name}, ${where}`,
        unit: 'round trips',
        value,
        note: `and ${Math.round(ms % ROUND_TRIP_MS)} ms`,
      })
    }
    return figures
  }
  try {
    return await onStage(round, undefined, dist)
  } finally {
    proxy.close()
    await gateway.stop()
  }
}

export default async function run({ quick }) {
  const figures = await measure('this checkout', `${root}dist/`)
  return quick || !hasReleasedCommit()
    ? figures
    : [...figures, ...(await measure('released', releasedDist('0.2')))]
}
