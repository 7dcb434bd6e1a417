import { createPeer } from 'seedmesh'

/** This loads both native packages: one for the data directory, and one for WebRTC, which warns if it cannot. */
export async function GET() {
  const peer = await createPeer({ storage: 'peer-data' })
  const { durable } = peer.status()
  await peer.stop()
  return Response.json({ durable })
}
