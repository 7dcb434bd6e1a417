// Runs in the lab, where host a is 50 ms from the servers. Each contestant has a new browser in each round.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { root } from '../../scripts/root.mjs'
import { makeVideo } from '../../scripts/test/video.mjs'
import { GATEWAY_IP } from '../connections/lab.mjs'
import { onStage } from '../harness/stage.mjs'

const { rounds } = JSON.parse(process.argv[2])
const player = new URL('player.mjs', import.meta.url)
const files = {
  '/seedmesh-worker.js': readFileSync(`${root}dist/seedmesh-worker.js`),
  '/sw.min.js': readFileSync(`${root}bench/node_modules/webtorrent/dist/sw.min.js`),
}

/** A web server for one file, with ranges. */
async function serve(film) {
  const server = createServer({ noDelay: true }, (request, response) => {
    const cors = {
      'access-control-allow-origin': '*',
      'access-control-allow-headers': '*',
      'access-control-max-age': 600,
    }
    if (request.method === 'OPTIONS') return response.writeHead(204, cors).end()
    const [, first = 0, last] = /(\d+)-(\d*)/.exec(request.headers.range ?? '') ?? []
    const [start, end] = [Number(first), last ? Number(last) + 1 : film.length]
    const range = {
      'content-range': `bytes ${start}-${end - 1}/${film.length}`,
      'content-length': end - start,
    }
    response
      .writeHead(206, { ...cors, ...range, 'content-type': 'video/webm' })
      .end(film.subarray(start, end))
  })
  await once(server.listen(0, GATEWAY_IP).unref(), 'listening')
  return `http://${GATEWAY_IP}:${server.address().port}`
}

/** A .torrent in base64, with about a thousand pieces as WebTorrent makes them, and one web seed. */
function torrentOf(film, name, url) {
  const length = 2 ** Math.round(Math.log2(film.length / 1024))
  const hashes = Array.from({ length: Math.ceil(film.length / length) }, (_, i) =>
    createHash('sha1')
      .update(film.subarray(i * length, (i + 1) * length))
      .digest(),
  )
  const info = `d6:lengthi${film.length}e4:name${name.length}:${name}12:piece lengthi${length}e6:pieces${20 * hashes.length}:`
  const parts = [`d4:info${info}`, ...hashes, `e8:url-list${url.length}:${url}e`]
  return Buffer.concat(parts.map((it) => Buffer.from(it))).toString('base64')
}

const times = {}
await onStage(async (stage) => {
  const gateway = stage.node(new URL('gateway.mjs', import.meta.url))
  const address = await gateway.serve({
    publicAddress: GATEWAY_IP,
    quota: '100GB',
    dataDir: stage.directory(),
  })
  const videos = { seedmesh: [], encrypted: [], webtorrent: [], http: [] }
  for (const seconds of [120, 122]) {
    const path = makeVideo(stage.directory(), seconds)
    const film = readFileSync(path)
    const url = `${await serve(film)}/film.webm`
    videos.seedmesh.push(await gateway.putFile({ path }))
    videos.encrypted.push(await gateway.putFile({ path, encrypt: true }))
    videos.webtorrent.push(torrentOf(film, 'film.webm', url))
    videos.http.push(url)
  }
  const contestants = [
    ['Seedmesh', 'seedmesh', videos.seedmesh],
    ['Seedmesh, encrypted', 'seedmesh', videos.encrypted],
    ['WebTorrent', 'webtorrent', videos.webtorrent],
    ['plain HTTP', 'http', videos.http],
  ]
  for (let round = 0; round < rounds; round++) {
    for (const [name, call, ids] of contestants) {
      await onStage(async (own) => {
        const page = await own.page(player, { host: 'a', ip: GATEWAY_IP, files })
        for (const [at, when] of ['first visit', 'next video'].entries()) {
          const row = `${name}: ${when}`
          times[row] = [...(times[row] ?? []), await page[call]({ address, id: ids[at] })]
        }
      })
    }
  }
})
console.log(JSON.stringify(times))
