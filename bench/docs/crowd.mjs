// Some of the people of the presence benchmark, each a peer of its own.
import { createPeer } from '../../dist/node.js'

// One clock for all the processes of a machine.
const nowMs = () => Number(process.hrtime.bigint()) / 1e6
const people = []

export async function join({ address, count, password }) {
  let target = { name: 'bench', writers: 'anyone', ...(password && { password }) }
  for (let n = 0; n < count; n++) {
    const peer = await createPeer({ gateways: address, direct: false })
    const doc = await peer.openDoc(target)
    target = doc.key
    doc.presence.set({ x: 0, y: 0, atMs: nowMs() })
    people.push(doc)
  }
}

/**
 * Moves every cursor `perSecond` times a second. Each person also looks at all the others once a frame,
 * as a page would, and notes how old each one's position is: a value that is skipped counts as a delay.
 */
export async function move({ perSecond, seconds, others }) {
  const agesMs = new Uint32Array(10_000)
  let [moves, missing, measuring] = [0, 0, false]
  const movers = people.map(async (doc) => {
    doc.on('presence', () => {})
    await new Promise((resolve) => setTimeout(resolve, (Math.random() * 1000) / perSecond))
    const startMs = nowMs()
    for (let n = 1; n <= (seconds + 3) * perSecond; n++) {
      doc.presence.set({ x: n % 1920, y: n % 1080, atMs: nowMs() })
      if (measuring) moves++
      await new Promise((resolve) =>
        setTimeout(resolve, Math.max(0, startMs + (1000 * n) / perSecond - nowMs())),
      )
    }
  })
  await new Promise((resolve) => setTimeout(resolve, 2000))
  measuring = true
  const frames = setInterval(() => {
    const atMs = nowMs()
    for (const { presence } of people) {
      missing += others - presence.others.length
      for (const { value } of presence.others)
        agesMs[Math.min(agesMs.length - 1, Math.round(atMs - value.atMs))]++
    }
  }, 16)
  await new Promise((resolve) => setTimeout(resolve, 1000 * seconds))
  clearInterval(frames)
  measuring = false
  await Promise.all(movers)
  return { agesMs: [...agesMs], moves, missing }
}
