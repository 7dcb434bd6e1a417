// Leaves as much open as it can, then calls stop() and nothing else.
import { once } from 'node:events'
import { connect } from 'node:net'
import { createGateway, createPeer } from '../../src/index.ts'

const alone = await createPeer()
const neverPut = await alone.put('a pin that is never found')
const gateway = await createGateway({ port: 0, dataDir: process.argv[2], pin: neverPut })
const leaf = await createPeer({ gateways: gateway.url })
await leaf.openDoc({ name: 'open', writers: 'anyone' })
console.log(Buffer.from(await gateway.get(await leaf.put('hello'))).toString())
const silent = connect(gateway.port, '127.0.0.1').on('error', () => {})
await once(silent.resume(), 'connect')

await gateway.stop()
await leaf.stop()
await alone.stop()
