// The members of the spaces benchmark. Each process that loads this is one device, or for keystrokes a pair of them.
import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { processorMs } from './typists.mjs'

export { processorMs }

const FIELDS = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`field ${n}`, `value ${n}`]))
const authors = []
const rooms = { space: [], encrypted: [] }
let peer
let space

async function connected(options) {
  const started = await createPeer({ direct: false, ...options })
  // So that it does not warn of an author who will be lost.
  started.exportAuthor()
  while (!started.status().online) await sleep(10)
  return started
}

async function timed(work) {
  const startMs = performance.now()
  await work()
  return performance.now() - startMs
}

async function newAuthor() {
  const other = await createPeer({ direct: false })
  await other.stop()
  return other.author
}

export async function start(options) {
  peer = await connected(options)
  return peer.exportAuthor()
}

/** Every change is an entry of its own. Of `churn` more members, each is added and removed again. */
export async function found({ members, docs = 1, churn = 0 }) {
  space = await peer.createSpace()
  for (let n = 1; n < members + churn; n++) {
    authors.push(await newAuthor())
    await space.add(authors.at(-1))
    if (n >= members) await space.remove(authors.shift())
  }
  await write({ from: 0, to: docs })
  return space.key
}

export async function write({ from, to }) {
  for (let n = from; n < to; n += 50) {
    const batch = Array.from({ length: Math.min(50, to - n) }, async (_, at) => {
      const doc = await space.openDoc(`doc ${n + at}`)
      await doc.update(n + at === 0 ? FIELDS : { n })
      await doc.flush()
      await doc.close()
    })
    await Promise.all(batch)
  }
  await peer.flush()
}

/** Resolves to the processor time that it took. */
export async function open(key) {
  const beforeMs = processorMs()
  space = await peer.openSpace(key)
  if (space.members.length === 0) throw new Error('The space has no members.')
  return processorMs() - beforeMs
}

export const invite = () => space.invite()
export const stop = () => peer.stop()

export async function join(invite) {
  const ms = await timed(async () => {
    const doc = await (await peer.joinSpace(invite)).openDoc('doc 0')
    if (Object.keys(doc.state).length !== 100) throw new Error('The doc is not whole.')
  })
  return { ms, author: peer.author }
}

export async function remove(author) {
  const ms = await timed(() => space.remove(author))
  if (space.members.some((it) => it.author === author)) throw new Error('It is still a member.')
  return ms
}

/** Two peers share `count` logs of a space, and as many that are encrypted. */
export async function pair({ gateways, count }) {
  const [a, b] = [await connected({ gateways }), await connected({ gateways })]
  const ours = await a.createSpace()
  const theirs = await b.joinSpace(await ours.invite())
  for (let n = 0; n < count; n++) {
    rooms.space.push([await ours.openLog(`log ${n}`), await theirs.openLog(`log ${n}`)])
    const log = await a.createLog({ encrypt: true, writers: 'anyone' })
    await log.flush()
    rooms.encrypted.push([log, await b.openLog(log.key)])
  }
}

/** In each log one peer types `keys`, each when the other has the last. Resolves to the mean time that this took. */
export async function type({ kind, keys }) {
  const times = rooms[kind].map(async ([from, to]) => {
    let arrived
    const off = to.on('change', () => arrived?.())
    let totalMs = 0
    for (let n = 0; n < keys; n++) {
      const arrival = new Promise((resolve) => (arrived = resolve))
      totalMs += await timed(() => Promise.all([from.append('x'), arrival]))
      await sleep(100 * Math.random())
    }
    off()
    await from.flush()
    return totalMs / keys
  })
  return (await Promise.all(times)).reduce((sum, ms) => sum + ms / times.length, 0)
}
