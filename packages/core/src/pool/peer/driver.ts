import { onAbort } from '../../base/async/abort.ts'
import type { Cancel, Clock } from '../../base/clock.ts'
import type { Emitter } from '../../base/emitter.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { DialError } from '../../transport/contract.ts'
import {
  type ConnectionOwner,
  type ManagedConnection,
  OFFER_TIMEOUT_MS,
} from '../connection/managed-connection.ts'
import type { CloseReason, DialOptions, PoolEvents } from '../contract.ts'
import { type Attempt, type AttemptDeps, type DialRequest, startAttempt } from '../dial/attempt.ts'
import type { PoolSettings } from '../options.ts'
import { Balancer } from './balancer.ts'
import { shouldAcceptClose, shouldProposeClose } from './idle-policy.ts'
import { step } from './machine.ts'
import { COOL_OFF_MS, SUSTAINED_MS, shouldAddConnection } from './scale-up-policy.ts'
import { isForgettable, type PeerAction, type PeerEvent, slotsUsed, UNKNOWN_PEER } from './state.ts'

/** What all the drivers of one pool share. */
export interface PoolContext extends Pick<AttemptDeps, 'transportLayer' | 'book' | 'resolver' | 'adopt'> {
  readonly id: PeerId
  readonly clock: Clock
  readonly options: PoolSettings
  readonly events: Emitter<PoolEvents>
  /** How many more connections the pool's limits allow. */
  readonly capacity: { inbound: number; outbound: number }
  /** The peers with a transfer under way, in either direction. */
  readonly transferring: Set<PeerDriver>
  isProtected(peerId: PeerId): boolean
  isConnected(peerId: PeerId): boolean
  /** Called before the close is announced, while the layers above still know the peer. */
  closing(connection: ManagedConnection): void
  forget(key: string, driver: PeerDriver): void
}

interface Waiter extends DialRequest {
  readonly quiet: boolean
  resolve(peerId: PeerId): void
  reject(error: unknown): void
}

/** Feeds one peer's state machine, and carries out its actions in order. */
export class PeerDriver implements ConnectionOwner {
  /** Undefined for a dial to addresses that have no peer id. */
  readonly peerId: PeerId | undefined
  /** Oldest first. One may be ending, until its close has been announced. */
  open: readonly ManagedConnection[] = []
  readonly #key: string
  readonly #context: PoolContext
  readonly #winsTieBreak: boolean
  readonly #connections = new Map<number, ManagedConnection>()
  readonly #offerTimeouts = new WeakMap<ManagedConnection, number>()
  readonly #waiters = new Map<number, Waiter>()
  readonly #failures = new Map<string, DialError>()
  readonly #queue: PeerEvent[] = []
  readonly #balancer: Balancer
  #state = UNKNOWN_PEER
  #dial: Attempt | undefined
  #identifiedPeerId: PeerId | undefined
  #nextRequestId = 1
  #bulk = 0
  #cancelScaleUp: Cancel | undefined
  #coolOffUntilMs = Number.NEGATIVE_INFINITY

  constructor(key: string, peerId: PeerId | undefined, context: PoolContext) {
    this.#key = key
    this.#balancer = new Balancer(context.options.balance)
    this.peerId = peerId
    this.#context = context
    this.#winsTieBreak = context.id < (peerId ?? '')
  }

  get idleTimeoutMs(): number {
    return this.#context.options.idleTimeoutMs
  }

  get usable(): ManagedConnection[] {
    return this.open.filter((it) => it.phase === 'open')
  }

  /** Resolves to the id of the peer that was reached, once enough connections are open. */
  request(options: DialOptions, addresses?: readonly string[]): Promise<PeerId> {
    const { signal, connections = 1, once = false, direct = false, quiet = direct && once } = options
    const id = this.#nextRequestId++
    let off: Cancel = () => {}
    return new Promise<PeerId>((resolve, reject) => {
      this.#waiters.set(id, { addresses, direct, quiet, resolve, reject })
      const retries = once ? 0 : this.#context.options.retry.maxRetries
      this.send({ kind: 'request', id, connections, direct, retries })
      off = onAbort(signal, (reason) => {
        reject(reason)
        if (this.#waiters.delete(id)) this.send({ kind: 'withdraw', id })
      })
    }).finally(() => off())
  }

  add(connection: ManagedConnection, offerTimeoutMs = OFFER_TIMEOUT_MS): void {
    const { serial: id, direction, relayed } = connection
    this.#connections.set(id, connection)
    this.#offerTimeouts.set(connection, offerTimeoutMs)
    this.send({ kind: 'connection', id, direction, relayed })
    connection.watch()
  }

  pick(bulk: boolean): ManagedConnection | undefined {
    return this.#balancer.pick(this.usable, bulk, this.#context.clock.elapsedMs())
  }

  async disconnect(error: SeedmeshError): Promise<void> {
    const connections = [...this.#connections.values()]
    this.send({ kind: 'disconnect', error })
    await Promise.all(connections.map((connection) => connection.close()))
  }

  accepted({ serial: id }: ManagedConnection): void {
    this.send({ kind: 'accepted', id })
  }

  alive({ serial: id }: ManagedConnection): void {
    this.send({ kind: 'alive', id })
  }

  ended({ serial: id }: ManagedConnection, reason: CloseReason): void {
    this.send({ kind: 'closed', id, reason })
  }

  tick(connection: ManagedConnection): void {
    const policy = {
      idleTimeoutMs: this.idleTimeoutMs,
      isProtected: this.#context.isProtected(connection.peerId),
      winsTieBreak: this.#winsTieBreak,
    }
    // Only proposed, since the other side may have a request on its way, or want to stay connected.
    if (shouldProposeClose(connection, this.usable, policy)) connection.sendControl('propose-idle')
  }

  proposedIdle(connection: ManagedConnection): void {
    const isProtected = this.#context.isProtected(connection.peerId)
    if (shouldAcceptClose(connection.busy, this.usable.length, isProtected)) void connection.close('idle')
  }

  bulkChanged(change: 1 | -1): void {
    this.#bulk += change
    if (this.#bulk > 0) this.#context.transferring.add(this)
    else this.#context.transferring.delete(this)
    if (change < 0 || this.#cancelScaleUp || !this.#needsConnection()) return
    this.#cancelScaleUp = this.#context.clock.after(SUSTAINED_MS, () => {
      this.#cancelScaleUp = undefined
      if (this.#needsConnection()) void this.#addConnection()
    })
  }

  /** Runs the machine. An event raised by a listener is queued, so that events are emitted in step order. */
  send(event: PeerEvent): void {
    if (this.#queue.push(event) > 1) return
    const { options, capacity, clock } = this.#context
    for (let next = this.#queue[0]; next; this.#queue.shift(), next = this.#queue[0]) {
      const before = slotsUsed(this.#state)
      const [state, actions] = step(this.#state, next, {
        maxConnections: options.maxConnectionsPerPeer,
        winsTieBreak: this.#winsTieBreak,
        inboundCapacity: capacity.inbound,
        outboundCapacity: capacity.outbound,
        retry: options.retry,
        random: () => clock.random(),
      })
      const after = slotsUsed(state)
      capacity.inbound -= after.inbound - before.inbound
      capacity.outbound -= after.outbound - before.outbound
      this.#state = state
      for (const action of actions) this.#perform(action)
      if (state.dial.kind === 'none') this.#failures.clear()
      for (const connection of this.open) connection.serveEarlyStreams()
    }
    if (!isForgettable(this.#state)) return
    this.#cancelScaleUp?.()
    this.#context.forget(this.#key, this)
  }

  #perform(action: PeerAction): void {
    const { events, clock } = this.#context
    const peerId = this.peerId as PeerId
    const byId = (id: number): ManagedConnection => this.#connections.get(id) as ManagedConnection
    switch (action.kind) {
      case 'dial':
        this.#dial = this.#attempt(action.id)
        break
      case 'add-candidates':
        this.#dial?.addCandidates()
        break
      case 'back-off': {
        const cancel = clock.after(action.delayMs, () => this.send({ kind: 'backoff-over', id: action.id }))
        this.#dial = { addCandidates() {}, cancel }
        break
      }
      case 'cancel-dial':
        this.#dial?.cancel()
        break
      case 'offer':
        byId(action.id).offer(this.#offerTimeouts.get(byId(action.id)) as number)
        break
      case 'probe':
        byId(action.id).probe()
        break
      case 'open': {
        const connection = byId(action.id)
        this.open = [...this.open, connection]
        connection.open()
        events.emit('connection:open', { peerId, connection })
        break
      }
      case 'close': {
        const connection = byId(action.id)
        this.#connections.delete(action.id)
        this.open = this.open.filter((it) => it !== connection)
        connection.finish(action.reason)
        if (!action.wasOpen) break
        this.#context.closing(connection)
        events.emit('connection:close', { peerId, connection, reason: action.reason })
        break
      }
      case 'connect':
        events.emit('peer:connect', { peerId })
        break
      case 'disconnect':
        events.emit('peer:disconnect', { peerId, reason: action.reason })
        break
      case 'resolve':
        this.#takeWaiter(action.id)?.resolve(this.#identifiedPeerId ?? peerId)
        break
      case 'reject': {
        const { error } = action
        const waiters = action.ids.flatMap((id) => this.#takeWaiter(id) ?? [])
        for (const waiter of waiters) waiter.reject(error)
        if (error.code === 'STOPPED' || waiters.every((it) => it.quiet)) break
        events.emit('dial:error', this.peerId ? { peerId, error } : { error })
        break
      }
      default:
        action satisfies never
    }
  }

  #takeWaiter(id: number): Waiter | undefined {
    const waiter = this.#waiters.get(id)
    this.#waiters.delete(id)
    return waiter
  }

  #attempt(id: number): Attempt {
    const context = this.#context
    const identified = (peerId: PeerId): void => {
      this.#identifiedPeerId = peerId
      this.send({ kind: 'dial-identified', id })
    }
    return startAttempt({
      ...context,
      peerId: this.peerId,
      timeoutMs: context.options.connectTimeoutMs,
      failures: this.#failures,
      requests: () => {
        // Skip relays if there is a direct connection: a relayed one would soon be closed as redundant.
        const direct = this.open.some((it) => !it.relayed)
        return [...this.#waiters.values()].map((it) => ({
          addresses: it.addresses,
          direct: direct || it.direct,
        }))
      },
      adopt: (raw, address, timeoutMs) => {
        this.send({ kind: 'dial-connected', id })
        return context.adopt(raw, address, timeoutMs)
      },
      succeeded: ({ peerId, relayed }) => {
        if (this.peerId) this.send({ kind: 'dial-succeeded', id, relayed })
        else identified(peerId)
      },
      failed: (error, final, refusedBy) => {
        if (!this.peerId && refusedBy && context.isConnected(refusedBy)) identified(refusedBy)
        else this.send({ kind: 'dial-failed', id, error, final })
      },
    })
  }

  #needsConnection(): boolean {
    const { clock, options, transferring } = this.#context
    if (this.#bulk === 0 || this.#state.dial.kind !== 'none' || clock.elapsedMs() < this.#coolOffUntilMs)
      return false
    return shouldAddConnection(this.usable, {
      maxConnections: options.maxConnectionsPerPeer,
      needsInteractiveConnection: this.#balancer.needsInteractiveConnection(clock.elapsedMs()),
      transferringPeers: transferring.size,
    })
  }

  async #addConnection(): Promise<void> {
    const direct = (): number => this.usable.filter((it) => !it.relayed).length
    const connections = direct() + 1
    await this.request({ connections, direct: true, once: true }).catch(() => {})
    if (direct() < connections) this.#coolOffUntilMs = this.#context.clock.elapsedMs() + COOL_OFF_MS
  }
}
