import { unixfs } from '@helia/unixfs'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { makeItems } from '../data.mjs'
import { readWith, startHelia } from './helia-set-up.mjs'

export async function serve(job) {
  const helia = await startHelia([tcp(), webSockets()], [`/ip4/127.0.0.1/tcp/0${job.forPage ? '/ws' : ''}`])
  const items = await makeItems(job, async (bytes) => `${await unixfs(helia).addBytes(bytes)}`)
  return { address: `${helia.libp2p.getMultiaddrs()[0]}`, items }
}

export const read = (job) => readWith(tcp(), job)
