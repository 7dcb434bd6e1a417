// Only Node imports this file, so a page's bundle has none of the layers' gateway/ folders.

import type { GatewayLimits, gatewayAccess } from './access/gateway/index.ts'
import { ACCOUNT_ROWS, ACCOUNT_RULES, GatewayAccounts } from './accounts/gateway/index.ts'
import type { Bucket } from './archive/contract.ts'
import { openArchive } from './archive/index.ts'
import { createMemoryBucket } from './archive/memory-bucket.ts'
import type { PickRecord } from './archive/table.ts'
import { isDoc } from './base/keys.ts'
import type { PutPins } from './base/pinning.ts'
import { type GatewayBlobs, gatewayBlobs } from './blobs/gateway/index.ts'
import { type Blobs, createBlobs } from './blobs/index.ts'
import { ArchivedCache } from './cache/gateway/archived-cache.ts'
import { type CommonLayers, type Engine, startEngine } from './engine.ts'
import { createFiles } from './files/index.ts'
import { createLinks } from './links.ts'
import { docReplica } from './live/gateway/handlers.ts'
import { gatewayDocs } from './live/gateway/index.ts'
import { createDocs } from './live/index.ts'
import { loadAuthor } from './live/storage/author-key.ts'
import type { gatewayNat } from './nat/gateway/index.ts'
import { pinCalls } from './pins/calls.ts'
import type { GatewayPins, PinLimits, Unadopted } from './pins/contract.ts'
import { gatewayPins } from './pins/gateway/index.ts'
import { PIN_RULES } from './pins/gateway/records/record.ts'
import { protectUnadopted } from './pins/gateway/upgrade.ts'
import { RemotePinClient } from './pins/remote.ts'
import { loadTransport, type Platform } from './platform.ts'
import type { Replicable } from './routing/contract.ts'
import type { GatewayLayers } from './routing/deps.ts'
import { type ClusterOptions, createCluster } from './routing/gateway/cluster/index.ts'
import { PeerTable } from './routing/gateway/dht/peer-table.ts'
import { serveLeaves } from './routing/gateway/holders/serve-leaves.ts'
import { ERASED, ERASURE_RULES, ErasureRecords } from './routing/gateway/records/erasures.ts'
import { newerRow } from './routing/gateway/records/store.ts'
import type { Settings } from './settings.ts'
import { type GatewaySpaces, gatewaySpaces } from './spaces/gateway/index.ts'
import { MEMBERSHIP_RULES, MEMBERSHIPS } from './spaces/gateway/memberships.ts'

/** `access` and `nat` have checked their options already, so that a bad one fails before a port is bound. */
export interface GatewayParts {
  access: ReturnType<typeof gatewayAccess>
  nat: ReturnType<typeof gatewayNat>
  /** Without it the gateway stands alone. */
  cluster?: ClusterOptions | undefined
  /** Where the archive is. By default, in memory. */
  bucket?: Bucket | undefined
  limits?: GatewayLimits | undefined
  pins?: Partial<PinLimits> | undefined
}

export type GatewayEngine = Engine<
  CommonLayers &
    Omit<GatewayLayers, 'nat'> & {
      blobs: Blobs & { role: GatewayBlobs }
      gatewayPins: GatewayPins
    }
>

/** Chooses between the values that two gateways gave one row of a shared bucket at once. */
const pickRecord: PickRecord = (name, a, b) => {
  if (name.startsWith(MEMBERSHIPS)) return newerRow(MEMBERSHIP_RULES, a, b)
  if (name.startsWith(ACCOUNT_ROWS)) return newerRow(ACCOUNT_RULES, a, b)
  return name.startsWith(ERASED) ? newerRow(ERASURE_RULES, a, b) : newerRow(PIN_RULES, a, b)
}

/** Composes and starts a gateway. */
export function startGatewayEngine(
  platform: Platform,
  settings: Settings,
  parts: GatewayParts,
): Promise<GatewayEngine> {
  return startEngine(platform, settings, async (openBase, own) => {
    let unadopted: Unadopted | undefined
    const { transport, ...stored } = await openBase({
      role: 'gateway',
      uploadSpaceBytes: settings.uploadSpaceBytes ?? settings.budgetBytes,
      async onCacheLoaded(cache) {
        unadopted = await protectUnadopted(cache)
      },
      iceServers: () => [...settings.iceServers],
    })
    const opened = createLinks(stored, own, {
      transportLayer: await loadTransport(transport, stored.context),
      access: () => layers.access,
      resolver: async (peerId) => peers.addressesOf(peerId),
    })
    // After the store, whose lock also keeps others out of an archive in the data directory.
    const { clock, crypto, buffers } = platform
    const archive = await openArchive({
      bucket: parts.bucket ?? createMemoryBucket(),
      clock,
      crypto,
      buffers,
      pickRecord,
    })
    own({ stop: () => archive.close() })
    const cache: ArchivedCache = new ArchivedCache(opened.cache, archive, (key) => cluster.isKeeper(key))
    await cache.open(platform.log)
    const base = { ...opened, cache }
    const peers: PeerTable = new PeerTable(base.context, parts.cluster?.addresses ?? [])
    const cluster = own(
      createCluster(
        {
          ...base,
          archive,
          erasures: () => erasures,
          replicable: (key) => (isDoc(key) ? docReplicable : blobReplicable),
        },
        peers,
        parts.cluster,
      ),
    )
    const erasures: ErasureRecords = own(
      new ErasureRecords({ ...base, archive, cluster, isPinned: (...pin) => ownPins.isPinned(...pin) }),
    )
    await erasures.load()
    const layers: GatewayLayers = {
      ...base,
      archive,
      cluster,
      erasures,
      access: own(parts.access({ ...base, cluster })),
    }
    const nat = parts.nat({ ...base, ...layers })
    serveLeaves({ ...layers, cluster })

    const accounts = own(new GatewayAccounts(layers))
    await accounts.load()

    // Pins read a folder's index as a blob, and the upload of a blob ends in a pin.
    const putPins: PutPins = {
      async admit(peerId, pin, blob, signal) {
        if (pin.space && blob.key) await spaces.checkPut(peerId, pin, blob.key, signal)
        return ownPins.putPins.admit(peerId, pin, blob, signal)
      },
      async pin(peerId, pin, blob, signal) {
        await erasures.lift(blob.key)
        return ownPins.putPins.pin(peerId, pin, blob, signal)
      },
    }
    const blobs = own(createBlobs(layers, (blobParts) => gatewayBlobs(blobParts, putPins)))
    const blobReplicable: Replicable = own(blobs.role).replicable
    const { id: author } = await loadAuthor(base.context.crypto, base.cache.records, settings.author)
    const ownPins: Awaited<ReturnType<typeof gatewayPins>> = own(
      await gatewayPins({ ...layers, blobs, author, unadopted, accounts }, parts.pins),
    )
    const userPins = new RemotePinClient({ ...layers, blobs }, ownPins.route)
    const files = createFiles({
      ...base,
      blobs,
      userPins,
      readPath: platform.readPath,
      makeUrl: undefined,
    })
    const role = gatewayDocs(layers, ownPins.docPins, parts.limits)
    const spaces: GatewaySpaces = own(await gatewaySpaces(layers, ownPins, role))
    const docs = own(await createDocs({ ...layers, userPins, gateway: spaces.role }))
    const docReplicable: Replicable = docReplica(layers, docs.registry)
    const pins = pinCalls({ ...layers, blobs, docs }, userPins)
    return { ...base, ...layers, nat, blobs, files, docs, pins, gatewayPins: ownPins }
  })
}
