import type { Quota } from '../../access/contract.ts'
import { sleep } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { sessionEnded } from '../errors.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { SearchScope } from '../sync/protocol.ts'
import type { Session } from '../sync/sync-target.ts'
import { type Direction, Link, type LinkOwner } from './link.ts'
import type { Signals } from './presence.pb.ts'
import { INTERVAL_MS, SignalKind } from './protocol.ts'
import { ReplayGuard } from './replay-guard.ts'
import { type Member, Roster } from './roster.ts'
import { Signal } from './signal.ts'
import { SpotCheck } from './spot-check.ts'

/** How long a direct link has to confirm a peer that the gateway has lost. */
const CONFIRM_MS = 1000
/** How long closing waits for this peer's last broadcast to go out. */
const LINGER_MS = 1000

/**
 * Presence and broadcast for one doc. Gateways flood signals along the doc's tree, never back the way they
 * came (split horizon). A leaf sends only its own, to its gateway and to the leaves that it is linked to.
 */
export class Room implements LinkOwner {
  readonly doc: ActiveDoc
  /** `presence`: the members may have changed. */
  readonly events = new Emitter<{ presence: undefined; broadcast: Signal }>()
  readonly #roster: Roster
  readonly #spotCheck: SpotCheck
  readonly #replays: ReplayGuard
  readonly #links = new Map<Session, Link>()
  /** The handles that take part, and the value of each. The one that was set last is this peer's. */
  readonly #users = new Map<object, Signal | undefined>()
  #own: Signal | undefined
  #lastBroadcast: Signal | undefined
  #timestamp = 0

  constructor(doc: ActiveDoc, quota: Quota) {
    this.doc = doc
    this.#roster = new Roster(quota, (peerId) => this.#announce(peerId))
    this.#spotCheck = new SpotCheck(doc, this.members, (it) => this.#drop(it.signal.peerId, it.sources))
    this.#replays = new ReplayGuard(doc.deps.time)
    doc.events.on('session-open', (session) => this.#onOpen(session))
    doc.events.on('session-end', (session) => this.#onEnd(session))
    for (const session of doc.allSessions()) if (session.opened) this.#onOpen(session)
  }

  get members(): ReadonlyMap<PeerId, Member> {
    return this.#roster.members
  }

  /** `UNSUPPORTED`, while a leaf's gateway runs a release without presence. */
  unsupportedError(): SeedmeshError | undefined {
    const lacking = [...this.#links.values()].some((it) => it.direction === 'up' && !it.supported)
    if (!lacking || this.#isGateway) return undefined
    return new SeedmeshError('UNSUPPORTED', 'The gateway has no presence or broadcast. Upgrade the gateway.')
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
    this.#users.set(user, value && this.#create(SignalKind.presence, value))
    this.#updateOwn()
  }

  broadcast(value: Uint8Array): void {
    const signal = this.#create(SignalKind.broadcast, value)
    for (const link of this.#links.values()) link.sendBroadcast(signal)
    this.#lastBroadcast = signal
  }

  /** Resolves when this peer's broadcasts have gone out, or soon. Without it, a goodbye would end with the session. */
  async drained(): Promise<void> {
    const { clock } = this.doc.deps.context
    const last = this.#lastBroadcast
    const untilMs = clock.elapsedMs() + LINGER_MS
    while (last && [...this.#links.values()].some((it) => it.carries(last)) && clock.elapsedMs() < untilMs) {
      await sleep(clock, INTERVAL_MS)
    }
  }

  peerIds(): PeerId[] {
    return [this.doc.deps.context.id, ...this.members.keys()]
  }

  offer(peerId: PeerId, { session }: Link): Signal | undefined {
    if (peerId === this.doc.deps.context.id) return this.#own
    const member = this.members.get(peerId)
    if (!member || !this.#isGateway || peerId === session.peerId) return undefined
    for (const source of member.sources) if (source.session.peerId !== session.peerId) return member.signal
    return undefined
  }

  /** Takes a request whose signals the other end of `session` may send. Forged ones are passed over. */
  async receive(session: Session, { listen, resend, gone }: Signals, signals: Signal[]): Promise<void> {
    const link = this.#linkOf(session)
    if (!link) throw sessionEnded()
    const listenChanged = link.theyListen !== listen
    link.theyListen = listen
    if (resend) link.sendAllPresence()
    if (listenChanged) this.#updateListening()
    const { crypto, clock, id } = this.doc.deps.context
    const viaOwnGateway = link.direction === 'up' && !this.#isGateway
    const nowMs = clock.elapsedMs()
    const [trusted, unchecked]: [Signal[], Signal[]] = [[], []]
    for (const signal of link.weListen ? signals : []) {
      if (viaOwnGateway && this.#spotCheck.mayWait(signal, nowMs)) trusted.push(signal)
      else if (signal.peerId !== id) unchecked.push(signal)
    }
    if (trusted.length > 0) this.#spotCheck.start()
    const verdicts = await Promise.all(unchecked.map((it) => it.verify(crypto, this.doc.key)))
    if (!this.#links.has(session) || !link.weListen) return
    const broadcasts: Signal[] = []
    try {
      for (const peerId of gone) this.#remove(link, peerId)
      for (const signal of trusted) {
        if (this.members.has(signal.peerId) && this.#replays.admits(signal, true))
          this.#roster.add(link, signal, undefined)
      }
      for (const signal of unchecked.filter((_, index) => verdicts[index])) {
        const known = signal.kind === SignalKind.presence && this.members.has(signal.peerId)
        if (!this.#replays.admits(signal, signal.peerId !== session.peerId) && !known) continue
        if (signal.kind === SignalKind.broadcast) broadcasts.push(signal)
        else this.#roster.add(link, signal, nowMs)
      }
      if (!listen) this.#roster.removeAll(link)
    } finally {
      this.events.emit('presence', undefined)
      for (const signal of broadcasts) this.#deliver(link, signal)
    }
  }

  /** Called every few seconds. */
  tick(): void {
    // A value that stands unchanged is remembered for as long as one that has just come.
    for (const { signal } of this.members.values()) this.#replays.admits(signal, true)
    this.#replays.sweep()
    for (const link of this.#links.values()) link.dropStaleBroadcasts()
  }

  get #isGateway(): boolean {
    return this.doc.deps.context.role === 'gateway'
  }

  #create(kind: SignalKind, value: Uint8Array): Signal {
    const { deps } = this.doc
    this.#timestamp = Math.max(this.#timestamp + 1, Math.floor(deps.time.networkNowMs() * 1000))
    return Signal.create(deps, this.doc, kind, this.#timestamp, value)
  }

  #updateOwn(): void {
    const { cipher, deps } = this.doc
    let own = [...this.#users.values()].findLast((it) => it)
    if (own === this.#own) return
    // Another handle's earlier value takes over. Under its old timestamp it would be refused as a replay.
    if (own && own.timestamp < this.#timestamp) own = this.#create(own.kind, own.open(cipher) as Uint8Array)
    this.#own = own
    this.#announce(deps.context.id)
  }

  #announce(peerId: PeerId): void {
    if (this.#isGateway || peerId === this.doc.deps.context.id)
      for (const link of this.#links.values()) link.sendPresence(peerId)
  }

  #deliver({ session }: Link, signal: Signal): void {
    if (this.#isGateway) {
      for (const link of this.#links.values())
        if (link.session.peerId !== session.peerId) link.sendBroadcast(signal)
    }
    this.events.emit('broadcast', signal)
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

  #onOpen(session: Session): void {
    // A subscriber gets a link when it first speaks, so those that use no presence cost nothing.
    if (this.#directionOf(session) === 'down') return
    const link = this.#linkOf(session)
    const error = link?.direction === 'up' && this.#users.size > 0 && this.unsupportedError()
    if (error) this.doc.report(error)
  }

  #onEnd(session: Session): void {
    const link = this.#links.get(session)
    if (!link) return
    this.#links.delete(session)
    link.close()
    this.#roster.removeAll(link)
    this.#updateListening()
    this.events.emit('presence', undefined)
  }

  #linkOf(session: Session): Link | undefined {
    const direction = this.#directionOf(session)
    if (direction && !session.ended && !this.#links.has(session)) {
      this.#links.set(session, new Link(this, session, direction))
      this.#updateListening()
    }
    return this.#links.get(session)
  }

  /** Sessions for repair carry no signals: with them the gateways would no longer form a tree. */
  #directionOf({ scope, outbound, peerId }: Session): Direction | undefined {
    if (scope === SearchScope.network && (outbound || this.#isGateway)) return outbound ? 'up' : 'down'
    return this.#isGateway || this.doc.deps.access.allows(peerId, 'gateway') ? undefined : 'direct'
  }
}
