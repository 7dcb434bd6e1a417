// The editors of the keystroke benchmark, all in one process, and the servers that are not Seedmesh's.
import { createPublicKey, generateKeyPairSync, sign, verify } from 'node:crypto'
import { once } from 'node:events'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket, WebSocketServer } from 'ws'

const SIGNATURE_BYTES = 64
const RELAY_SYNC_MS = 50
const editors = []

const SERVERS = {
  async seedmesh(dataDir) {
    const { createGateway } = await import('../../dist/node.js')
    return (await createGateway({ port: 0, dataDir })).url
  },
  async hocuspocus() {
    const { Server } = await import('@hocuspocus/server')
    const server = new Server({ address: '127.0.0.1', port: 0, quiet: true, stopOnSignals: false })
    await server.listen()
    return `ws://127.0.0.1:${server.address.port}`
  },
  /** The least that a signed and stored keystroke can cost. A socket's path has its room and its public key. */
  async relay(directory) {
    const file = await open(join(directory, 'log'), 'a')
    const unsynced = []
    setInterval(
      () => unsynced.length > 0 && file.writev(unsynced.splice(0)).then(() => file.datasync()),
      RELAY_SYNC_MS,
    )
    const rooms = new Map()
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket, { url }) => {
      const [, room, x] = url.split('/')
      const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } })
      rooms.set(room, [...(rooms.get(room) ?? []), socket])
      socket.on('message', (bytes) => {
        if (!verify(null, bytes.subarray(SIGNATURE_BYTES), key, bytes.subarray(0, SIGNATURE_BYTES))) return
        unsynced.push(bytes)
        for (const other of rooms.get(room)) if (other !== socket) other.send(bytes)
      })
    })
    await once(server, 'listening')
    return `ws://127.0.0.1:${server.address().port}`
  },
}

/** Each resolves to a Y.Doc that is synced, over a connection of its own, and to what waits for its saving. */
const EDITORS = {
  async seedmesh(address, name) {
    // The provider's own copy of Yjs.
    const [Y, { SeedmeshProvider }, { createPeer }] = await Promise.all(
      ['node_modules/yjs/dist/yjs.mjs', 'dist/yjs.js', 'dist/node.js'].map((it) => import(`../../${it}`)),
    )
    const peer = await createPeer({ gateways: address, direct: false })
    const doc = new Y.Doc()
    const provider = new SeedmeshProvider(peer, { name, writers: 'anyone' }, doc)
    await new Promise((resolve) => provider.once('sync', resolve))
    return { doc, flush: () => provider.flush() }
  },
  async hocuspocus(url, name) {
    const [Y, { HocuspocusProvider }] = await Promise.all([import('yjs'), import('@hocuspocus/provider')])
    const doc = new Y.Doc()
    const provider = new HocuspocusProvider({ url, name, document: doc, WebSocketPolyfill: WebSocket })
    await new Promise((resolve) => provider.on('synced', resolve))
    return { doc }
  },
  async relay(address, name) {
    const Y = await import('yjs')
    const { publicKey, privateKey } = generateKeyPairSync('ed25519')
    const socket = new WebSocket(`${address}/${name}/${publicKey.export({ format: 'jwk' }).x}`)
    const doc = new Y.Doc()
    socket.on('message', (bytes) => Y.applyUpdate(doc, bytes.subarray(SIGNATURE_BYTES), socket))
    doc.on('update', (update, origin) => {
      if (origin !== socket) socket.send(Buffer.concat([sign(null, update, privateKey), update]))
    })
    await once(socket, 'open')
    return { doc }
  },
}

export const serve = ({ contestant, directory }) => SERVERS[contestant](directory)

export async function enter({ contestant, address, rooms, perRoom }) {
  for (let n = 0; n < rooms * perRoom; n++)
    editors.push(await EDITORS[contestant](address, `room-${n % rooms}`))
}

/** Every editor types `count` keys, out of step with the others. Resolves when all have them, and they are saved. */
export async function type({ count, gapMs, perRoom }) {
  const length = editors[0].doc.getText().length + count * perRoom
  const startMs = performance.now()
  await Promise.all(
    editors.map(async ({ doc, flush }, at) => {
      const text = doc.getText()
      for (let n = 0; n < count; n++) {
        await sleep(Math.max(0, startMs + gapMs * (n + at / editors.length) - performance.now()))
        text.insert(text.length, 'x')
      }
      await flush?.()
      while (text.length < length) await sleep(50)
    }),
  )
}

export function processorMs() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}
