// What a leaf and a gateway share: the cache, the context, and how a peer starts and stops.
// leaf.ts and gateway.ts each build the rest on that.

import type { Access, Gateways } from './access/contract.ts'
import type { HttpSource } from './access/leaf/http-source.ts'
import { crowdedController } from './base/async/abort.ts'
import { Calls } from './base/async/calls.ts'
import { Teardown } from './base/async/teardown.ts'
import { BlockedKeys } from './base/blocked-keys.ts'
import type { Context, Log } from './base/context.ts'
import { Emitter } from './base/emitter.ts'
import { type SeedmeshError, stopped } from './base/errors.ts'
import type { Key } from './base/keys.ts'
import type { Blobs } from './blobs/index.ts'
import type { Cache } from './cache/contract.ts'
import { openCache } from './cache/index.ts'
import type { CacheInit } from './cache/seeding-cache.ts'
import type { Files } from './files/index.ts'
import type { Docs } from './live/index.ts'
import type { NatTraversal } from './nat/contract.ts'
import type { PinCalls } from './pins/calls.ts'
import type { GatewayPins } from './pins/contract.ts'
import type { LateTransport, Platform, TransportInit } from './platform.ts'
import type { Network } from './pool/api.ts'
import type { Pool } from './pool/contract.ts'
import type { Settings } from './settings.ts'
import type { TransportLayer } from './transport/contract.ts'
import type { Wire } from './wire/contract.ts'

/** What a peer has before any network. */
export interface Base {
  readonly context: Context
  readonly settings: Settings
  readonly cache: Cache
}

/** How a role sets that up. Its functions ask the layers above, so none is called before those are built. */
export interface BaseOptions extends Pick<TransportInit, 'iceServers' | 'dialCircuit'> {
  role: Context['role']
  uploadSpaceBytes?: number
  onCacheLoaded?: CacheInit['onLoaded']
  explainStall?(): SeedmeshError | undefined
}

type OpenBase = (options: BaseOptions) => Promise<Base & { transport: TransportLayer | LateTransport }>

/** The layers that both roles have. */
export interface CommonLayers extends Base {
  readonly pool: Pool
  readonly wire: Wire
  readonly network: Network
  readonly access: Access
  /** On a leaf. */
  readonly gateways?: Gateways
  /** In a page. */
  readonly http?: HttpSource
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

/** Layers that start and stop together. */
export function ownedParts(log: Log): { own: Own; start(): void; stop(): Promise<void> } {
  const teardown = new Teardown(log)
  const starts: (() => void)[] = []
  return {
    own(layer) {
      starts.push(() => layer.start?.())
      teardown.defer(() => layer.stop?.())
      return layer
    },
    start() {
      for (const start of starts) start()
    },
    stop: () => teardown.run(),
  }
}

/** Has `compose` build the layers, and starts them. It never waits for the network. */
export async function startEngine<Composed extends CommonLayers>(
  platform: Platform,
  settings: Settings,
  compose: (openBase: OpenBase, own: Own) => Promise<Composed>,
): Promise<Engine<Composed>> {
  const { clock, crypto, buffers, log } = platform
  const stopping = crowdedController()
  const errors: Engine['errors'] = new Emitter()
  const parts = ownedParts(log)
  const defer = (stop: () => void | Promise<void>): unknown => parts.own({ stop })
  let calls: Calls | undefined
  const stop = async (): Promise<void> => {
    calls?.stop()
    stopping.abort(stopped())
    await parts.stop()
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

  const openBase: OpenBase = async (options) => {
    const { role, uploadSpaceBytes, iceServers, dialCircuit } = options
    const store = await platform.openStore(settings.storage)
    const cache = await openCache({
      store,
      budgetBytes: settings.budgetBytes,
      uploadSpaceBytes,
      clock,
      log,
      onLoaded: options.onCacheLoaded,
    })
    defer(() => cache.close())
    cache.on('error', ({ error }) => report(error))
    const transport = await platform.openTransport({
      settings,
      log,
      records: cache.records,
      iceServers,
      dialCircuit,
    })
    calls = new Calls(clock, options.explainStall)
    const context: Context = {
      id: transport.peerId,
      role,
      clock,
      crypto,
      buffers,
      log,
      calls,
      stopping: stopping.signal,
      report,
      blocked: new BlockedKeys(),
      refreshScript: platform.refreshScript,
    }
    return { context, settings, cache, transport }
  }

  try {
    const layers = await compose(openBase, parts.own)
    await layers.pool.start()
    parts.start()
    if (platform.watchNetwork) defer(platform.watchNetwork(() => layers.pool.wake()))
    defer(clock.after(0, reportEarly))
    return { ...layers, errors, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
