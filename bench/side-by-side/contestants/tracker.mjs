import { once } from 'node:events'
import Server from 'bittorrent-tracker/server'

export async function serve() {
  const server = new Server({ udp: false, http: false, stats: false, ws: true })
  server.listen(0, '127.0.0.1')
  await once(server, 'listening')
  return { address: `ws://127.0.0.1:${server.ws.address().port}` }
}
