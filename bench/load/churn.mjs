import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { bytesOf, draw, leafOf, MIB, mib } from './inputs.mjs'
import { startWorker, tempDir } from './processes.mjs'

const VISIT_INTERVAL_MS = 250
/** Both caches are full after 300. What runs once for each visitor is still being compiled, onto the heap, until 2,300. */
const WARM_UP_VISITS = 2500
/** Longer than anything is kept for a peer that has left. */
const SETTLE_MS = 70_000
/** The compiler never quite stops replacing its output. */
const HEAP_SLACK_BYTES = 2 * MIB
/** Over a run of ten minutes, a leak of 256 bytes for each visitor is past it. */
const DATA_SLACK_BYTES = MIB / 2
/** The 32 bodies that the store keeps open, and a few tables of its index. */
const MAX_STORE_FILES = 40

/** Leaves join, write, read and go, at a gateway and past a leaf whose caches evict all the while. */
export async function churn(minutes, seed) {
  const processes = { gateway: startWorker(), leaf: startWorker() }
  const { url } = await processes.gateway('gateway', { dataDir: tempDir(), cache: '8MiB', quota: 0 })
  await processes.leaf('leaf', { ...leafOf(url), storage: tempDir(), cache: { budget: '4MiB' } })
  const proxy = await startCutter(url)
  const measure = async () => ({
    gateway: await processes.gateway('measure'),
    leaf: await processes.leaf('measure'),
  })
  const settled = () => sleep(SETTLE_MS).then(measure)

  let visits = 0
  async function visit() {
    const name = `${seed} ${visits++}`
    const vanishes = draw(`${name} vanishes`, 4) === 0
    const peer = await createPeer(leafOf(vanishes ? proxy.url : url))
    const doc = await peer.createDoc({ writers: 'anyone' })
    await doc.update({ name })
    const key = await peer.put(bytesOf(name, [100, 30_000, 300_000][draw(name, 3)]))
    await peer.flush()
    await processes.leaf('visit', key, doc.key)
    if (vanishes) {
      // It goes without a word, in the middle of an upload and with its doc open.
      const abandon = new AbortController()
      const cut = proxy.cutAfter(400_000).then(() => abandon.abort())
      await peer
        .put(new Blob([bytesOf(`${name} cut`, MIB)]).stream(), { signal: abandon.signal })
        .catch(() => {})
      await cut
      await peer.stop()
      proxy.reopen()
    } else await peer.stop()
  }

  const cold = await measure()
  while (visits < WARM_UP_VISITS) await visit()
  const before = await settled()
  const startMs = Date.now()
  for (let minute = 1; Date.now() < startMs + minutes * 60_000; ) {
    await Promise.all([visit(), sleep(VISIT_INTERVAL_MS)])
    if (Date.now() < startMs + minute * 60_000) continue
    const { gateway, leaf } = await measure()
    console.log(
      `        minute ${minute++}: heap less code, gateway ${mib(gateway.heapData)}, leaf ${mib(leaf.heapData)}`,
    )
  }
  const after = await settled()
  proxy.close()

  return Object.keys(processes).flatMap((who) => {
    const [a, b] = [before[who], after[who]]
    const evictions = b.evictions - a.evictions
    const memory = (name, what, slackBytes) => [
      b[name] - a[name] < slackBytes,
      `${who}: ${what} ${mib(a[name])} before, ${mib(b[name])} after (${mib(cold[who][name])} before the warm-up)`,
    ]
    const count = (name) => [b[name] <= a[name], `${who}: ${name} ${a[name]} before, ${b[name]} after`]
    return [
      [evictions > 0, `${who}: ${evictions} evictions over ${visits - WARM_UP_VISITS} visits`],
      memory('heapUsed', 'heap', HEAP_SLACK_BYTES),
      memory('heapData', 'heap less compiled code', DATA_SLACK_BYTES),
      ...('storeFiles' in b
        ? [[b.storeFiles <= MAX_STORE_FILES, `${who}: ${b.storeFiles} of the store's files open`]]
        : []),
      memory('arrayBuffers', 'buffers', DATA_SLACK_BYTES),
      ...['peers', 'handles', 'timers', 'descriptors'].filter((name) => name in a).map(count),
    ]
  })
}

/** A TCP proxy to the gateway that can reset its connections, and then refuses new ones until reopened. */
async function startCutter(url) {
  const { hostname, port } = new URL(url)
  const sockets = new Set()
  let open = true
  let onData = () => {}
  const server = createServer({ noDelay: true }, (near) => {
    if (!open) return near.destroy()
    const far = connect({ host: hostname, port, noDelay: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on('error', () => {})
      from.on('close', () => sockets.delete(from) && to.destroy())
      from.pipe(to)
    }
    near.on('data', (bytes) => onData(bytes.length))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `127.0.0.1:${server.address().port}`,
    cutAfter: (bytes) =>
      new Promise((resolve) => {
        let left = bytes
        onData = (length) => {
          left -= length
          if (left > 0) return
          onData = () => {}
          open = false
          for (const socket of sockets) socket.resetAndDestroy()
          resolve()
        }
      }),
    reopen() {
      open = true
    },
    close: () => server.close(),
  }
}
