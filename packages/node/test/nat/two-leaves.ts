// A program: two leaves share a blob and connect, then everything stops and the process must end by itself.
import { createGateway, createPeer } from '../../src/index.ts'

const gateway = await createGateway({
  port: 0,
  quota: 0,
  log: { debug() {}, info() {}, warn: (_fields, text) => console.warn(text) },
})
const [a, b] = await Promise.all([0, 1].map(() => createPeer({ gateways: gateway.url })))
const text = new TextDecoder().decode(await b.get(await a.put('shared')))
const { faults } = await a.diagnose()
const direct = new Promise((resolve) => {
  a.on('connection:open', ({ connection }) => connection.transport === 'webrtc' && resolve(undefined))
})
await a.network.dial(b.id)
if (faults.length === 0) await direct
const problems = faults.map(({ problem }) => problem)
console.log(JSON.stringify({ text, problems, transport: a.network.connection(b.id).transport }))

// One more handshake is left half done.
const c = await createPeer({ gateways: gateway.url })
await c.network.dial(a.id)
await Promise.all([a.stop(), b.stop(), c.stop()])
await gateway.stop()
