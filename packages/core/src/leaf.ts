import { HttpSource } from './access/leaf/http-source.ts'
import { checkStorage } from './access/leaf/storage-user.ts'
import { onDemand } from './base/on-demand.ts'
import { type CommonLayers, type Engine, startEngine } from './engine.ts'
import { createFiles } from './files/index.ts'
import type { LeafNetwork } from './leaf-network.ts'
import type { LeafTransfers } from './leaf-transfers.ts'
import type { Docs } from './live/index.ts'
import { docsCode, lateDocs } from './live/on-demand.ts'
import { loadAuthor } from './live/storage/author-key.ts'
import { loadTransport, type Platform } from './platform.ts'
import type { LeafLayers } from './routing/deps.ts'
import type { Settings } from './settings.ts'
import type { SpaceCalls } from './spaces/api.ts'
import { createSpaces } from './spaces/index.ts'
import { lateNetwork, lateTransfers } from './stand-ins.ts'

const transfersCode = onDemand('transfers', () => import('./leaf-transfers.ts'))
const networkCode = onDemand('connections', () => import('./leaf-network.ts'))

export type LeafEngine = Engine<CommonLayers & LeafLayers & { spaces: SpaceCalls }>

/** Composes and starts a leaf. In a page it leaves its network, transfers and docs for later, and has stand-ins for them. */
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

    /** In a page: what must be there to answer other peers, before any can ask. */
    const servers: (() => Promise<unknown>)[] = []
    async function loadNetwork() {
      const [{ leafNetwork }, transportLayer] = await Promise.all([
        networkCode(context),
        loadTransport(transport, context),
        ...servers.map((load) => load()),
      ])
      return leafNetwork.bind(undefined, { ...base, transportLayer, iceServers, author: author.signer })
    }
    const http = 'load' in transport ? new HttpSource(base, transport.fetch) : undefined
    const layers: LeafNetwork = http ? lateNetwork(base, own, http, loadNetwork) : (await loadNetwork())(own)

    const loadTransfers = async (): Promise<LeafTransfers> =>
      (await transfersCode(context)).leafTransfers(layers, () => docs)
    const { blobs, userPins, pins } = http
      ? lateTransfers(layers, loadTransfers, servers)
      : await loadTransfers()
    own(blobs)
    const makeUrl = platform.openUrls?.(context, settings.serviceWorker)
    const files = createFiles({ ...base, blobs, userPins, readPath: platform.readPath, makeUrl })
    const { calls: spaces, policyOf: spacePolicy } = createSpaces(context, () => ({ docs, files, pins }))
    const docsDeps = { ...layers, author, userPins, spacePolicy }
    const docs: Docs = own(
      http ? lateDocs(docsDeps, servers) : await (await docsCode(context)).createDocs(docsDeps),
    )
    return { ...layers, blobs, files, docs, spaces, pins }
  })
}
