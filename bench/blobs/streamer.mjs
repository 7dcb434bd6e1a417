// A leaf with a budget of 50 MB that streams a blob out or in, and never holds it.
import { createHash, randomBytes } from 'node:crypto'
import { createPeer } from '../../dist/node.js'
import { MIB } from '../harness/figures.mjs'

const start = ({ address, directory }) =>
  createPeer({ gateways: address, storage: directory, cache: { budget: '50MB' } })

export async function put(job, peer = start(job)) {
  const hash = createHash('sha256')
  async function* source() {
    for (let i = 0; i < job.mib; i++) {
      const piece = randomBytes(MIB)
      hash.update(piece)
      yield piece
    }
  }
  return {
    key: await (await peer).put(source(), { encrypt: job.encrypt ?? false }),
    digest: hash.digest('hex'),
  }
}

export async function get(job, peer = start(job)) {
  const hash = createHash('sha256')
  for await (const piece of (await peer).stream(job.key)) hash.update(piece)
  if (hash.digest('hex') !== job.digest) throw new Error('Wrong bytes arrived.')
}
