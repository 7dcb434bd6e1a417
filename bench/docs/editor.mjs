// One editor of the Yjs benchmark, on Seedmesh or on y-websocket, and y-websocket's server.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import { quiet } from '../harness/quiet.mjs'

// One clock for all the processes of a machine.
const nowMs = () => Number(process.hrtime.bigint()) / 1e6
let provider
let text
const heardAtMs = []

/**
 * Each resolves to Yjs, a function that makes a provider, and the time that it took to start a peer for that.
 * Loading the code is not timed.
 */
const CONTESTANTS = {
  async seedmesh(address, key) {
    // The provider's own copy of Yjs, and as an ES module like y-websocket's: its CommonJS build is slower.
    const [Y, { SeedmeshProvider }, { createPeer }] = await Promise.all(
      ['node_modules/yjs/dist/yjs.mjs', 'dist/yjs.js', 'dist/node.js'].map((it) => import(`../../${it}`)),
    )
    const startMs = nowMs()
    const peer = await createPeer({ gateways: address, direct: false })
    if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
    const peerMs = nowMs() - startMs
    const target = key ?? (await peer.createLog({ writers: 'anyone', compactable: true, encrypt: true })).key
    return [Y, (doc) => new SeedmeshProvider(peer, target, doc), peerMs]
  },
  async 'y-websocket'(address) {
    const [Y, { WebsocketProvider }, { WebSocket }] = await Promise.all(
      ['yjs', 'y-websocket', 'ws'].map((it) => import(it)),
    )
    const options = { WebSocketPolyfill: WebSocket, disableBc: true }
    return [Y, (doc) => new WebsocketProvider(address.replace('http', 'ws'), 'notes', doc, options), 0]
  },
}

export async function serve() {
  const [{ WebSocketServer }, { setupWSConnection }] = await Promise.all([
    import('ws'),
    import('@y/websocket-server/utils'),
  ])
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', setupWSConnection)
  await once(server, 'listening')
  return `http://127.0.0.1:${server.address().port}`
}

/** Once the machine is idle, times a new provider up to its `sync` event and the text. */
export async function open({ contestant, address, key }) {
  const [Y, provide, peerMs] = await CONTESTANTS[contestant](address, key)
  await quiet()
  const doc = new Y.Doc()
  text = doc.getText()
  const startMs = nowMs()
  provider = provide(doc)
  await new Promise((resolve) => provider.once('sync', resolve))
  const content = text.toString()
  const ms = nowMs() - startMs
  text.observe(() => heardAtMs.push(nowMs()))
  return { ms, peerMs, content, key: provider.key }
}

/** Makes each of the trace's edits in a transaction of its own, at a steady pace. Resolves to the text. */
export async function replay({ path, editsPerSecond }) {
  const { txns, endContent } = JSON.parse(gunzipSync(readFileSync(path)))
  const startMs = nowMs()
  for (const [n, { patches }] of txns.entries()) {
    if (nowMs() < startMs + (1000 * n) / editsPerSecond) await sleep(1)
    else if (n % 50 === 0) await new Promise(setImmediate)
    text.doc.transact(() => {
      for (const [at, deleted, inserted] of patches) {
        text.delete(at, deleted)
        text.insert(at, inserted)
      }
    })
  }
  if (text.toString() !== endContent) throw new Error('The trace gave the wrong text.')
  await provider.flush?.()
  return text.toString()
}

/** Resolves to the time of each keystroke. */
export async function type({ count, gapMs }) {
  const times = []
  for (let n = 0; n < count; n++) {
    times.push(nowMs())
    text.insert(text.length, 'x')
    await sleep(gapMs)
  }
  return times
}

/** Waits for this text, and resolves to the time of each change. */
export async function heard(content) {
  while (text.toString() !== content) await sleep(50)
  return heardAtMs
}
