import { peerIdIn, withoutPeerId, withPeerId } from '../addresses/multiaddr.ts'
import type { Cancel } from '../base/clock.ts'
import type { Context } from '../base/context.ts'
import { Emitter } from '../base/emitter.ts'
import { invalidArgument, SeedmeshError, stopped } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { ByteStream, HandleOptions, RawConnection, TransportLayer } from '../transport/contract.ts'
import { CONTROL_PROTOCOL, hasPool } from './connection/control-stream.ts'
import { ManagedConnection, OFFER_TIMEOUT_MS } from './connection/managed-connection.ts'
import type {
  DialOptions,
  PersistentPeer,
  Pool,
  PoolEvents,
  PooledConnection,
  StreamOptions,
} from './contract.ts'
import { AddressBook } from './dial/address-book.ts'
import { closedAtOnce, dialSelf, refusedAtLimit } from './dial/errors.ts'
import { Reconnector } from './dial/reconnector.ts'
import { DEFAULT_LIMITS, type PoolSettings } from './options.ts'
import { PeerDriver, type PoolContext } from './peer/driver.ts'
import { TrafficStats } from './traffic.ts'

// Bounds the inbound connections that are not yet offered, or were refused. Each lasts seconds at most.
const MAX_PENDING_INBOUND = 1024
// A Seedmesh peer offers its connection at once. One that has not by then is asked whether it is foreign.
const ASK_AFTER_MS = 2000

export interface PoolDeps {
  context: Context
  transportLayer: TransportLayer
  options: PoolSettings
  isGateway(peerId: PeerId): boolean
  /** Finds more addresses for a peer that `connect` cannot reach. They are added to the address book. */
  resolver?: PoolContext['resolver']
}

export function createPool(deps: PoolDeps): Pool {
  return new ConnectionPool(deps)
}

/** Routes each connection and call to its peer's driver, and holds the state that all peers share. */
class ConnectionPool implements Pool {
  readonly #transportLayer: TransportLayer
  readonly #context: { -readonly [Name in keyof PoolContext]: PoolContext[Name] }
  /** By peer id, or by the addresses for a dial whose addresses have no peer id. */
  readonly #drivers = new Map<string, PeerDriver>()
  /** Every outbound or offered connection, until its transport has closed. */
  readonly #managed = new Map<RawConnection, ManagedConnection>()
  readonly #unoffered = new Map<RawConnection, Cancel>()
  readonly #dialledAt = new WeakMap<ManagedConnection, string>()
  readonly #protections = new Map<PeerId, number>()
  readonly #reconnectors = new Set<Reconnector>()
  readonly #traffic: TrafficStats
  readonly #maxInbound: number
  #lastRefusedBy: PeerId | undefined
  #inboundCount = 0
  #nextSerial = 1
  #phase: 'new' | 'running' | 'stopped' = 'new'
  #stopping: Promise<void> | undefined

  constructor({ context, transportLayer, options, isGateway, resolver }: PoolDeps) {
    const limits = DEFAULT_LIMITS[context.role]
    const isPersistent = (peerId: PeerId): boolean =>
      [...this.#reconnectors].some((it) => it.peerId === peerId)
    this.#transportLayer = transportLayer
    this.#maxInbound = options.maxInbound ?? limits.inbound
    this.#traffic = new TrafficStats((peerId) => isPersistent(peerId) || isGateway(peerId))
    this.#context = {
      id: context.id,
      clock: context.clock,
      options,
      transportLayer,
      book: new AddressBook(),
      resolver,
      events: new Emitter(),
      capacity: { inbound: this.#maxInbound, outbound: options.maxOutbound ?? limits.outbound },
      transferring: new Set(),
      isProtected: (peerId) => this.#protections.has(peerId) || isPersistent(peerId),
      isConnected: (peerId) => this.connections(peerId).length > 0,
      adopt: (raw, address, timeoutMs) => this.#adopt(raw, address, timeoutMs),
      closing: (connection) => this.#traffic.close(connection),
      forget: (key, driver) => {
        if (this.#drivers.get(key) === driver) this.#drivers.delete(key)
      },
    }
    this.on('peer:connect', ({ peerId }) => {
      for (const reconnector of this.#reconnectors) reconnector.peerConnected(peerId)
    })
    this.on('peer:disconnect', ({ peerId, reason }) => {
      this.#lastRefusedBy = reason === 'limit' ? peerId : undefined
      for (const reconnector of this.#reconnectors) reconnector.peerDisconnected(peerId, reason)
    })
    transportLayer.onConnection((raw) => this.#onConnection(raw))
    transportLayer.handle(CONTROL_PROTOCOL, (stream, raw) => this.#onOffer(raw, stream))
  }

  on<Name extends keyof PoolEvents>(name: Name, fn: (event: PoolEvents[Name]) => void): Cancel {
    return this.#context.events.on(name, fn)
  }

  async connect(peerId: PeerId, options: DialOptions = {}): Promise<PooledConnection[]> {
    return this.#openOrThrow(await this.#request(peerId, undefined, options))
  }

  async dial(addresses: readonly string[], options: DialOptions = {}): Promise<PooledConnection[]> {
    return this.#openOrThrow(await this.#dial(addresses, options))
  }

  keepConnected(addresses: readonly string[], onChange: () => void): PersistentPeer {
    const reconnector: Reconnector = new Reconnector({
      clock: this.#context.clock,
      retry: this.#context.options.retry,
      dial: async (signal) => {
        const peerId = await this.#dial(addresses, { signal, once: true })
        this.#openOrThrow(peerId)
        return peerId
      },
      isConnected: this.#context.isConnected,
      onChange,
      onRelease: () => {
        // Classify its connections as gateway traffic now, while the peer still counts as a gateway.
        if (reconnector.peerId) this.#traffic.totals(this.connections(reconnector.peerId))
        this.#reconnectors.delete(reconnector)
      },
    })
    if (this.#phase !== 'stopped') this.#reconnectors.add(reconnector)
    if (this.#phase === 'running') reconnector.start()
    return reconnector
  }

  protect(peerId: PeerId): Cancel {
    let active = true
    this.#protections.set(peerId, (this.#protections.get(peerId) ?? 0) + 1)
    return () => {
      if (!active) return
      active = false
      const left = (this.#protections.get(peerId) as number) - 1
      if (left > 0) this.#protections.set(peerId, left)
      else this.#protections.delete(peerId)
    }
  }

  addAddresses(peerId: PeerId, addresses: readonly string[]): void {
    for (const address of addresses) this.#context.book.add(peerId, address)
  }

  pick(peerId: PeerId, bulk = false): PooledConnection | undefined {
    return this.#drivers.get(peerId)?.pick(bulk)
  }

  connections(peerId?: PeerId): ManagedConnection[] {
    if (peerId !== undefined) return this.#drivers.get(peerId)?.usable ?? []
    return [...this.#drivers.values()].flatMap((driver) => driver.usable)
  }

  async disconnect(peerId: PeerId): Promise<void> {
    const message = `The dial to ${peerId} was called off by disconnect().`
    await this.#drivers.get(peerId)?.disconnect(new SeedmeshError('DIAL_FAILED', message, { failures: [] }))
  }

  handle(
    protocol: string,
    fn: (stream: ByteStream, connection: PooledConnection) => void,
    options?: StreamOptions & HandleOptions,
  ): Cancel {
    const serve = (stream: ByteStream, raw: RawConnection): void => {
      // A Seedmesh peer opens no stream of libp2p's or of the app's before its offer is accepted.
      if (!protocol.startsWith('/seedmesh/')) this.#takeInbound(raw)
      const connection = this.#managed.get(raw)
      if (connection) connection.serve(stream, () => fn(connection.meter(stream, options), connection))
      else stream.abort(new Error('The connection has not been offered.'))
    }
    return this.#transportLayer.handle(protocol, serve, options)
  }

  wake(): void {
    for (const driver of [...this.#drivers.values()]) driver.send({ kind: 'wake' })
    for (const reconnector of this.#reconnectors) reconnector.wake()
  }

  traffic(): ReturnType<Pool['traffic']> {
    return this.#traffic.totals([...this.#drivers.values()].flatMap((driver) => driver.open))
  }

  async start(): Promise<void> {
    await this.#transportLayer.start()
    if (this.#phase !== 'new') return
    this.#phase = 'running'
    for (const reconnector of this.#reconnectors) reconnector.start()
  }

  stop(): Promise<void> {
    this.#phase = 'stopped'
    this.#stopping ??= this.#shutDown()
    return this.#stopping
  }

  async #shutDown(): Promise<void> {
    for (const reconnector of this.#reconnectors) reconnector.release()
    for (const raw of this.#unoffered.keys()) raw.abort(stopped())
    for (const cancel of this.#unoffered.values()) cancel()
    const closed = [...this.#drivers.values()].map((driver) => driver.disconnect(stopped()))
    for (const connection of this.#managed.values()) if (connection.phase === 'closed') connection.closeRaw()
    await Promise.all(closed)
    await this.#transportLayer.stop()
  }

  async #dial(addresses: readonly string[], options: DialOptions): Promise<PeerId> {
    const named = new Set(addresses.flatMap((address) => peerIdIn(address) ?? []))
    if (addresses.length === 0)
      throw new SeedmeshError('NO_ADDRESS', 'The list of addresses to dial is empty.')
    if (named.size > 1)
      throw invalidArgument('These addresses name different peers. Dial each peer by itself.')
    let [peerId] = named
    if (peerId === undefined) {
      if (this.#transportLayer.listenAddresses().some((it) => addresses.includes(withoutPeerId(it))))
        throw dialSelf()
      // Another peer may have taken over the address, so trust a past dial only while its connection is
      // open.
      const live = this.connections().find((it) => addresses.includes(this.#dialledAt.get(it) as string))
      peerId = live?.peerId ?? (await this.#request(undefined, addresses, options))
      if (!live && (options.connections ?? 1) === 1) return peerId
    }
    const full = addresses.map((address) => withPeerId(address, peerId))
    this.addAddresses(peerId, full)
    return this.#request(peerId, full, options)
  }

  async #request(
    peerId: PeerId | undefined,
    addresses: readonly string[] | undefined,
    options: DialOptions,
  ): Promise<PeerId> {
    if (this.#phase === 'stopped') throw stopped()
    if (options.signal?.aborted) throw options.signal.reason
    if (peerId === this.#context.id) throw dialSelf()
    return this.#driver(peerId, peerId ?? [...(addresses ?? [])].sort().join(' ')).request(options, addresses)
  }

  /**
   * The peer's open connections. Throws if they closed before the caller resumed: a dial never returns
   * none.
   */
  #openOrThrow(peerId: PeerId): ManagedConnection[] {
    const open = this.connections(peerId)
    if (open.length > 0) return open
    throw this.#lastRefusedBy === peerId ? refusedAtLimit(peerId) : closedAtOnce()
  }

  #driver(peerId: PeerId | undefined, key: string): PeerDriver {
    const driver = this.#drivers.get(key) ?? new PeerDriver(key, peerId, this.#context)
    this.#drivers.set(key, driver)
    return driver
  }

  #onConnection(raw: RawConnection): void {
    if (this.#phase === 'stopped') raw.abort(stopped())
    else if (
      this.#inboundCount - (this.#maxInbound - this.#context.capacity.inbound) >=
      MAX_PENDING_INBOUND
    ) {
      raw.abort(new Error('Too many connections are waiting.'))
    } else {
      const { clock } = this.#context
      const expire = (): void => raw.abort(new Error('The connection was never offered.'))
      const ask = (): void =>
        void hasPool(raw).then(
          (has) => has || this.#takeInbound(raw),
          () => {},
        )
      // A relayed connection may be there only for a WebRTC handshake, which takes longer.
      const waitMs = raw.transport === 'relay' ? 2 * OFFER_TIMEOUT_MS : OFFER_TIMEOUT_MS
      const timers = [clock.after(waitMs, expire), clock.after(ASK_AFTER_MS, ask)]
      this.#unoffered.set(raw, () => {
        for (const cancel of timers) cancel()
      })
      this.#inboundCount++
      raw.onClose(() => {
        this.#inboundCount--
        this.#unoffered.get(raw)?.()
        this.#unoffered.delete(raw)
      })
    }
  }

  #onOffer(raw: RawConnection, stream: ByteStream): void {
    if (!this.#takeInbound(raw, stream))
      stream.abort(new Error('A connection is offered once, by its dialler.'))
  }

  /** Hands an inbound connection to its peer's driver, once. Without a control stream, it is foreign. */
  #takeInbound(raw: RawConnection, control?: ByteStream): boolean {
    const cancelExpiry = this.#unoffered.get(raw)
    if (!cancelExpiry || this.#phase === 'stopped') return false
    // With the relay switched off, a circuit may carry a WebRTC handshake and nothing else.
    if (raw.transport === 'relay' && !this.#transportLayer.transportFor(raw.remoteAddress)) return false
    cancelExpiry()
    this.#unoffered.delete(raw)
    const [connection, driver] = this.#manage(raw)
    if (control) connection.control(control)
    else connection.foreign = true
    driver.add(connection)
    return true
  }

  #adopt(raw: RawConnection, address: string, timeoutMs: number): ManagedConnection {
    const known = this.#managed.get(raw)
    if (known) return known
    const [connection, driver] = this.#manage(raw)
    this.#dialledAt.set(connection, withoutPeerId(address))
    this.#context.book.succeeded(raw.peerId, address)
    driver.add(connection, timeoutMs)
    return connection
  }

  #manage(raw: RawConnection): [ManagedConnection, PeerDriver] {
    const driver = this.#driver(raw.peerId, raw.peerId)
    const connection = new ManagedConnection(this.#nextSerial++, raw, this.#context.clock, driver)
    this.#managed.set(raw, connection)
    raw.onClose(() => this.#managed.delete(raw))
    return [connection, driver]
  }
}
