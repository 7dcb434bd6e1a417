import { createPeer } from 'seedmesh'

/** Sends text from one peer to another, through the gateway. */
export async function roundTrip(gateways, text) {
  const [writer, reader] = await Promise.all([1, 2].map(() => createPeer({ gateways, storage: false })))
  const bytes = await reader.get(await writer.put(text))
  await Promise.all([writer.stop(), reader.stop()])
  return new TextDecoder().decode(bytes)
}
