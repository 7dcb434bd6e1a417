// node-datachannel keeps a process alive until every data channel has reported its close. Two kinds never do:
// one that had not opened when its connection ended, as after a failed handshake, and one that the other side
// closed before this thread heard of it. @libp2p/webrtc makes its connections itself, so their class is wrapped.

const IDLE_CHECK_MS = 200
/** What standard input and output appear as among a process's resources. */
const STDIO = ['PipeWrap', 'TTYWrap']

/** The channels of each connection that has not ended. */
const connections = new Map<RTCPeerConnection, Set<RTCDataChannel>>()
/** The channels of ended connections that have yet to report their close. */
const lingering = new Set<RTCDataChannel>()
let idleCheck: NodeJS.Timeout | undefined

/** Makes channels end with their connection. `cleanUp` is the library's own, which ends all that it holds. */
export function endChannelsWithConnections(prototype: RTCPeerConnection, cleanUp: () => void): void {
  const { createDataChannel, setRemoteDescription } = prototype
  prototype.createDataChannel = function (label, options) {
    const channel = createDataChannel.call(this, label, options)
    track(channelsOf(this, cleanUp), channel)
    return channel
  }
  prototype.setRemoteDescription = function (description) {
    if (this.connectionState !== 'closed') channelsOf(this, cleanUp)
    return Reflect.apply(setRemoteDescription, this, [description])
  }
}

function channelsOf(connection: RTCPeerConnection, cleanUp: () => void): Set<RTCDataChannel> {
  const known = connections.get(connection)
  if (known) return known
  const channels = new Set<RTCDataChannel>()
  connections.set(connection, channels)
  connection.addEventListener('datachannel', ({ channel }) => track(channels, channel))
  connection.addEventListener('connectionstatechange', () => {
    if (connection.connectionState !== 'closed' || !connections.delete(connection)) return
    for (const channel of channels) {
      track(lingering, channel)
      if (channel.readyState === 'connecting') channel.close()
    }
    idleCheck ??= setInterval(cleanUpIfIdle, IDLE_CHECK_MS, cleanUp).unref()
  })
  return channels
}

function track(channels: Set<RTCDataChannel>, channel: RTCDataChannel): void {
  channels.add(channel)
  channel.addEventListener('close', () => channels.delete(channel))
}

/**
 * Only the library's clean-up frees a channel of the second kind. It would also end connections that the app
 * made with the library, so it waits until the process has nothing else to do.
 */
function cleanUpIfIdle(cleanUp: () => void): void {
  const isDue = lingering.size > 0 && connections.size === 0
  if (isDue && !process.getActiveResourcesInfo().every((it) => STDIO.includes(it))) return
  clearInterval(idleCheck)
  idleCheck = undefined
  if (!isDue) return
  lingering.clear()
  cleanUp()
}
