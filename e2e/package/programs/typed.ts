import { createPeer, type Doc, type Peer, type PeerOptions, SeedmeshError } from 'seedmesh'

export async function share(options: PeerOptions): Promise<Uint8Array | string> {
  await using peer: Peer = await createPeer(options)
  try {
    const room: Doc<{ note: string }> = await peer.openDoc<{ note: string }>({
      name: 'lobby',
      writers: 'anyone',
    })
    await room.update({ note: await peer.put('hello') })
    // @ts-expect-error A field keeps its declared type.
    await room.update({ note: 1 })
    // @ts-expect-error A misspelt option is caught.
    await createPeer({ gatways: 'localhost:4001' })
    // The bytes must suit the platform's own APIs without a cast.
    new Blob([await peer.get(room.state.note ?? '')])
    return await peer.get(room.state.note ?? '', { start: 0, end: 5 })
  } catch (error) {
    if (error instanceof SeedmeshError && error.code === 'OFFLINE') return error.message
    throw error
  }
}
