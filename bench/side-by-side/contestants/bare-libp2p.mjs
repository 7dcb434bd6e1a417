// One kept libp2p stream over TCP: each request is answered with the next item, unverified and unstored.
import { once } from 'node:events'
import { noise } from '@libp2p/noise'
import { tcp } from '@libp2p/tcp'
import { tls } from '@libp2p/tls'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { collector, makeItems, timeReads } from '../data.mjs'

const PIECE_BYTES = 65_536

const start = (cipher, listen) =>
  createLibp2p({
    addresses: { listen },
    transports: [tcp()],
    connectionEncrypters: [{ noise, tls }[cipher]()],
    streamMuxers: [yamux()],
  })

export async function serve(job) {
  const node = await start(job.cipher, ['/ip4/127.0.0.1/tcp/0'])
  const stored = []
  const items = await makeItems(job, (bytes) => stored.push(bytes))
  await node.handle('/bench', (stream) =>
    stream.addEventListener('message', async () => {
      const bytes = stored.shift()
      for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
        if (!stream.send(bytes.subarray(at, at + PIECE_BYTES))) await once(stream, 'drain')
      }
    }),
  )
  return { address: `${node.getMultiaddrs()[0]}`, items }
}

export async function read({ address, items, size, cipher }) {
  const stream = await (await start(cipher, [])).dialProtocol(multiaddr(address), '/bench')
  const reply = collector(size)
  stream.addEventListener('message', ({ data }) => {
    for (const part of data instanceof Uint8Array ? [data] : data) reply.push(part)
  })
  return timeReads(items, () => reply.read(() => stream.send(Uint8Array.of(1))))
}
