import { once } from 'node:events'
import { promisify } from 'node:util'
import { WebSocketServer } from 'ws'
import { makeItems } from '../data.mjs'

const MESSAGE_BYTES = 262_144

export async function serve(job) {
  const stored = []
  const items = await makeItems(job, (bytes) => stored.push(bytes))
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  server.on('connection', (socket) =>
    socket.on('message', async () => {
      const [bytes, send] = [stored.shift(), promisify(socket.send.bind(socket))]
      for (let at = 0; at < bytes.length; at += MESSAGE_BYTES)
        await send(bytes.subarray(at, at + MESSAGE_BYTES))
    }),
  )
  await once(server, 'listening')
  return { address: `ws://127.0.0.1:${server.address().port}`, items }
}
