// A program that leaves behind a data channel which node-datachannel would never free, and must end by itself.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { PeerConnection } from 'node-datachannel'
import { RTCPeerConnection } from 'node-datachannel/polyfill'
import { createGateway, createPeer } from '../../src/index.ts'
import { loadWebRtc } from '../../src/transport/webrtc.ts'

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)

/** Two leaves stop as one of them is about to make its offer. */
async function unopened() {
  const gateway = await createGateway({ port: 0, quota: 0 })
  const leaves = await Promise.all([0, 1].map(() => createPeer({ gateways: gateway.url })))
  // A leaf can be dialled once it has joined, which a put waits for.
  await Promise.all(leaves.map((it) => it.put('joined')))
  const { createDataChannel } = RTCPeerConnection.prototype
  const made = new Promise((resolve) => {
    RTCPeerConnection.prototype.createDataChannel = function (label) {
      const channel = createDataChannel.call(this, label)
      resolve(channel)
      return channel
    }
  })
  leaves[0].network.dial(leaves[1].id).catch(({ code }) => code === 'STOPPED' || console.error(code))
  const channel = await made
  // The gateway still runs, so the channel has to close without the clean-up of an idle process.
  await Promise.all([once(channel, 'close'), ...leaves.map((it) => it.stop())])
  console.log(channel.label, channel.readyState)
  await gateway.stop()
}

/** Our side is the class that libp2p uses. Theirs is the library's own, whose calls take effect at once. */
async function connect() {
  const ours = new RTCPeerConnection({ iceServers: [] })
  const theirs = new PeerConnection('theirs', { iceServers: [] })
  // The library frees a connection or a channel only if it can report the close.
  theirs.onStateChange(() => {})
  theirs.onGatheringStateChange(async (state) => {
    if (state !== 'complete') return
    await ours.setRemoteDescription(theirs.localDescription())
    theirs.setRemoteDescription((await ours.createAnswer()).sdp, 'answer')
  })
  const first = theirs.createDataChannel('first')
  first.onClosed(() => {})
  await Promise.all([new Promise((resolve) => first.onOpen(resolve)), once(ours, 'datachannel')])
  return [ours, theirs]
}

/** The other side opens and closes a channel while this thread is blocked. */
async function missed() {
  await loadWebRtc(console)
  const [ours, theirs] = await connect()
  const brief = theirs.createDataChannel('brief')
  brief.onClosed(() => {})
  while (!brief.isOpen()) block(10)
  brief.close()
  block(300)
  const [{ channel }] = await once(ours, 'datachannel')
  console.log(channel.label, 'arrived')

  const appsOwn = new PeerConnection('own', { iceServers: [] })
  ours.close()
  theirs.close()
  await sleep(700)
  console.log("the app's own connection is", appsOwn.state())
  appsOwn.close()

  await once(process, 'beforeExit')
  for (const connection of await connect()) connection.close()
  console.log('connected again')
}

await { unopened, missed }[process.argv[2]]()
