// A leaf with very many small docs.
import { createPeer } from '../../dist/node.js'

const names = (count) => Array.from({ length: count }, (_, n) => ({ name: `doc ${n}`, writers: 'anyone' }))

export async function writeOffline({ storage, count }) {
  const peer = await createPeer({ gateways: [], storage })
  const write = async (name, n) => {
    const doc = await peer.openDoc(name)
    await doc.update({ n })
    await doc.close()
  }
  await Promise.all(names(count).map(write))
  await peer.stop()
}

/** Times the start of a peer with those writes, up to their acknowledgement. */
export async function flush({ storage, address }) {
  const startMs = performance.now()
  const peer = await createPeer({ gateways: address, storage, direct: false })
  const errors = []
  peer.on('error', ({ error }) => errors.push(error))
  await peer.flush()
  if (errors.length > 0) throw errors[0]
  return performance.now() - startMs
}

export async function open({ address, count }) {
  const peer = await createPeer({ gateways: address, direct: false })
  if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  const startMs = performance.now()
  const docs = await Promise.all(names(count).map((name) => peer.openDoc(name)))
  const ms = performance.now() - startMs
  if (!docs.every((doc, n) => doc.live && doc.get('n') === n))
    throw new Error('A doc is not live, or lacks its write.')
  return ms
}
