// One leaf of the logs benchmark.
import { createPeer } from '../../dist/node.js'
import { quiet } from '../harness/quiet.mjs'

const CHAT = { name: 'chat', writers: 'anyone' }
const message = (n) => ({ n, text: `Message ${n}: the seeds by the window have come up at last.` })

async function join(address, options) {
  const peer = await createPeer({ gateways: address, direct: false, ...options })
  if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  return peer
}

/** Every entry has a signature of its own, however it is appended. */
export async function write({ address, from, to }) {
  const peer = await join(address)
  const log = await peer.openLog(CHAT, { last: 1 })
  for (let at = from; at < to; at += 2000) {
    await Promise.all(Array.from({ length: Math.min(2000, to - at) }, (_, n) => log.append(message(at + n))))
    await new Promise(setImmediate)
  }
  await log.flush()
  await peer.stop()
}

/** Joins the gateway, and once the machine is idle times the opening of the log. */
export async function read({ address, last }) {
  const peer = await join(address)
  await quiet()
  const startMs = performance.now()
  const { entries } = await peer.openLog(CHAT, { last })
  const ms = performance.now() - startMs
  // Anything that is fetched in the background counts too.
  await new Promise((resolve) => setTimeout(resolve, 100))
  return { ms, numbers: entries.map((it) => it.value.n) }
}

/** Times the opening of the whole log, and checks every entry. */
export async function readWhole({ address, length }) {
  const peer = await join(address, { cache: { budget: '1GiB' } })
  const startMs = performance.now()
  const { entries } = await peer.openLog(CHAT)
  const ms = performance.now() - startMs
  if (entries.length !== length || entries.some((it, at) => it.value.n !== at)) {
    throw new Error(`The reader got ${entries.length} entries, of ${length}.`)
  }
  return ms
}
