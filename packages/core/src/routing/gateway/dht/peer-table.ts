import type { Cancel } from '../../../base/clock.ts'
import type { Context } from '../../../base/context.ts'
import { Emitter } from '../../../base/emitter.ts'
import type { PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import { REPLICATION_FACTOR } from '../../contract.ts'
import type { GatewayEntry } from '../cluster.pb.ts'
import { MAX_ADDRESSES } from '../protocol.ts'
import {
  closest,
  isNearer,
  kadIdOfBytes,
  type Placed,
  peerIdBytes,
  type RoutingKey,
  routingKeyBytes,
} from './keyspace.ts'

/** Bounds the known gateways that are outside the routing table. The table's buckets bound the rest. */
const MAX_OUTSIDE_TABLE = 4096
const MAX_ADDRESS_LENGTH = 400
/** How long a dead gateway is not dialled when others name it, which they go on doing for a while. */
const DEAD_MS = 60_000
const NEXT_HOPS = 3
// A joining gateway adds dozens of peers in a burst. Listeners get one event for all of them.
const CHANGE_DEBOUNCE_MS = 20

export interface Contact extends Placed {
  addresses: readonly string[]
  /** Changes when the gateway restarts. Undefined until it has authenticated. */
  incarnation: number | undefined
  /** As in SWIM. `suspect`: it failed a request, and is being probed. `dead`: it failed the probe too. */
  health: { kind: 'alive' } | { kind: 'suspect' } | { kind: 'dead'; untilMs: number }
}

/** Every other gateway that this one knows of, and which of them are in the DHT's routing table. */
export class PeerTable {
  readonly self: Contact
  readonly #context: Pick<Context, 'clock' | 'crypto'>
  readonly #events = new Emitter<{ change: Record<string, never> }>()
  readonly #table = new Map<PeerId, Contact>()
  readonly #outsideTable = new LruMap<PeerId, Contact>(MAX_OUTSIDE_TABLE)
  #cancelChange: Cancel | undefined
  #stopped = false

  constructor(context: Pick<Context, 'id' | 'clock' | 'crypto'>, addresses: readonly string[]) {
    this.#context = context
    this.self = this.#newContact(context.id, addresses)
    this.self.incarnation = 1 + Math.floor(context.clock.random() * 0xfffffffe)
  }

  get table(): ReadonlyMap<PeerId, Contact> {
    return this.#table
  }

  /** Calls `fn` soon after the table, or the health of a gateway in it, has changed. */
  onChange(fn: () => void): Cancel {
    return this.#events.on('change', fn)
  }

  get(peerId: PeerId): Contact | undefined {
    if (peerId === this.self.peerId) return this.self
    return this.#table.get(peerId) ?? this.#outsideTable.get(peerId)
  }

  addressesOf(peerId: PeerId): string[] {
    return [...(this.get(peerId)?.addresses ?? [])]
  }

  /**
   * Records a gateway that another member named. Second-hand addresses never replace those that a live
   * gateway gave itself.
   */
  observe(peerId: PeerId, addresses: readonly string[]): Contact {
    const known = this.get(peerId)
    if (!known) return this.#keepOutsideTable(this.#newContact(peerId, addresses))
    if (addresses.length > 0 && (known.incarnation === undefined || known.health.kind !== 'alive')) {
      known.addresses = validAddresses(addresses)
    }
    return known
  }

  /** Records a successful authentication, with the addresses that the gateway gave itself. */
  markAuthenticated(peerId: PeerId, addresses: readonly string[], incarnation: number): void {
    const contact = this.observe(peerId, addresses)
    const restarted = contact.incarnation !== undefined && contact.incarnation !== incarnation
    contact.addresses = validAddresses(addresses)
    contact.incarnation = incarnation
    this.setHealth(peerId, 'alive')
    if (restarted) this.#changed()
  }

  setHealth(peerId: PeerId, kind: Contact['health']['kind']): void {
    const contact = this.get(peerId)
    if (!contact || contact === this.self) return
    if (contact.health.kind !== kind && this.#table.has(peerId)) this.#changed()
    contact.health = kind === 'dead' ? { kind, untilMs: this.#context.clock.elapsedMs() + DEAD_MS } : { kind }
  }

  addToTable(peerId: PeerId): void {
    if (this.#table.has(peerId)) return
    this.#table.set(peerId, this.observe(peerId, []))
    this.#outsideTable.delete(peerId)
    this.#changed()
  }

  removeFromTable(peerId: PeerId): void {
    const contact = this.#table.get(peerId)
    if (!contact) return
    this.#table.delete(peerId)
    this.#keepOutsideTable(contact)
    this.#changed()
  }

  isDead({ health }: Contact): boolean {
    return health.kind === 'dead' && health.untilMs > this.#context.clock.elapsedMs()
  }

  isUsable(contact: Contact): boolean {
    return contact.health.kind !== 'suspect' && !this.isDead(contact)
  }

  kadIdOf(routingKey: RoutingKey): number {
    return kadIdOfBytes(this.#context.crypto, routingKeyBytes(routingKey))
  }

  /** The nearest among the table, this gateway, and `extra`. */
  nearest(
    target: number,
    count: number,
    passes: (it: Contact) => boolean,
    extra: readonly Contact[] = [],
  ): Contact[] {
    const unlisted = extra.filter((it) => it !== this.self && !this.#table.has(it.peerId))
    const listed = closest(this.#table.values(), target, count, passes)
    return closest([...listed, this.self, ...unlisted], target, count, passes)
  }

  /**
   * A suspect gateway is skipped only if another can take its place. Otherwise a write could end with one
   * copy.
   */
  homes(target: number, extra?: readonly Contact[]): Contact[] {
    const homes = this.nearest(target, REPLICATION_FACTOR, (it) => this.isUsable(it), extra)
    const missing = REPLICATION_FACTOR - homes.length
    if (missing === 0) return homes
    return [...homes, ...this.nearest(target, missing, (it) => it.health.kind === 'suspect', extra)]
  }

  homesOf(routingKey: RoutingKey): Contact[] {
    // A gateway that stands alone is spared the hash.
    return this.#table.size === 0 ? [this.self] : this.homes(this.kadIdOf(routingKey))
  }

  nextHops(target: number): Contact[] {
    const isNextHop = (it: Contact): boolean => isNearer(it, this.self, target) && this.isUsable(it)
    return closest(this.#table.values(), target, NEXT_HOPS, isNextHop)
  }

  stop(): void {
    this.#stopped = true
    this.#cancelChange?.()
  }

  #newContact(peerId: PeerId, addresses: readonly string[]): Contact {
    const kadId = kadIdOfBytes(this.#context.crypto, peerIdBytes(peerId))
    return {
      peerId,
      kadId,
      addresses: validAddresses(addresses),
      incarnation: undefined,
      health: { kind: 'alive' },
    }
  }

  #keepOutsideTable(contact: Contact): Contact {
    this.#outsideTable.set(contact.peerId, contact)
    return contact
  }

  #changed(): void {
    if (this.#stopped) return
    this.#cancelChange ??= this.#context.clock.after(CHANGE_DEBOUNCE_MS, () => {
      this.#cancelChange = undefined
      this.#events.emit('change', {})
    })
  }
}

export function entryOf({ peerId, addresses }: Contact): GatewayEntry {
  return { peerId, addresses: [...addresses] }
}

function validAddresses(addresses: readonly string[]): string[] {
  return addresses
    .filter((it) => it.startsWith('/') && it.length <= MAX_ADDRESS_LENGTH)
    .slice(0, MAX_ADDRESSES)
}
