// All that a leaf does with blobs and pins. A page loads it after its first read, and blobs/on-demand.ts serves meanwhile.
import type { UserPins } from './base/pinning.ts'
import type { BlobsRole } from './blobs/deps.ts'
import { type Blobs, createBlobs } from './blobs/index.ts'
import { leafBlobs } from './blobs/leaf/index.ts'
import type { Docs } from './live/index.ts'
import { type PinCalls, pinCalls } from './pins/calls.ts'
import type { PinnedDocs } from './pins/local.ts'
import { RemotePinClient } from './pins/remote.ts'
import type { LeafLayers } from './routing/deps.ts'

export interface LeafTransfers {
  blobs: Blobs & { role: BlobsRole }
  userPins: UserPins
  pins: PinCalls
}

/** `docs` is a function because docs are made with `userPins`. */
export function leafTransfers(layers: LeafLayers, docs: () => Docs): LeafTransfers {
  const blobs = createBlobs(layers, leafBlobs)
  const userPins = new RemotePinClient(
    { ...layers, blobs },
    { ask: layers.gateways.ask, request: (...args) => layers.wire.request(...args) },
  )
  const pinnedDocs: PinnedDocs = {
    fetch: (...args) => docs().fetch(...args),
    send: (...args) => docs().send(...args),
    pinChanged: (key) => docs().pinChanged(key),
  }
  return { blobs, userPins, pins: pinCalls({ ...layers, blobs, docs: pinnedDocs }, userPins) }
}
