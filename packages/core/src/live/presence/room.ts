import type { Quota } from '../../access/contract.ts'
import { sleep } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import type { PeerId } from '../../base/keys.ts'
import { sessionEnded } from '../errors.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { SearchScope } from '../sync/protocol.ts'
import type { DocSession } from '../sync/synced-doc.ts'
import { EphemeralMessage } from './ephemeral-message.ts'
import { type Direction, Link, type LinkOwner, MAX_QUEUED_MS } from './link.ts'
import type { PresenceBatch } from './presence.pb.ts'
import { INTERVAL_MS, MessageKind } from './protocol.ts'
import { ReplayGuard } from './replay-guard.ts'
import { type Member, Roster } from './roster.ts'
import { SpotCheck } from './spot-check.ts'

/** How long a direct link has to confirm a peer that the gateway has lost. */
const CONFIRM_MS = 1000
/** How long closing waits for this peer's last broadcast to go out. */
const LINGER_MS = 1000
const MAX_EARLY_BROADCASTS = 256

/**
 * Presence and broadcast for one doc. Gateways flood messages along the doc's tree, never back the way they
 * came (split horizon). A leaf sends only its own, to its gateway and to the leaves that it is linked to.
 */
export class Room implements LinkOwner {
  readonly doc: ActiveDoc
  /** `presence`: the members may have changed. */
  readonly events = new Emitter<{ presence: undefined; broadcast: EphemeralMessage }>()
  readonly #roster: Roster
  readonly #spotCheck: SpotCheck
  readonly #replays: ReplayGuard
  readonly #links = new Map<DocSession, Link>()
  /** The handles that take part, and the value of each. The one that was set last is this peer's. */
  readonly #users = new Map<object, EphemeralMessage | undefined>()
  #own: EphemeralMessage | undefined
  #lastBroadcast: EphemeralMessage | undefined
  /** A page opens a doc over HTTP before it has subscribed. What it broadcasts meanwhile waits here, with its time. */
  #early: [EphemeralMessage, atMs: number][] | undefined
  #timestamp = 0

  constructor(doc: ActiveDoc, quota: Quota) {
    this.doc = doc
    this.#early = doc.deps.http && []
    this.#roster = new Roster(quota, (peerId) => this.#announce(peerId))
    this.#spotCheck = new SpotCheck(doc, this.members, (it) => this.#drop(it.message.peerId, it.sources))
    this.#replays = new ReplayGuard(doc.deps.time)
    doc.events.on('session-open', (session) => this.#onOpen(session))
    doc.events.on('session-end', (session) => this.#onEnd(session))
    for (const session of doc.allSessions()) if (session.opened) this.#onOpen(session)
  }

  get members(): ReadonlyMap<PeerId, Member> {
    return this.#roster.members
  }

  /** Until some user has joined, nothing is sent or received. Returns a function that leaves. */
  join(user: object): Cancel {
    this.#users.set(user, undefined)
    this.#updateListening()
    return () => {
      this.#users.delete(user)
      this.#updateOwn()
      this.#updateListening()
    }
  }

  setPresence(user: object, value: Uint8Array | undefined): void {
    this.#users.delete(user)
    this.#users.set(user, value && this.#create(MessageKind.presence, value))
    this.#updateOwn()
  }

  broadcast(value: Uint8Array): void {
    const message = this.#create(MessageKind.broadcast, value)
    for (const link of this.#links.values()) link.sendBroadcast(message)
    this.#early = this.#early && [
      ...this.#early.slice(1 - MAX_EARLY_BROADCASTS),
      [message, this.doc.deps.context.clock.elapsedMs()],
    ]
    this.#lastBroadcast = message
  }

  /** Resolves when this peer's broadcasts have gone out, or soon. Without it, a goodbye would end with the session. */
  async drained(): Promise<void> {
    const { clock } = this.doc.deps.context
    const last = this.#lastBroadcast
    const untilMs = clock.elapsedMs() + LINGER_MS
    const isUnsent = (): boolean =>
      !!last && (!!this.#early || [...this.#links.values()].some((it) => it.carries(last)))
    while (isUnsent() && clock.elapsedMs() < untilMs) {
      await sleep(clock, INTERVAL_MS)
    }
  }

  peerIds(): PeerId[] {
    return [this.doc.deps.context.id, ...this.members.keys()]
  }

  offer(peerId: PeerId, { session }: Link): EphemeralMessage | undefined {
    if (peerId === this.doc.deps.context.id) return this.#own
    const member = this.members.get(peerId)
    if (!member || !this.#isGateway || peerId === session.peerId) return undefined
    for (const source of member.sources) if (source.session.peerId !== session.peerId) return member.message
    return undefined
  }

  /** Takes a request whose messages the other end of `session` may send. Forged ones are passed over. */
  async receive(
    session: DocSession,
    { listen, resend, gone }: PresenceBatch,
    messages: EphemeralMessage[],
  ): Promise<void> {
    const link = this.#linkOf(session)
    if (!link) throw sessionEnded()
    const listenChanged = link.theyListen !== listen
    link.theyListen = listen
    if (resend) link.sendAllPresence()
    if (listenChanged) this.#updateListening()
    const { crypto, clock, id } = this.doc.deps.context
    const viaOwnGateway = link.direction === 'up' && !this.#isGateway
    const nowMs = clock.elapsedMs()
    const [trusted, unchecked]: [EphemeralMessage[], EphemeralMessage[]] = [[], []]
    for (const message of link.weListen ? messages : []) {
      if (viaOwnGateway && this.#spotCheck.mayWait(message, nowMs)) trusted.push(message)
      else if (message.peerId !== id) unchecked.push(message)
    }
    if (trusted.length > 0) this.#spotCheck.start()
    const verdicts = await Promise.all(unchecked.map((it) => it.verify(crypto, this.doc.key)))
    if (!this.#links.has(session) || !link.weListen) return
    const broadcasts: EphemeralMessage[] = []
    try {
      for (const peerId of gone) this.#remove(link, peerId)
      for (const message of trusted) {
        if (this.members.has(message.peerId) && this.#replays.admits(message, true))
          this.#roster.add(link, message, undefined)
      }
      for (const message of unchecked.filter((_, index) => verdicts[index])) {
        const isFresh = this.#replays.admits(message, message.peerId !== session.peerId)
        if (message.kind === MessageKind.broadcast) {
          if (isFresh) broadcasts.push(message)
        } else if (isFresh || this.members.has(message.peerId)) {
          // An older value is not shown, but still says that its peer is here by this link.
          this.#roster.add(link, message, nowMs)
        }
      }
      if (!listen) this.#roster.removeAll(link)
    } finally {
      this.events.emit('presence', undefined)
      for (const message of broadcasts) this.#deliver(link, message)
    }
  }

  /** Called every few seconds. */
  tick(): void {
    // A value that stands unchanged is remembered for as long as one that has just come.
    for (const { message } of this.members.values()) this.#replays.admits(message, true)
    this.#replays.sweep()
    for (const link of this.#links.values()) link.dropStaleBroadcasts()
  }

  get #isGateway(): boolean {
    return this.doc.deps.context.role === 'gateway'
  }

  #create(kind: MessageKind, value: Uint8Array): EphemeralMessage {
    const { deps } = this.doc
    this.#timestamp = Math.max(this.#timestamp + 1, Math.floor(deps.time.networkNowMs() * 1000))
    return EphemeralMessage.create(this.doc, kind, this.#timestamp, value)
  }

  #updateOwn(): void {
    const { replica, deps } = this.doc
    let own = [...this.#users.values()].findLast((it) => it)
    if (own === this.#own) return
    // Another handle's earlier value takes over. Under its old timestamp it would be refused as a replay.
    if (own && own.timestamp < this.#timestamp)
      own = this.#create(own.kind, own.open(replica.policy.cipher) as Uint8Array)
    this.#own = own
    this.#announce(deps.context.id)
  }

  #announce(peerId: PeerId): void {
    if (this.#isGateway || peerId === this.doc.deps.context.id)
      for (const link of this.#links.values()) link.sendPresence(peerId)
  }

  #deliver({ session }: Link, message: EphemeralMessage): void {
    if (this.#isGateway) {
      for (const link of this.#links.values())
        if (link.session.peerId !== session.peerId) link.sendBroadcast(message)
    }
    this.events.emit('broadcast', message)
  }

  #drop(peerId: PeerId, sources: Iterable<Link>): void {
    for (const link of sources) this.#roster.remove(link, peerId)
    this.events.emit('presence', undefined)
  }

  /** A closed tab's WebRTC connection can linger, while its gateway sees the socket close at once. */
  #remove(link: Link, peerId: PeerId): void {
    this.#roster.remove(link, peerId)
    const member = this.members.get(peerId)
    if (!member || link.direction !== 'up') return
    const direct = [...member.sources].filter((it) => it.direction === 'direct')
    for (const source of direct) source.listen(true)
    member.cancelDoubt?.()
    member.cancelDoubt = this.doc.deps.context.clock.after(CONFIRM_MS, () => this.#drop(peerId, direct))
  }

  #updateListening(): void {
    const links = [...this.#links.values()]
    const wanted = this.#users.size > 0 || links.some((it) => it.direction === 'down' && it.theyListen)
    for (const link of links) {
      if (link.direction === 'down' || link.weListen === wanted) continue
      link.listen(wanted)
      if (wanted) link.sendAllPresence()
      else this.#roster.removeAll(link)
    }
  }

  #onOpen(session: DocSession): void {
    // A subscriber gets a link when it first speaks, so those that use no presence cost nothing.
    if (this.#directionOf(session) === 'down') return
    const link = this.#linkOf(session)
    if (link?.direction !== 'up') return
    const oldestMs = this.doc.deps.context.clock.elapsedMs() - MAX_QUEUED_MS
    for (const [message, atMs] of this.#early ?? []) if (atMs >= oldestMs) link.sendBroadcast(message)
    this.#early = undefined
  }

  #onEnd(session: DocSession): void {
    const link = this.#links.get(session)
    if (!link) return
    this.#links.delete(session)
    link.close()
    this.#roster.removeAll(link)
    this.#updateListening()
    this.events.emit('presence', undefined)
  }

  #linkOf(session: DocSession): Link | undefined {
    const direction = this.#directionOf(session)
    if (direction && !session.ended && !this.#links.has(session)) {
      this.#links.set(session, new Link(this, session, direction))
      this.#updateListening()
    }
    return this.#links.get(session)
  }

  /** Sessions for repair carry no messages: with them the gateways would no longer form a tree. */
  #directionOf({ scope, outbound, peerId }: DocSession): Direction | undefined {
    if (scope === SearchScope.network && (outbound || this.#isGateway)) return outbound ? 'up' : 'down'
    return this.#isGateway || this.doc.deps.access.allows(peerId, 'gateway') ? undefined : 'direct'
  }
}
