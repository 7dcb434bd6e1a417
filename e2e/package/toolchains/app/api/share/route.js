import { createPeer } from 'seedmesh'

/** A data directory and WebRTC are what need the native packages. */
export async function GET() {
  const peer = await createPeer({ storage: 'peer-data', listen: '/ip4/127.0.0.1/udp/0/webrtc-direct' })
  const { durable } = peer.status()
  await peer.stop()
  return Response.json({ durable })
}
