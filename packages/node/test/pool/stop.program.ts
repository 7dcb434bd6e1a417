import { createPeer } from '../../src/index.ts'

const [gateways, silent] = process.argv.slice(2)
const peer = await createPeer({ gateways, listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'] })
const { peerId } = await new Promise((resolve) => peer.on('peer:connect', resolve))
const dial = peer.network.dial(silent).catch((error) => error.code)
await peer.network.dial(peerId, { connections: 3 })
await peer.stop()
// The timer that stop() last waited for is listed until its callback has returned.
await new Promise(setImmediate)
const timers = process.getActiveResourcesInfo().filter((it) => it === 'Timeout').length
console.log(`${await dial}, with ${timers || 'no'} timer left`)
