// How a page starts before its network's code has loaded. The layers above routing are built on stand-ins, which
// behave as those of a leaf that is offline, and pass everything on once the real ones are there.
import type { Gateways, Quota } from './access/contract.ts'
import type { HttpSource } from './access/leaf/http-source.ts'
import { withOwnId } from './addresses/own-address.ts'
import { backoffMs } from './base/async/backoff.ts'
import { callSafely } from './base/callbacks.ts'
import type { Cancel } from './base/clock.ts'
import { SeedmeshError } from './base/errors.ts'
import { Late, type Meanwhile, standIn } from './base/stand-in.ts'
import type { Blobs } from './blobs/index.ts'
import { lateBlobs } from './blobs/on-demand.ts'
import { type Base, type Own, ownedParts } from './engine.ts'
import type { LeafNetwork } from './leaf-network.ts'
import type { LeafTransfers } from './leaf-transfers.ts'
import { checkHandler } from './pool/app/protocols.ts'
import { OVER_HTTP } from './wire/http-read.ts'

/** On a slow link the network's code would delay the app's first calls, so it waits for them, but no longer than this. */
const HOLD_MS = 1000
const POLL_MS = 20
const RETRY_BACKOFF = { initialDelayMs: 500, maxDelayMs: 30_000 }

/** `loadCode` resolves to what builds the real layers. They are loaded soon after the start, or by a call that needs them. */
export function lateNetwork(
  { context, settings, cache }: Base,
  own: Own,
  http: HttpSource,
  loadCode: () => Promise<(own: Own) => LeafNetwork>,
): LeafNetwork {
  const { clock, calls, stopping } = context
  const parts = ownedParts(context.log)
  let cancelTimer: Cancel | undefined
  let failure: SeedmeshError | undefined
  let failures = 0

  const late = new Late<LeafNetwork>(async (built) => {
    cancelTimer?.()
    const build = await loadCode().catch((error) => {
      stopping.throwIfAborted()
      failure = error
      if (++failures === 1) context.report(error)
      cancelTimer = clock.after(backoffMs(RETRY_BACKOFF, failures), load)
      throw error
    })
    stopping.throwIfAborted()
    const layers = build(parts.own)
    layers.gateways.on('joined', () => http.retire())
    built(layers)
    await layers.pool.start()
    stopping.throwIfAborted()
    parts.start()
  })
  const load = (): void => void late.load().catch(() => {})
  own({
    start() {
      const untilMs = clock.elapsedMs() + HOLD_MS
      cancelTimer = clock.after(0, function poll() {
        const isReading = http.isInUse && !(calls.isIdle && http.isIdle)
        if (isReading && clock.elapsedMs() < untilMs) cancelTimer = clock.after(POLL_MS, poll)
        else load()
      })
    },
    stop() {
      cancelTimer?.()
      return parts.stop()
    },
  })

  const layer = <Name extends keyof LeafNetwork>(name: Name, meanwhile: Meanwhile<LeafNetwork[Name]>) =>
    standIn(context, late, (layers) => layers[name], meanwhile)
  const notYet = (): never => {
    throw new SeedmeshError('OFFLINE', 'No gateway is connected.', { cause: failure })
  }
  const none = (): never[] => []
  const nothing = (): undefined => undefined

  const gateways: Gateways = layer('gateways', {
    on: 'queued',
    joined: none,
    statuses: () =>
      settings.gateways.map((address) => ({ address, peerId: undefined, joined: false, error: failure })),
    whenJoined: 'waits',
    async ask(request, options) {
      if (options.once) notYet()
      await gateways.whenJoined(options.signal)
      return gateways.ask(request, options)
    },
    offlineError: () =>
      settings.gateways.length === 0
        ? undefined
        : (failure ?? new SeedmeshError('OFFLINE', 'No gateway could be reached yet.')),
  })

  const access = layer('access', {
    allows: () => false,
    admits: 'waits',
    guard: notYet,
    quota(limits) {
      let quota: Quota | undefined
      late.whenBuilt((layers) => {
        quota = layers.access.quota(limits)
      })
      return { take: (...args) => (quota ?? notYet()).take(...args) }
    },
  })

  const zero = () => ({ sent: 0, received: 0 })
  const pool = layer('pool', {
    on: 'queued',
    handle: 'queued',
    protect: 'queued',
    addAddresses: 'queued',
    connect: 'waits',
    dial: 'waits',
    disconnect: 'waits',
    keepConnected: notYet,
    pick: nothing,
    connections: none,
    traffic: () => ({ gateway: zero(), direct: zero(), relayed: zero() }),
    wake: () => failure && load(),
    start: async () => {},
    stop: async () => {},
  })

  const added = new Set<string>()
  late.whenBuilt(({ nat }) => {
    for (const address of added)
      callSafely(nat.addresses.add, [address], (error) => context.report(error as SeedmeshError))
  })
  const addresses = standIn(context, late, ({ nat }) => nat.addresses, {
    list: () => [...added],
    add: (address) => void added.add(withOwnId(String(address).trim(), context.id)),
    remove: (address) => added.delete(withOwnId(String(address).trim(), context.id)),
    observed: none,
  })

  const routing = layer('routing', {
    on: 'queued',
    holders: 'waits',
    announced: async () => {},
    stop: nothing,
  })
  const handled = new Set<string>()

  return {
    context,
    settings,
    cache,
    http,
    gateways,
    access: {
      ...access,
      allows: (peerId, permission) => peerId === OVER_HTTP || access.allows(peerId, permission),
    },
    wire: layer('wire', {
      on: 'queued',
      serve: 'queued',
      request: 'waits',
      hurry: nothing,
      idle: async () => {},
    }),
    pool: {
      ...pool,
      traffic() {
        const { gateway, ...others } = pool.traffic()
        const { sent, received } = http.traffic
        return { gateway: { sent: gateway.sent + sent, received: gateway.received + received }, ...others }
      },
    },
    nat: layer('nat', {
      on: 'queued',
      addresses,
      canGoDirect: settings.direct,
      diagnose: 'waits',
      connectDirectly: 'waits',
      resolve: 'waits',
      dialCircuit: 'waits',
      stop: nothing,
    }),
    routing: {
      ...routing,
      // A read that began over HTTP looks for holders before there is a gateway to ask.
      async holders(key, signal) {
        if (http.isInUse) await gateways.whenJoined(signal).catch(nothing)
        return routing.holders(key, signal)
      },
    },
    network: layer('network', {
      dial: 'call',
      openStream: 'call',
      disconnect: 'call',
      connections: none,
      connectionsByPeer: () => new Map(),
      connection: nothing,
      handle(protocol, fn) {
        checkHandler(protocol, fn, handled)
        handled.add(protocol)
        const cancel = late.whenBuilt(({ network }) => network.handle(protocol, fn))
        return () => {
          handled.delete(protocol)
          cancel()
        }
      },
    }),
  }
}

/** Adds to `servers` what loads them, so that this leaf seeds and sends from when it connects. */
export function lateTransfers(
  layers: LeafNetwork,
  load: () => Promise<LeafTransfers>,
  servers: (() => Promise<unknown>)[],
): Omit<LeafTransfers, 'blobs'> & { blobs: Blobs } {
  const { context } = layers
  const late = new Late<LeafTransfers>(async (built) => {
    const transfers = await load()
    transfers.blobs.start()
    built(transfers)
  })
  servers.push(() => late.load())
  return {
    blobs: lateBlobs(layers, late),
    userPins: standIn(context, late, (it) => it.userPins, { pin: 'waits', drafting: 'waits' }),
    pins: standIn(context, late, (it) => it.pins, {
      pin: 'call',
      unpin: 'call',
      forget: 'call',
      remotePins: 'call',
    }),
  }
}
