// A viewer or a visitor, with each library's default settings. Its scripts have loaded, and its time includes its start.
import Hls from 'hls.js'
import { createPeer } from '../../dist/browser.js'
import { fragmentLoader } from '../../dist/hls.js'

// Its own build for pages, which round.mjs serves. The package's modules need Node's globals.
const { HlsJsP2PEngine } = await import(`${location.origin}/p2p-hlsjs.js`)

/** A player that gets no segment for this long fails the round. */
const STUCK_MS = 20_000
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))
const next = (target, type) =>
  new Promise((resolve) => target.addEventListener(type, resolve, { once: true }))

/** `onSegment` is told the size of each segment that the page has got. */
async function player({ contestant, gateway, tracker }, onSegment) {
  if (contestant === 'p2p-media-loader') {
    const core = { announceTrackers: [tracker], rtcConfig: { iceServers: [] } }
    const hls = new (HlsJsP2PEngine.injectMixin(Hls))({ p2p: { core } })
    // It loads ahead of the player.
    hls.p2pEngine.addEventListener('onSegmentLoaded', ({ bytesLength }) => onSegment(bytesLength))
    return hls
  }
  const hls = new Hls(gateway ? { fLoader: fragmentLoader(await createPeer({ gateways: gateway })) } : {})
  hls.on(Hls.Events.FRAG_LOADED, (_, { frag }) => onSegment(frag.stats.loaded))
  return hls
}

export async function watch(job) {
  const video = document.body.appendChild(
    Object.assign(document.createElement('video'), { muted: true, autoplay: true }),
  )
  const seen = { bytes: 0, stalls: 0 }
  const startMs = performance.now()
  const hls = await player(job, (bytes) => {
    seen.bytes += bytes
  })
  hls.loadSource(`${job.url}index.m3u8`)
  hls.attachMedia(video)
  const isBuffered = new Promise((resolve) => hls.once(Hls.Events.BUFFERED_TO_END, resolve))
  const errors = []
  hls.on(Hls.Events.ERROR, (_, { details }) => errors.push(details))
  const stuck = (async () => {
    for (let before = -1; seen.bytes > before; await sleep(STUCK_MS)) before = seen.bytes
    throw new Error(`The player is stuck at ${video.currentTime} s. ${errors.slice(-3)}`)
  })()
  // It also ends so once the whole video has come, when nobody waits for it.
  stuck.catch(() => {})
  const inTime = (promise) => Promise.race([promise, stuck])
  await inTime(next(video, 'playing'))
  seen.firstFrameMs = performance.now() - startMs
  if (job.isHolder) {
    // It skips to the end of its buffer, so that it asks for every segment, and then stays.
    const skip = setInterval(() => {
      if (video.buffered.length > 0) video.currentTime = video.buffered.end(video.buffered.length - 1) - 0.5
    }, 300)
    await inTime(isBuffered)
    clearInterval(skip)
    return video.pause()
  }
  video.addEventListener('waiting', () => seen.stalls++)
  await sleep(1000 * job.seconds)
  return { ...seen, latency: hls.latency }
}

export async function browse({ url, gateway, pictures }) {
  const startMs = performance.now()
  const get = gateway ? (await createPeer({ gateways: gateway })).fetch : fetch
  const sizes = await Promise.all(
    Array.from({ length: pictures }, async (_, i) => (await (await get(url + i)).blob()).size),
  )
  return { ms: performance.now() - startMs, bytes: sizes.reduce((sum, it) => sum + it, 0) }
}
