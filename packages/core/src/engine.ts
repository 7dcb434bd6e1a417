import type { Access } from './access/contract.ts'
import { createAccess, type GatewayAccess } from './access/index.ts'
import { sharedController } from './base/async/abort.ts'
import { Calls } from './base/async/calls.ts'
import { Teardown } from './base/async/teardown.ts'
import { BlockedKeys } from './base/blocked-keys.ts'
import type { Context } from './base/context.ts'
import { Emitter } from './base/emitter.ts'
import { type SeedmeshError, stopped } from './base/errors.ts'
import type { Key } from './base/keys.ts'
import { type Blobs, createBlobs, type GatewayBlobs } from './blobs/index.ts'
import type { Cache } from './cache/contract.ts'
import { openCache } from './cache/index.ts'
import { createDocs, type Docs, type DocsRole } from './docs/index.ts'
import { createFiles, type Files } from './files/index.ts'
import type { NatTraversal } from './nat/contract.ts'
import { createNatTraversal, type GatewayNat } from './nat/index.ts'
import { type PinCalls, pinCalls } from './pins/calls.ts'
import type { GatewayPins, PinsRole } from './pins/contract.ts'
import { RemotePinClient } from './pins/remote.ts'
import type { Platform } from './platform.ts'
import type { Pool } from './pool/contract.ts'
import { createNetwork, createPool, type Network } from './pool/index.ts'
import type { Routing } from './routing/contract.ts'
import { createRouting, type GatewayRouting } from './routing/index.ts'
import type { Settings } from './settings.ts'
import type { IceServer, TransportLayer } from './transport/contract.ts'
import type { Wire } from './wire/contract.ts'
import { createWire } from './wire/index.ts'

/** What makes a peer a gateway. Leaves never load this code, which keeps the browser bundle small. */
export interface GatewayRole {
  access: GatewayAccess
  routing: GatewayRouting
  nat: GatewayNat
  blobs: GatewayBlobs
  docs: DocsRole
  pins: PinsRole
}

/** The layers of one peer, wired together. */
export interface Engine {
  readonly context: Context
  readonly settings: Settings
  readonly errors: Emitter<{ error: { error: SeedmeshError; key?: Key } }>
  readonly cache: Cache
  readonly transportLayer: TransportLayer
  readonly pool: Pool
  readonly network: Network
  readonly wire: Wire
  readonly access: Access
  readonly routing: Routing
  readonly nat: NatTraversal
  readonly blobs: Blobs
  readonly files: Files
  readonly docs: Docs
  readonly pins: { calls: PinCalls; gateway: GatewayPins | undefined }
  /** Ends every call, and closes the connections and the store. It does not flush. */
  stop(): Promise<void>
}

/** Opens storage and starts every layer. It never waits for the network. */
export async function startEngine(
  platform: Platform,
  settings: Settings,
  gateway?: GatewayRole,
): Promise<Engine> {
  const { clock, crypto, log } = platform
  const stopping = sharedController()
  const calls = new Calls(clock)
  const errors: Engine['errors'] = new Emitter()
  // Each layer is stopped before those that it was built on, also when a later one fails to start.
  const teardown = new Teardown(log)
  const stop = async (): Promise<void> => {
    calls.stop()
    stopping.abort(stopped())
    await teardown.run()
  }

  // What goes wrong during start-up is kept until the app has had its turn to listen.
  let early: Parameters<Context['report']>[] | undefined = []
  const report: Context['report'] = (error, key) => {
    if (early) early.push([error, key])
    else if (!stopping.signal.aborted && !errors.emit('error', key ? { error, key } : { error })) {
      log.warn({ code: error.code, key }, error.message)
    }
  }
  const reportEarly = (): void => {
    const reports = early ?? []
    early = undefined
    for (const [error, key] of reports) report(error, key)
  }

  try {
    const store = await platform.openStore(settings.storage)
    const { budgetBytes } = settings
    const uploadSpaceBytes = gateway && (settings.uploadSpaceBytes ?? budgetBytes)
    const cache = await openCache({ store, budgetBytes, uploadSpaceBytes, clock, log })
    teardown.defer(() => cache.close())

    const iceServers: IceServer[] = [...settings.iceServers]
    const transportLayer = await platform.openTransport({
      settings,
      log,
      records: cache.records,
      iceServers: () => iceServers,
    })
    const context: Context = {
      id: transportLayer.peerId,
      role: gateway ? 'gateway' : 'leaf',
      clock,
      crypto,
      buffers: platform.buffers,
      log,
      calls,
      stopping: stopping.signal,
      report,
      blocked: new BlockedKeys(),
    }
    cache.on('error', ({ error }) => context.report(error))

    const pool = teardown.own(
      createPool({
        context,
        transportLayer,
        options: settings.pool,
        // Written in place: webpack 5.114's minifier drops a variable that holds this function.
        isGateway: (peerId): boolean => access.allows(peerId, 'gateway'),
      }),
    )
    const wire = createWire({ context, pool })
    // When one source of a blob is busy, its reader turns to another.
    const plainWire: Wire = {
      ...wire,
      request: (peerId, method, request, options) =>
        wire.request(peerId, method, request, { ...options, failIfBusy: true }),
    }
    const base = { context, settings, cache, pool, wire }
    const access: Access = teardown.own(createAccess({ ...base, gateway: gateway?.access }))
    calls.explainStall = () => access.offlineError()
    const admits = (peerId: string, signal: AbortSignal): Promise<boolean> =>
      access.admits(peerId, 'read', signal)
    const network = createNetwork({ context, pool, admits, allows: (id) => access.allows(id, 'read') })
    const nat = teardown.own(
      createNatTraversal({ ...base, access, transportLayer, iceServers, gateway: gateway?.nat }),
    )
    const routing = teardown.own(createRouting({ ...base, access, nat, gateway: gateway?.routing }))
    const blobs = teardown.own(
      createBlobs({ ...base, wire: plainWire, access, nat, routing, gateway: gateway?.blobs }),
    )
    const makeUrl = platform.openUrls?.(context, settings.serviceWorker)
    const belowPins = { ...base, access, nat, routing, blobs }
    const gatewayPins = gateway && teardown.own(await gateway.pins(belowPins))
    const remotePins = new RemotePinClient(
      belowPins,
      gatewayPins?.route ?? { ask: access.ask, request: (...args) => wire.request(...args) },
    )
    const pinRemotely = remotePins.pin
    const files = createFiles({ context, cache, blobs, pinRemotely, readPath: platform.readPath, makeUrl })
    const docs = teardown.own(
      await createDocs({
        ...base,
        access,
        nat,
        routing,
        pinRemotely,
        quota: gatewayPins?.docQuota,
        gateway: gateway?.docs,
      }),
    )
    const pins = { calls: pinCalls({ ...belowPins, docs }, remotePins), gateway: gatewayPins }

    await pool.start()
    for (const layer of [access, nat, routing.cluster, blobs, docs, gatewayPins]) layer?.start()
    if (platform.watchNetwork) teardown.defer(platform.watchNetwork(() => pool.wake()))
    teardown.defer(clock.after(0, reportEarly))
    return { ...base, errors, transportLayer, network, access, routing, nat, blobs, files, docs, pins, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
