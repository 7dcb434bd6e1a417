// The site's origin, and beside it a gateway or a tracker.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'

const PICTURE_BYTES = 150_000
const LIVE_SEGMENTS = 6
const BYTES_PER_SECOND = 2_500_000 / 8
const NULL_PACKET = Buffer.concat([Buffer.of(0x47, 0x1f, 0xff, 0x10), Buffer.alloc(184, 0xff)])

/** The encoder stays under the rate that it is given, so a segment is filled up as a broadcast's is. */
function padded(segment, size) {
  const count = Math.max(0, Math.ceil((size - segment.length) / NULL_PACKET.length))
  return Buffer.concat([segment, ...Array(count).fill(NULL_PACKET)])
}

export async function serve({ kind, contestant, directory, segmentSeconds, pictures, ip }) {
  const gallery = Array.from({ length: kind === 'gallery' ? pictures : 0 }, () => randomBytes(PICTURE_BYTES))
  const read = (name) => {
    const bytes = readFileSync(join(directory, name))
    return name.endsWith('.ts') ? padded(bytes, segmentSeconds * BYTES_PER_SECOND) : bytes
  }
  let startMs
  /** A window that starts to slide when it is first asked for. */
  function livePlaylist() {
    startMs ??= performance.now()
    const first = Math.floor((performance.now() - startMs) / 1000 / segmentSeconds)
    const segments = Array.from(
      { length: LIVE_SEGMENTS },
      (_, i) => `#EXTINF:${segmentSeconds},\n${first + i}.ts\n`,
    )
    return `#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:${segmentSeconds}\n#EXT-X-MEDIA-SEQUENCE:${first}\n${segments.join('')}`
  }
  const origin = createServer((request, response) => {
    const name = request.url.slice(1)
    const isPlaylist = name.endsWith('.m3u8')
    const body = gallery[name] ?? (isPlaylist && kind === 'live' ? livePlaylist() : read(name))
    const [, first, last] = /(\d+)-(\d*)/.exec(request.headers.range) ?? []
    const part = first ? body.subarray(Number(first), last ? Number(last) + 1 : undefined) : body
    response.writeHead(first ? 206 : 200, {
      'access-control-allow-origin': '*',
      'accept-ranges': 'bytes',
      'cache-control': isPlaylist ? 'no-cache' : 'max-age=3600',
      'content-length': part.length,
      ...(first && { 'content-range': `bytes ${first}-${Number(first) + part.length - 1}/${body.length}` }),
    })
    response.end(part)
  })
  await once(origin.listen(0, ip), 'listening')
  const url = `http://${ip}:${origin.address().port}/`

  if (contestant === 'seedmesh') {
    const { createGateway } = await import('../../dist/node.js')
    const log = { debug() {}, info() {}, warn() {} }
    return { url, gateway: (await createGateway({ publicAddress: ip, quota: '1GB', mirror: url, log })).url }
  }
  if (contestant === 'http') return { url }
  const { default: Tracker } = await import('bittorrent-tracker/server')
  const tracker = new Tracker({ udp: false, http: false, stats: false, ws: true })
  await new Promise((resolve) => tracker.listen(0, ip, resolve))
  return { url, tracker: `ws://${ip}:${tracker.ws.address().port}` }
}
