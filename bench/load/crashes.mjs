import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from '../../dist/node.js'
import { bytesOf, draw, leafOf } from './inputs.mjs'
import { startCommand, tempDir } from './processes.mjs'

/** One inside its manifest, one of a single chunk, and one of several. */
const BLOB_SIZES = [1000, 100_000, 900_000]
const MOST_WRITES = 40

/** Kills a gateway while it takes blobs and doc updates, and reads back all that it acknowledged, which is far more than its cache holds. */
export async function crashes(kills, seed) {
  const dataDir = tempDir()
  const all = { blobs: [], fields: [] }
  const lost = new Set()
  const stopping = []
  const urls = new Set()
  // A writer that is still stopping must not find the next gateway, and give it what it lost.
  async function start() {
    const started = await startCommand(dataDir, ['--cache', '2MB'])
    if (!urls.has(started.url) && urls.add(started.url)) return started
    await started.kill()
    return start()
  }

  let gateway = await start()
  for (let round = 0; round < kills; round++) {
    // flush() waits for all of a peer's writes, so the doc has a writer of its own.
    const writers = await Promise.all([1, 2].map(() => createPeer({ ...leafOf(gateway.url), seed: false })))
    const acknowledged = await writeUntilKilled(writers, gateway, `${seed} ${round}`)
    stopping.push(...writers.map((writer) => writer.stop()))
    gateway = await start()
    for (const name of await missing(gateway.url, acknowledged)) lost.add(name)
    all.blobs.push(...acknowledged.blobs)
    all.fields.push(...acknowledged.fields)
  }
  // A later crash must not take an earlier write with it either.
  for (const name of await missing(gateway.url, all)) lost.add(name)
  await Promise.all(stopping)
  const examples = lost.size > 0 ? `: ${[...lost].slice(0, 5).join(', ')}` : ''
  return [
    [
      lost.size === 0,
      `${kills} kills, ${all.blobs.length} blobs and ${all.fields.length} doc updates acknowledged, ${lost.size} lost${examples}`,
    ],
  ]
}

const openLog = (peer, options) => peer.openDoc({ name: 'load', writers: 'anyone' }, options)

export async function writeUntilKilled([blobWriter, docWriter], gateway, round) {
  const acknowledged = { blobs: [], fields: [] }
  const killed = new AbortController()
  const { signal } = killed
  const doc = await openLog(docWriter)
  const putBlob = (size) => async (name) => {
    const key = await blobWriter.put(bytesOf(name, size), { signal })
    acknowledged.blobs.push({ name, size, key })
  }
  const updateDoc = async (name) => {
    await doc.update({ [name]: name })
    await docWriter.flush({ signal })
    acknowledged.fields.push(name)
  }
  const writes = [...BLOB_SIZES.map(putBlob), updateDoc]
  await Promise.all(writes.map((write, lane) => write(`${round} ${lane} first`)))

  let failure
  const loops = writes.map(async (write, lane) => {
    try {
      for (let i = 0; !signal.aborted; i++) await write(`${round} ${lane} ${i}`)
    } catch (error) {
      if (!signal.aborted) failure = error
    }
  })
  // By count and not by time, so that a slow machine has as many writes to lose.
  const enough = acknowledged.blobs.length + acknowledged.fields.length + 1 + draw(round, MOST_WRITES)
  while (!failure && acknowledged.blobs.length + acknowledged.fields.length < enough) await sleep(1)
  if (failure) throw failure
  await gateway.kill()
  killed.abort()
  await Promise.all(loops)
  return acknowledged
}

/** Asks with a new peer, which has no copy of its own. */
export async function missing(url, { blobs, fields }) {
  const reader = await createPeer({ ...leafOf(url), seed: false })
  const names = []
  for (const { name, size, key } of blobs) {
    const bytes = await reader.get(key).catch(() => undefined)
    if (!bytes || !bytesOf(name, size).equals(bytes)) names.push(`blob ${name}`)
  }
  const doc = await openLog(reader, { subscribe: false })
  for (const name of fields) if (doc.get(name) !== name) names.push(`field ${name}`)
  await reader.stop()
  return names
}
