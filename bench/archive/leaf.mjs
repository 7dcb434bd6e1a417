// The leaves of the archive's benchmarks. All have default settings, so what they write is kept.
import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { median } from '../harness/figures.mjs'

const docName = (n) => ({ name: `doc ${n}`, writers: 'anyone' })
const contentOf = (n) => `The blob with the number ${n}`
const range = (count) => Array.from({ length: count }, (_, n) => n)
let typists = []

async function join(address, options) {
  const peer = await createPeer({ gateways: address, direct: false, ...options })
  if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  return peer
}

async function inBatches(count, size, work) {
  const results = []
  for (let from = 0; from < count; from += size)
    results.push(...(await Promise.all(range(Math.min(size, count - from)).map((n) => work(from + n)))))
  return results
}

async function expectCode(code, promise) {
  const got = await promise.then(
    () => 'success',
    (error) => error.code,
  )
  if (got !== code) throw new Error(`Expected ${code}, and got ${got}.`)
}

/** The median times from a lone write to its arrival at a subscriber, and to the end of `flush`. */
export async function writeAndFlush({ address, count }) {
  const [writer, reader] = await inBatches(2, 1, async () => (await join(address)).openDoc(docName(0)))
  const times = await inBatches(count, 1, async (n) => {
    await sleep(500)
    const startMs = performance.now()
    const heard = new Promise((resolve) =>
      reader.on('change', () => reader.get('n') === n && resolve(performance.now() - startMs)),
    )
    await writer.update({ n })
    await writer.flush()
    return { flushMs: performance.now() - startMs, heardMs: await heard }
  })
  return { flushMs: median(times.map((it) => it.flushMs)), heardMs: median(times.map((it) => it.heardMs)) }
}

/** Each person is a peer of its own. */
export async function seat({ address, people, docs }) {
  typists = await inBatches(people, 20, async (n) => (await join(address)).openDoc(docName(n % docs)))
}

/** Everybody writes once in each `gapMs`. Resolves to the number of writes, once all are acknowledged. */
export async function type({ forMs, gapMs }) {
  const endMs = performance.now() + forMs
  let writes = 0
  await Promise.all(
    typists.map(async (doc, n) => {
      await sleep((gapMs * n) / typists.length)
      while (performance.now() < endMs) await Promise.all([doc.update({ [n]: ++writes }), sleep(gapMs)])
      await doc.flush({ timeoutMs: 120_000 })
    }),
  )
  return writes
}

/** Puts small blobs. Resolves to the keys of the first and the last, and to the author who pays for them. */
export async function putMany({ address, count }) {
  const peer = await join(address)
  // Each put waits for the bucket, and a peer has only so many under way.
  const writers = await inBatches(8, 8, () => join(address, { author: peer.exportAuthor() }))
  const keys = await inBatches(count, 2000, (n) => writers[n % writers.length].put(contentOf(n)))
  const { used } = await peer.remotePins()
  return { first: keys[0], last: keys.at(-1), author: peer.exportAuthor(), used }
}

/** Checks a read, a block and a full quota. Resolves to the time at which all three had been answered. */
export async function checkGateway({ address, count, first, last, author }) {
  const peer = await join(address, { author })
  const [bytes] = await Promise.all([
    peer.get(last),
    expectCode('BLOCKED', peer.get(first)),
    expectCode('QUOTA_EXCEEDED', peer.put(new Uint8Array(100_000))),
  ])
  if (new TextDecoder().decode(bytes) !== contentOf(count - 1)) throw new Error('Wrong bytes arrived.')
  return Date.now()
}

/** Each write is an update of its own, to one of a thousand fields. */
export async function writeHistory({ address, count }) {
  const doc = await (await join(address)).openDoc(docName(0))
  for (let n = 0; n < count; n++) {
    await doc.update({ [n % 1000]: n })
    if (n % 1000 === 999) await doc.flush()
  }
  await doc.flush()
}

export async function readHistory({ address, count }) {
  const doc = await (await join(address)).openDoc(docName(0))
  if (doc.get(`${(count - 1) % 1000}`) !== count - 1) throw new Error('The doc lacks its last write.')
}
