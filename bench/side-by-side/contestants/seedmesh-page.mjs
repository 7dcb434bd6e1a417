import { createPeer } from '../../../dist/browser.js'
import { makeItems } from '../data.mjs'
import { joined, readItems, timeFirstGet } from './seedmesh-leaf.mjs'

export const firstGet = (job) => timeFirstGet(createPeer, job)
export const read = async (job) => readItems(await joined(createPeer, job), job)

const joinedSparing = (job) => joined(createPeer, job, { prefer: 'peers' })

export const readSparing = async (job) => readItems(await joinedSparing(job), job)

/** The gateway is too small to take the blob, so this page is its only holder. */
export async function seed(job) {
  const peer = await joined(createPeer, job)
  peer.on('error', () => {})
  return { holder: peer.id, items: await makeItems(job, (bytes) => peer.put(bytes, { wait: 'local' })) }
}

export async function leech(job) {
  const peer = await joinedSparing(job)
  const direct = new Promise((resolve) =>
    peer.on('connection:open', ({ connection }) => connection.transport === 'webrtc' && resolve()),
  )
  await Promise.all([peer.network.dial(job.holder), direct])
  const times = await readItems(peer, job)
  // The first chunks come through the gateway. They count as time, but not as bytes moved.
  const share = Math.min(1, peer.status().traffic.direct.received / job.size)
  return times.map((ms) => ms / share)
}
