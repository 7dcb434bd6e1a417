// A plain WebSocket and a plain data channel: unverified and unstored.
import { collector, makeItems, timeReads } from '../data.mjs'

const MESSAGE_BYTES = 65_536
const next = (target, name) =>
  new Promise((resolve) => target.addEventListener(name, resolve, { once: true }))
let connection
let channel

async function readFrom(source, { items, size }) {
  const reply = collector(size)
  source.binaryType = 'arraybuffer'
  source.onmessage = ({ data }) => reply.push(new Uint8Array(data))
  if (source.readyState !== 'open') await next(source, 'open')
  return timeReads(items, () => reply.read(() => source.send('next')))
}

export const read = (job) => readFrom(new WebSocket(job.address), job)

/** Makes an offer, or with one an answer. */
export async function describe(offer) {
  connection = new RTCPeerConnection()
  channel = connection.createDataChannel('', { negotiated: true, id: 0 })
  if (offer) await connection.setRemoteDescription(offer)
  await connection.setLocalDescription()
  while (connection.iceGatheringState !== 'complete') await next(connection, 'icegatheringstatechange')
  return connection.localDescription.toJSON()
}

export async function seed(job) {
  const stored = []
  const items = await makeItems(job, (bytes) => stored.push(bytes))
  await connection.setRemoteDescription(job.answer)
  channel.bufferedAmountLowThreshold = 8 * MESSAGE_BYTES
  channel.onmessage = async () => {
    const bytes = stored.shift()
    for (let at = 0; at < bytes.length; at += MESSAGE_BYTES) {
      if (channel.bufferedAmount > 16 * MESSAGE_BYTES) await next(channel, 'bufferedamountlow')
      channel.send(bytes.subarray(at, at + MESSAGE_BYTES))
    }
  }
  return { items }
}

export const leech = (job) => readFrom(channel, job)
