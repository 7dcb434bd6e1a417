import { HttpSource } from './access/leaf/http-source.ts'
import { checkStorage } from './access/leaf/storage-user.ts'
import { onDemand } from './base/on-demand.ts'
import { createBlobs } from './blobs/index.ts'
import { leafBlobs } from './blobs/leaf/index.ts'
import { type CommonLayers, type Engine, startEngine } from './engine.ts'
import { createFiles } from './files/index.ts'
import type { LeafNetwork } from './leaf-network.ts'
import type { Docs } from './live/index.ts'
import { docsCode, type LateDocs, lateDocs } from './live/on-demand.ts'
import { loadAuthor } from './live/storage/author-key.ts'
import { type PinCalls, pinCalls } from './pins/calls.ts'
import { RemotePinClient } from './pins/remote.ts'
import { loadTransport, type Platform } from './platform.ts'
import type { LeafLayers } from './routing/deps.ts'
import type { Settings } from './settings.ts'
import type { SpaceCalls } from './spaces/api.ts'
import { createSpaces } from './spaces/index.ts'
import { lateNetwork } from './stand-ins.ts'

const networkCode = onDemand('connections', () => import('./leaf-network.ts'))

export type LeafEngine = Engine<CommonLayers & LeafLayers & { spaces: SpaceCalls }>

/** Composes and starts a leaf. In a page it leaves its network and its docs for later, and has stand-ins for them. */
export function startLeafEngine(platform: Platform, settings: Settings): Promise<LeafEngine> {
  return startEngine(platform, settings, async (openBase, own) => {
    const iceServers = [...settings.iceServers]
    const { transport, ...base } = await openBase({
      role: 'leaf',
      iceServers: () => iceServers,
      explainStall: () => layers.gateways.offlineError(),
      dialCircuit: (address, signal) => layers.nat.dialCircuit(address, signal),
    })
    const { context, cache } = base
    await checkStorage(base)
    const author = await loadAuthor(context.crypto, cache.records, settings.author)

    let late: LateDocs | undefined
    async function loadNetwork() {
      const [{ leafNetwork }, transportLayer] = await Promise.all([
        networkCode(context),
        loadTransport(transport, context),
        late?.loadForStored(),
      ])
      return leafNetwork.bind(undefined, { ...base, transportLayer, iceServers, author: author.signer })
    }
    const http = 'load' in transport ? new HttpSource(base, transport.fetch) : undefined
    const layers: LeafNetwork = http ? lateNetwork(base, own, http, loadNetwork) : (await loadNetwork())(own)

    const blobs = own(createBlobs(layers, leafBlobs))
    const userPins = new RemotePinClient(
      { ...layers, blobs },
      { ask: layers.gateways.ask, request: (...args) => layers.wire.request(...args) },
    )
    const makeUrl = platform.openUrls?.(context, settings.serviceWorker)
    const files = createFiles({ ...base, blobs, userPins, readPath: platform.readPath, makeUrl })
    const { calls: spaces, policyOf: spacePolicy } = createSpaces(context, () => ({ docs, files, pins }))
    const docsDeps = { ...layers, userPins, spacePolicy }
    if (http) late = lateDocs(docsDeps, author, http)
    const docs: Docs = own(late?.docs ?? (await (await docsCode(context)).createDocs(docsDeps)))
    const pins: PinCalls = pinCalls({ ...layers, blobs, docs }, userPins)
    return { ...layers, blobs, files, docs, spaces, pins }
  })
}
