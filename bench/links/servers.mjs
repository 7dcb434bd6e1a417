// What each contestant runs on the server. Each resolves to what its readers need to know.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { promisify } from 'node:util'
import { makeItems } from '../side-by-side/data.mjs'

export async function seedmesh({ ip, ...work }) {
  const { createGateway } = await import('../../dist/node.js')
  const gateway = await createGateway({
    publicAddress: ip,
    quota: '100GB',
    log: { debug() {}, info() {}, warn() {} },
  })
  return { address: gateway.url, items: await makeItems(work, gateway.put) }
}

/** Serves the bytes at every path, with ranges, to any origin. Resolves to a URL. */
async function serveBytes(bytes, ip) {
  const server = createServer((request, response) => {
    const range = /(\d+)-(\d+)/.exec(request.headers.range ?? '')
    const [start, last] = range ? [Number(range[1]), Number(range[2])] : [0, bytes.length - 1]
    response.writeHead(range ? 206 : 200, {
      'access-control-allow-origin': '*',
      'access-control-allow-headers': '*',
      'access-control-max-age': '600',
      'cache-control': 'no-store',
      ...(range && { 'content-range': `bytes ${start}-${last}/${bytes.length}` }),
    })
    response.end(request.method === 'OPTIONS' ? undefined : bytes.subarray(start, last + 1))
  })
  await once(server.listen(0, ip), 'listening')
  return `http://${ip}:${server.address().port}/data`
}

export async function http({ ip, ...work }) {
  return { items: await makeItems(work, (bytes) => serveBytes(bytes, ip)) }
}

/** A web seed, and a tracker: by HTTP for Node, whose peers use TCP, and by WebSocket for pages. */
export async function webtorrent({ ip, ...work }) {
  const { default: Tracker } = await import('bittorrent-tracker/server')
  const { default: createTorrent } = await import('create-torrent')
  const tracker = new Tracker({ udp: false, http: true, stats: false, ws: true })
  await new Promise((resolve) => tracker.listen(0, ip, resolve))
  const items = await makeItems(work, async (bytes) => {
    const options = { name: 'data', announceList: [], urlList: [await serveBytes(bytes, ip)] }
    return [...(await promisify(createTorrent)(Buffer.from(bytes), options))]
  })
  return { tracker: `${ip}:${tracker.http.address().port}`, items }
}
