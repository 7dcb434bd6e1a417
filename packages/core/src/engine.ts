// What a leaf and a gateway share: the layers from the cache up to the wire, and how a peer starts and stops.
// leaf.ts and gateway.ts each build the rest on that.

import type { Access, Gateways } from './access/contract.ts'
import { sharedController } from './base/async/abort.ts'
import { Calls } from './base/async/calls.ts'
import { Teardown } from './base/async/teardown.ts'
import { BlockedKeys } from './base/blocked-keys.ts'
import type { Context } from './base/context.ts'
import { Emitter } from './base/emitter.ts'
import { type SeedmeshError, stopped } from './base/errors.ts'
import type { Key } from './base/keys.ts'
import type { Blobs } from './blobs/index.ts'
import { openCache } from './cache/index.ts'
import type { CacheInit } from './cache/seeding-cache.ts'
import type { Files } from './files/index.ts'
import type { Docs } from './live/index.ts'
import type { NatTraversal } from './nat/contract.ts'
import type { NatDeps } from './nat/deps.ts'
import type { PinCalls } from './pins/calls.ts'
import type { GatewayPins } from './pins/contract.ts'
import type { Platform, TransportInit } from './platform.ts'
import { createNetwork, createPool, type Network } from './pool/index.ts'
import type { PoolDeps } from './pool/pool.ts'
import type { Settings } from './settings.ts'
import { createWire } from './wire/index.ts'

/** The lower layers. */
export interface Base extends Omit<NatDeps, 'access'> {
  readonly network: Network
}

/**
 * How a role sets the lower layers up. Its functions are what those ask of the layers above them, so none is called
 * before the pool starts.
 */
export interface BaseOptions
  extends Pick<TransportInit, 'iceServers' | 'dialCircuit'>,
    Pick<PoolDeps, 'resolver'> {
  role: Context['role']
  uploadSpaceBytes?: number
  onCacheLoaded?: CacheInit['onLoaded']
  access(): Access
  explainStall?(): SeedmeshError | undefined
}

/** The layers that both roles have. */
export interface CommonLayers extends Base {
  readonly access: Access
  /** On a leaf. */
  readonly gateways?: Gateways
  readonly nat: NatTraversal
  readonly blobs: Blobs
  readonly files: Files
  readonly docs: Docs
  readonly pins: PinCalls
  /** On a gateway. */
  readonly gatewayPins?: GatewayPins
}

/** The layers of one peer, running. */
export type Engine<Composed extends CommonLayers = CommonLayers> = Composed & {
  readonly errors: Emitter<{ error: { error: SeedmeshError; key?: Key } }>
  /** Ends every call, and closes the connections and the store. It does not flush. */
  stop(): Promise<void>
}

/** Has a layer started after those before it, and stopped before them, also when a later one fails to open. */
export type Own = <Layer extends { start?(): void; stop?(): void | Promise<void> }>(layer: Layer) => Layer

/** Has `compose` build the layers, and starts them. It never waits for the network. */
export async function startEngine<Composed extends CommonLayers>(
  platform: Platform,
  settings: Settings,
  compose: (openBase: (options: BaseOptions) => Promise<Base>, own: Own) => Promise<Composed>,
): Promise<Engine<Composed>> {
  const { clock, crypto, buffers, log } = platform
  const stopping = sharedController()
  const errors: Engine['errors'] = new Emitter()
  const teardown = new Teardown(log)
  const starts: (() => void)[] = []
  let calls: Calls | undefined
  const own: Own = (layer) => {
    starts.push(() => layer.start?.())
    teardown.defer(() => layer.stop?.())
    return layer
  }
  const stop = async (): Promise<void> => {
    calls?.stop()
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

  async function openBase(options: BaseOptions): Promise<Base> {
    const { role, access, uploadSpaceBytes, iceServers, dialCircuit, resolver } = options
    const store = await platform.openStore(settings.storage)
    const cache = await openCache({
      store,
      budgetBytes: settings.budgetBytes,
      uploadSpaceBytes,
      clock,
      log,
      onLoaded: options.onCacheLoaded,
    })
    teardown.defer(() => cache.close())
    cache.on('error', ({ error }) => report(error))
    const transportLayer = await platform.openTransport({
      settings,
      log,
      records: cache.records,
      iceServers,
      dialCircuit,
    })
    calls = new Calls(clock, options.explainStall)
    const context: Context = {
      id: transportLayer.peerId,
      role,
      clock,
      crypto,
      buffers,
      log,
      calls,
      stopping: stopping.signal,
      report,
      blocked: new BlockedKeys(),
    }
    const pool = teardown.own(
      createPool({
        context,
        transportLayer,
        options: settings.pool,
        resolver,
        isGateway: (peerId) => access().allows(peerId, 'gateway'),
      }),
    )
    const wire = createWire({ context, pool, guard: (...request) => access().guard(...request) })
    const network = createNetwork({
      context,
      pool,
      admits: (peerId, signal) => access().admits(peerId, 'read', signal),
      allows: (peerId) => access().allows(peerId, 'read'),
    })
    return { context, settings, cache, transportLayer, pool, wire, network }
  }

  try {
    const layers = await compose(openBase, own)
    await layers.pool.start()
    for (const start of starts) start()
    if (platform.watchNetwork) teardown.defer(platform.watchNetwork(() => layers.pool.wake()))
    teardown.defer(clock.after(0, reportEarly))
    return { ...layers, errors, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
