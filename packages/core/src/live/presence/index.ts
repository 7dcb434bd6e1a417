import type { Quota } from '../../access/contract.ts'
import { RateLimiter } from '../../access/rate-limiter.ts'
import { MIB } from '../../base/bytes.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import type { Caller } from '../../wire/contract.ts'
import type { DocsContext } from '../context.ts'
import { sessionEnded } from '../errors.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { EphemeralMessage } from './ephemeral-message.ts'
import type { PresenceBatch } from './presence.pb.ts'
import {
  BROADCAST_BURST,
  BROADCASTS_PER_SECOND,
  broadcastCost,
  INTERVAL_MS,
  MessageKind,
  PRESENCE,
} from './protocol.ts'
import { Room } from './room.ts'

// Presence and broadcast: signed values (ephemeral-message.ts) that ride on a doc's sessions (link.ts) and are never
// stored. A room (room.ts) routes those of one doc. This file makes the rooms, and holds others to the limits.

const QUOTA = { what: 'bytes of presence', perPeer: MIB, perAddress: 32 * MIB, total: 128 * MIB }
/** A receiver allows this many times the sender's rates, as the network bunches up what was sent evenly. */
const LEEWAY = 2

/** The rooms of one peer. A doc has one from the first time that anybody uses presence in it. */
export class Rooms {
  readonly #deps: DocsContext
  readonly #registry: DocRegistry
  readonly #rooms = new WeakMap<ActiveDoc, Room>()
  readonly #quota: Quota
  readonly #ownBroadcasts = new RateLimiter(BROADCASTS_PER_SECOND, BROADCAST_BURST)
  readonly #broadcasts = new RateLimiter(LEEWAY * BROADCASTS_PER_SECOND, LEEWAY * BROADCAST_BURST)
  readonly #requests = new RateLimiter((LEEWAY * 1000) / INTERVAL_MS, (LEEWAY * 1000) / INTERVAL_MS)

  constructor(deps: DocsContext, registry: DocRegistry) {
    this.#deps = deps
    this.#registry = registry
    this.#quota = deps.access.quota(QUOTA)
    deps.wire.serve(PRESENCE, (request, caller) => this.#receive(request, caller).then(() => ({})))
    registry.events.on('tick', () => {
      for (const doc of registry.all()) this.#rooms.get(doc)?.tick()
    })
  }

  of(doc: ActiveDoc): Room {
    const room = this.#rooms.get(doc) ?? new Room(doc, this.#quota)
    this.#rooms.set(doc, room)
    return room
  }

  /** Resolves when this peer's broadcasts in these docs have gone out, or soon. */
  drained(docs = this.#registry.all()): Promise<unknown> {
    return Promise.all(docs.map((doc) => this.#rooms.get(doc)?.drained()))
  }

  /** Counts a broadcast of this peer's own. Throws `RATE_LIMITED` if the others would drop it. */
  chargeBroadcast(value: Uint8Array): void {
    if (this.#spend(this.#ownBroadcasts, '', broadcastCost(value))) return
    throw new SeedmeshError(
      'RATE_LIMITED',
      `A peer may broadcast ${BROADCASTS_PER_SECOND} times a second, and each 4 KiB counts as one. ` +
        'Use presence.set() for what changes faster.',
    )
  }

  async #receive(request: PresenceBatch, { peerId, signal }: Caller): Promise<void> {
    const { access } = this.#deps
    const doc = this.#registry.get(request.key)
    const session = doc?.sessionsWith(peerId).find((it) => it.id === request.session)
    if (!doc || !session) throw sessionEnded()
    // Copied, so that a value that is kept does not keep the whole request. A gateway's requests are full of values.
    const fromGateway = access.allows(peerId, 'gateway')
    let messages = request.messages.map(
      (bytes) => new EphemeralMessage(fromGateway ? bytes : new Uint8Array(bytes)),
    )
    const forwards = messages.some((it) => it.peerId !== peerId)
    if (forwards && !(await access.admits(peerId, 'gateway', signal))) {
      throw new SeedmeshError('FORBIDDEN', "Only a gateway may pass on other peers' presence and broadcasts.")
    }
    if (!access.allows(peerId, 'gateway')) {
      if (messages.filter((it) => it.kind === MessageKind.presence).length > 1) {
        throw invalidArgument('A peer has one presence value.')
      }
      if (!this.#spend(this.#requests, peerId + doc.key, 1)) {
        throw new SeedmeshError('RATE_LIMITED', 'Presence is being sent too often.')
      }
      messages = messages.filter(
        (it) =>
          it.kind === MessageKind.presence ||
          this.#spend(this.#broadcasts, peerId, broadcastCost(it.payload)),
      )
    }
    await this.of(doc).receive(session, request, messages)
  }

  #spend(limiter: RateLimiter, name: string, amount: number): boolean {
    const nowMs = this.#deps.context.clock.elapsedMs()
    const allowed = limiter.allows(name, nowMs)
    if (allowed) limiter.spend(name, amount, nowMs)
    return allowed
  }
}
