// A Y.Map through y-websocket's own server: unsigned and unstored.
import { once } from 'node:events'
import { setupWSConnection } from '@y/websocket-server/utils'
import { WebSocket, WebSocketServer } from 'ws'
import { WebsocketProvider } from 'y-websocket'
import { Doc } from 'yjs'
import { issue, listener } from '../pace.mjs'

const doc = new Doc()
const map = doc.getMap('fields')
let heard

export async function serve() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', setupWSConnection)
  await once(server, 'listening')
  return { address: `ws://127.0.0.1:${server.address().port}` }
}

export async function open({ address, count }) {
  const provider = new WebsocketProvider(address, 'bench', doc, {
    WebSocketPolyfill: WebSocket,
    disableBc: true,
  })
  await new Promise((resolve) => provider.once('sync', resolve))
  heard = listener(count)
  map.observe(({ keysChanged }) => heard.hear(keysChanged))
}
export const write = (pace) =>
  issue(
    pace,
    (field, value) => map.set(field, value),
    (writeAll) => doc.transact(writeAll),
  )
export const hear = () => heard.all
