import { leafAccess } from './access/leaf/index.ts'
import { checkStorage } from './access/leaf/storage-user.ts'
import { createBlobs } from './blobs/index.ts'
import { leafBlobs } from './blobs/leaf/index.ts'
import { type CommonLayers, type Engine, startEngine } from './engine.ts'
import { createFiles } from './files/index.ts'
import { createDocs } from './live/index.ts'
import { loadAuthor } from './live/storage/author-key.ts'
import { leafNat } from './nat/leaf/index.ts'
import { pinCalls } from './pins/calls.ts'
import { RemotePinClient } from './pins/remote.ts'
import type { Platform } from './platform.ts'
import type { LeafLayers } from './routing/deps.ts'
import { leafRouting } from './routing/leaf/index.ts'
import type { Settings } from './settings.ts'

export type LeafEngine = Engine<CommonLayers & LeafLayers>

/** Composes and starts a leaf. */
export function startLeafEngine(platform: Platform, settings: Settings): Promise<LeafEngine> {
  return startEngine(platform, settings, async (openBase, own) => {
    const iceServers = [...settings.iceServers]
    const base = await openBase({
      role: 'leaf',
      iceServers: () => iceServers,
      access: () => layers.access,
      explainStall: () => layers.gateways.offlineError(),
      resolver: (peerId, signal) => layers.nat.resolve(peerId, signal),
      dialCircuit: (address, signal) => layers.nat.dialCircuit(address, signal),
    })
    await checkStorage(base)
    const { signer } = await loadAuthor(base.context.crypto, base.cache.records, settings.author)
    const { access, gateways } = own(leafAccess({ ...base, author: signer }))
    const nat = own(leafNat({ ...base, access, gateways, iceServers }))
    const routing = own(leafRouting({ ...base, access, gateways, nat }))
    const layers: LeafLayers = { ...base, access, gateways, nat, routing }

    const blobs = own(createBlobs(layers, leafBlobs))
    const userPins = new RemotePinClient(
      { ...layers, blobs },
      { ask: gateways.ask, request: (...args) => base.wire.request(...args) },
    )
    const makeUrl = platform.openUrls?.(base.context, settings.serviceWorker)
    const files = createFiles({ ...base, blobs, userPins, readPath: platform.readPath, makeUrl })
    const docs = own(await createDocs({ ...layers, userPins }))
    return { ...base, ...layers, blobs, files, docs, pins: pinCalls({ ...layers, blobs, docs }, userPins) }
  })
}
