// WebTorrent's own browser build, in memory, with a tracker on loopback and no STUN server.
import MemoryChunkStore from 'memory-chunk-store'
import WebTorrent from '../../node_modules/webtorrent/dist/webtorrent.min.js'
import { makeItems, timeReads } from '../data.mjs'

const client = new WebTorrent({ tracker: { rtcConfig: { iceServers: [] } } })
const optionsFor = (address) => ({ announce: [address], announceList: [[address]], store: MemoryChunkStore })
const next = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve))

export async function seed(job) {
  const items = await makeItems(job, async (bytes) => {
    const torrent = client.seed(new File([bytes], 'data'), optionsFor(job.address))
    await next(torrent, 'trackerAnnounce')
    return [...torrent.torrentFile]
  })
  return { items }
}

/** Timed from when the two are connected, as Seedmesh is. */
export async function leech({ address, items }) {
  const torrent = client.add(Uint8Array.from(items[0].id), optionsFor(address))
  await next(torrent, 'wire')
  return timeReads(items, async () => {
    await next(torrent, 'done')
    return [new Uint8Array(await torrent.files[0].arrayBuffer())]
  })
}
