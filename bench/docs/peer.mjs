// One leaf of the docs benchmark, which runs the commands that its parent sends.
import { createPeer } from '../../dist/node.js'

// One clock for all the processes of a machine.
const nowMs = () => Number(process.hrtime.bigint()) / 1e6
let peer
let doc
let heard

const commands = {
  async start(options) {
    peer = await createPeer({ ...options, direct: false })
    if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  },

  async open(name) {
    await doc?.close()
    const startMs = nowMs()
    doc = await peer.openDoc({ name, writers: 'anyone' })
    const fields = Object.keys(doc.state).length
    return { ms: nowMs() - startMs, fields }
  },

  /** Notes when each of the next `count` changes of a field reaches the callback. */
  listen(count) {
    const times = []
    heard = new Promise((resolve) => {
      const off = doc.on('change', (fields) => {
        const atMs = nowMs()
        for (const _ of fields) times.push(atMs)
        if (times.length < count) return
        off()
        resolve(times)
      })
    })
  },

  heard: () => heard,

  /** Writes `count` new fields, each by a call of its own, and gives the time of each call. */
  async write(count, pace) {
    const times = []
    const writes = []
    for (let n = 0; n < count; n++) {
      times.push(nowMs())
      writes.push(doc.update({ [`field-${n}`]: `value ${Math.random()}` }))
      if (pace !== 'burst') await writes.at(-1)
      if (pace === 'spaced') await new Promise((resolve) => setTimeout(resolve, 10))
    }
    await Promise.all(writes)
    await peer.flush()
    return times
  },

  peakMiB: () => process.resourceUsage().maxRSS / 1024,
}

process.on('message', async ({ command, args }) => process.send({ result: await commands[command](...args) }))
process.on('disconnect', () => process.exit())
