import { backoffMs } from '../../base/async/backoff.ts'
import { MIB } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, type SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { DocSession, SyncedDoc } from '../sync/synced-doc.ts'
import type { EphemeralMessage } from './ephemeral-message.ts'
import type { PresenceBatch } from './presence.pb.ts'
import { BATCH_BYTES, fanOutIntervalMs, INTERVAL_MS, MAX_MEMBERS, PRESENCE } from './protocol.ts'

/** Broadcasts that wait for a slow receiver are dropped past either of these, the oldest first. */
const MAX_QUEUED_BYTES = 4 * MIB
export const MAX_QUEUED_MS = 10_000
const BACKOFF = { initialDelayMs: 200, maxDelayMs: 5000 }
/** One refusal may be no more than a burst. After this many in a row, the app is told. */
const REPORT_AT_FAILURES = 3

/** Toward the doc's root, away from it, or between two leaves. */
export type Direction = 'up' | 'down' | 'direct'

/** What a link needs of its room. */
export interface LinkOwner {
  readonly doc: SyncedDoc
  readonly members: ReadonlyMap<PeerId, unknown>
  /** Every peer whose presence is known here, this one included. */
  peerIds(): PeerId[]
  /** A peer's latest presence value, if it is to be passed on over this link. */
  offer(peerId: PeerId, link: Link): EphemeralMessage | undefined
}

/**
 * Sends messages over one session, a request at a time. It notes only whose presence has changed, and looks
 * the value up when it sends (conflation), so a slow receiver gets the latest value and never a backlog.
 */
export class Link {
  readonly session: DocSession
  readonly direction: Direction
  /** Whether the other end wants our messages. */
  theyListen: boolean
  weListen: boolean
  readonly #owner: LinkOwner
  readonly #changed = new Set<PeerId>()
  /** The peers that the other end has from us, and must be told of when they go. */
  readonly #announced = new Set<PeerId>()
  readonly #broadcasts = new Map<EphemeralMessage, number>()
  #broadcastBytes = 0
  #mustSend = false
  #wantsAll = false
  /** The messages of the request that is under way. */
  #sending: EphemeralMessage[] | undefined
  #closed = false
  #failures = 0
  #nextAtMs = 0
  #cancelTimer: Cancel | undefined

  constructor(owner: LinkOwner, session: DocSession, direction: Direction) {
    this.#owner = owner
    this.session = session
    this.direction = direction
    // A gateway always listens to its subscribers, and neither end needs to say so.
    this.theyListen = direction === 'up'
    this.weListen = direction === 'down'
  }

  /** Tells the other end whether we listen, and if so has it send every presence value again. */
  listen(listening: boolean): void {
    this.weListen = listening
    this.#wantsAll = listening
    this.#mustSend = true
    this.#pump()
  }

  sendPresence(peerId: PeerId): void {
    if (!this.theyListen) return
    // Those who came and went while a request was under way would otherwise pile up.
    if (!this.#announced.has(peerId) && !this.#owner.offer(peerId, this)) this.#changed.delete(peerId)
    else this.#changed.add(peerId)
    this.#pump()
  }

  sendAllPresence(): void {
    for (const peerId of [...this.#announced, ...this.#owner.peerIds()]) this.sendPresence(peerId)
  }

  sendBroadcast(message: EphemeralMessage): void {
    if (!this.theyListen) return
    this.#broadcasts.set(message, this.#nowMs())
    this.#broadcastBytes += message.bytes.length
    this.dropStaleBroadcasts()
    this.#pump()
  }

  dropStaleBroadcasts(): void {
    for (const [message, queuedAtMs] of this.#broadcasts) {
      if (this.#broadcastBytes <= MAX_QUEUED_BYTES && this.#nowMs() - queuedAtMs <= MAX_QUEUED_MS) return
      this.#dequeue(message)
    }
  }

  /** Whether a broadcast is still on its way over this link. */
  carries(message: EphemeralMessage): boolean {
    return this.#broadcasts.has(message) || this.#sending?.includes(message) === true
  }

  close(): void {
    this.#closed = true
    this.#cancelTimer?.()
  }

  #nowMs(): number {
    return this.#owner.doc.deps.context.clock.elapsedMs()
  }

  #dequeue(message: EphemeralMessage): void {
    this.#broadcasts.delete(message)
    this.#broadcastBytes -= message.bytes.length
  }

  #pump(): void {
    if (this.#sending || this.#closed) return
    if (!this.#mustSend && this.#changed.size + this.#broadcasts.size === 0) return
    const waitMs = this.#nextAtMs - this.#nowMs()
    // The time decides, not the timer, which a hidden tab holds back.
    if (waitMs > 0) {
      this.#cancelTimer ??= this.#owner.doc.deps.context.clock.after(Math.ceil(waitMs), () => {
        this.#cancelTimer = undefined
        this.#pump()
      })
      return
    }
    this.#sending = []
    void this.#send().then(() => {
      this.#sending = undefined
      this.#pump()
    })
  }

  async #send(): Promise<void> {
    const { deps, key } = this.#owner.doc
    // What the caller does in the rest of this turn shares the request.
    await undefined
    this.#nextAtMs =
      this.#nowMs() + (this.direction === 'down' ? fanOutIntervalMs(this.#owner.members.size) : INTERVAL_MS)
    const gone: PeerId[] = []
    const messages = [...this.#takePresence(gone), ...this.#takeBroadcasts()]
    this.#sending = messages
    const request: PresenceBatch = {
      key,
      session: this.session.id,
      listen: this.weListen,
      resend: this.#wantsAll,
      messages: messages.map((it) => it.bytes),
      gone,
    }
    this.#mustSend = false
    this.#wantsAll = false
    try {
      await Promise.all(messages.flatMap((it) => it.sign?.() ?? []))
      await deps.wire.request(this.session.peerId, PRESENCE, request, { signal: deps.context.stopping })
      this.#failures = 0
    } catch (error) {
      this.#onFailure(error, request)
    }
  }

  #takePresence(gone: PeerId[]): EphemeralMessage[] {
    const messages: EphemeralMessage[] = []
    let bytes = 0
    for (const peerId of this.#changed) {
      if (bytes >= BATCH_BYTES || gone.length >= MAX_MEMBERS) break
      this.#changed.delete(peerId)
      const message = this.#owner.offer(peerId, this)
      if (message) {
        this.#announced.add(peerId)
        messages.push(message)
        bytes += message.bytes.length
      } else if (this.#announced.delete(peerId)) gone.push(peerId)
    }
    return messages
  }

  #takeBroadcasts(): EphemeralMessage[] {
    const messages: EphemeralMessage[] = []
    const leaveBytes = this.#broadcastBytes - BATCH_BYTES
    for (const message of this.#broadcasts.keys()) {
      if (this.#broadcastBytes <= leaveBytes) break
      this.#dequeue(message)
      messages.push(message)
    }
    return messages
  }

  /** Presence is sent again, as the other end may lack any of it. The request's broadcasts are lost. */
  #onFailure(error: unknown, { resend, gone }: PresenceBatch): void {
    this.#nextAtMs = this.#nowMs() + backoffMs(BACKOFF, ++this.#failures)
    this.#mustSend = true
    this.#wantsAll ||= resend
    for (const peerId of gone) this.#announced.add(peerId)
    this.sendAllPresence()
    const refused = this.direction === 'up' && hasCode(error, 'RATE_LIMITED')
    if (refused && this.#failures === REPORT_AT_FAILURES) this.#owner.doc.report(error as SeedmeshError)
  }
}
