// seedmesh/hls: has hls.js load its segments by `peer.fetch`, each by a deadline that deadlines.ts works out.
import type { FragmentLoaderConstructor } from 'hls.js'
import type { Peer } from 'seedmesh'
import { SegmentLoader } from './segment-loader.ts'

/** For `new Hls({ fLoader: fragmentLoader(peer) })`. Viewers then share the segments that the peer's gateway mirrors. */
export function fragmentLoader(peer: Pick<Peer, 'fetch'>): FragmentLoaderConstructor {
  if (typeof peer?.fetch !== 'function') {
    throw new TypeError('fragmentLoader takes a peer, as in fragmentLoader(await createPeer(options)).')
  }
  // The code behind `peer.fetch` then loads while the playlist does. A data: URL causes no traffic.
  peer.fetch('data:,').catch(() => {})
  return SegmentLoader.bind(undefined, peer)
}
