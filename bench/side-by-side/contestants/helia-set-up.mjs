// Helia with Bitswap and UnixFS, without the parts that would look for the public network.
import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createHeliaLight } from 'helia'
import { CID } from 'multiformats/cid'
import { timeReads } from '../data.mjs'

export async function startHelia(transports, listen = []) {
  const libp2p = {
    addresses: { listen },
    transports,
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionGater: { denyDialMultiaddr: () => false },
    services: { identify: identify() },
  }
  const helia = withBitswap(withLibp2pLight(createHeliaLight(), libp2p))
  await helia.start()
  return helia
}

export async function readWith(transport, { address, items }) {
  const helia = await startHelia([transport])
  const identified = new Promise((resolve) => helia.libp2p.addEventListener('peer:identify', resolve))
  await Promise.all([helia.libp2p.dial(multiaddr(address)), identified])
  const files = unixfs(helia)
  return timeReads(items, async (id) => {
    const parts = []
    for await (const part of files.cat(CID.parse(id))) parts.push(part)
    return parts
  })
}
