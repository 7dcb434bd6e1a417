// One leaf of the docs benchmarks.
const { createPeer } = await import(`${process.env.BENCH_DIST ?? '../../dist/'}node.js`)

// One clock for all the processes of a machine.
const nowMs = () => Number(process.hrtime.bigint()) / 1e6
let peer
let doc
let hearing

/** Joins the gateway, and then times the opening of the doc, up to its first snapshot. */
export async function open({ address, directory }) {
  peer = await createPeer({ gateways: address, storage: directory, direct: false })
  if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  const startMs = nowMs()
  doc = await peer.openDoc({ name: 'bench', writers: 'anyone' })
  const fields = Object.keys(doc.state).length
  return { ms: nowMs() - startMs, fields }
}

/** Notes when each of the next `count` changes of a field reaches the callback. */
export function listen(count) {
  const times = []
  hearing = new Promise((resolve) => {
    doc.on('change', (fields) => {
      const atMs = nowMs()
      for (const _ of fields) times.push(atMs)
      if (times.length >= count) resolve(times)
    })
  })
}

export const heard = () => hearing

/** Writes `count` new fields, each by a call of its own, and gives the time of each call. */
export async function write({ count, pace }) {
  const times = []
  const writes = []
  for (let n = 0; n < count; n++) {
    times.push(nowMs())
    writes.push(doc.update({ [`field-${n}`]: `value ${Math.random()}` }))
    if (pace !== 'burst') await writes.at(-1)
    if (pace === 'spaced') await new Promise((resolve) => setTimeout(resolve, 10))
    // Writes to memory resolve without a turn of the event loop, which the connection needs.
    else if (pace === 'awaited' && n % 1000 === 0) await new Promise(setImmediate)
  }
  await Promise.all(writes)
  await peer.flush()
  return times
}
