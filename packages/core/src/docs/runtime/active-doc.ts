import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import type { Cause } from '../../cache/contract.ts'
import type { DocsContext } from '../context.ts'
import type { Merged, MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import { END_OF_TIME, joinWindows, NOTHING, WHOLE } from '../model/window.ts'
import type { ReplicaOwner } from '../storage/layout.ts'
import { Replica } from '../storage/replica.ts'
import type { Push } from '../sync/docs.pb.ts'
import { CachePriority } from '../sync/protocol.ts'
import { encodePage } from '../sync/send-queue.ts'
import type { Retention, Session, SyncEvents, SyncTarget, UpstreamNeeds } from '../sync/sync-target.ts'
import type { Upstream } from '../sync/upstream.ts'
import { AckTracker } from './ack-tracker.ts'
import type { Kind } from './kinds.ts'
import { WriteBatcher } from './write-batcher.ts'

/** What an active doc needs of the registry that made it. */
export interface ActiveDocOwner {
  /** The sessions on all docs, by the peer at their other end. */
  readonly sessionsByPeer: Map<PeerId, Set<Session>>
  createUpstream(doc: SyncTarget): Upstream
  onRetentionChange(doc: ActiveDoc): void
}

/** One doc that is in use here: its replica, its sessions, and the reasons why it is active. */
export class ActiveDoc<State extends MergeRule = MergeRule> implements ReplicaOwner, SyncTarget {
  readonly deps: DocsContext
  readonly key: DocKey
  readonly events = new Emitter<SyncEvents>()
  readonly sessions = new Map<PeerId, Session[]>()
  readonly replica: Replica<State>
  readonly upstream: Upstream
  readonly acks: AckTracker
  readonly batcher: WriteBatcher
  /** As a leaf's gateway said last. */
  readOnly = false
  closed = false
  readonly #retentions = new Set<Retention>()
  readonly #counts = { open: 0, subscribed: 0 }
  readonly #owner: ActiveDocOwner
  #needs: UpstreamNeeds | undefined
  #unpin: Cancel | undefined
  #lastPush: { page: Update[]; request: Push } | undefined

  constructor(deps: DocsContext, key: DocKey, kind: Kind<State>, owner: ActiveDocOwner) {
    this.deps = deps
    this.key = key
    this.#owner = owner
    this.replica = new Replica(deps, key, this, kind.Layout)
    this.upstream = owner.createUpstream(this)
    this.acks = new AckTracker(this, this.upstream)
    this.batcher = new WriteBatcher(this, this.acks, kind)
  }

  get retained(): boolean {
    return this.#retentions.size > 0
  }

  get open(): boolean {
    return this.#counts.open > 0
  }

  get subscribed(): boolean {
    return this.#counts.subscribed > 0
  }

  get protected(): boolean {
    return (
      this.open ||
      this.#unpin !== undefined ||
      this.acks.pending ||
      this.deps.cache.peek(this.key)?.remote === true
    )
  }

  retain(given: Retention): Cancel {
    const retention = { ...given }
    const unprotect = retention.open ? this.deps.cache.protect(this.key) : undefined
    this.#retentions.add(retention)
    this.#recount(retention, 1)
    return () => {
      if (!this.#retentions.delete(retention)) return
      this.#recount(retention, -1)
      unprotect?.()
    }
  }

  needs(): UpstreamNeeds | undefined {
    return this.#needs
  }

  cacheCause(): Cause | undefined {
    if (this.closed) return undefined
    if (this.open) return { kind: 'use' }
    const causes = [...this.#retentions].flatMap((retention) => retention.admit ?? [])
    return causes.find((cause) => cause.kind === 'use') ?? causes[0]
  }

  heldSince(): number {
    let since = END_OF_TIME
    for (const { open, heldSince = 0 } of this.#retentions) if (open) since = Math.min(since, heldSince)
    return since
  }

  lastAccessMs(): number {
    const cause = this.deps.cache.peek(this.key) ?? this.cacheCause()
    return cause && 'lastAccessMs' in cause ? cause.lastAccessMs : this.deps.context.clock.now()
  }

  /** A pinned doc stays current. */
  followPin(): void {
    const entry = this.deps.cache.peek(this.key)
    if (entry?.pinned || entry?.configured)
      this.#unpin ??= this.retain({ priority: CachePriority.use, follow: true, subscribed: true })
    else {
      const unpin = this.#unpin
      this.#unpin = undefined
      unpin?.()
    }
  }

  attach(session: Session): void {
    const { peerId } = session
    const { sessionsByPeer } = this.#owner
    this.sessions.set(peerId, [...this.sessionsWith(peerId), session])
    sessionsByPeer.set(peerId, (sessionsByPeer.get(peerId) ?? new Set<Session>()).add(session))
  }

  detach(session: Session): void {
    const { peerId } = session
    const { sessionsByPeer } = this.#owner
    const others = this.sessionsWith(peerId).filter((it) => it !== session)
    if (others.length > 0) this.sessions.set(peerId, others)
    else this.sessions.delete(peerId)
    const withPeer = sessionsByPeer.get(peerId)
    if (withPeer?.delete(session) && withPeer.size === 0) sessionsByPeer.delete(peerId)
  }

  sessionsWith(peerId: PeerId): Session[] {
    return this.sessions.get(peerId) ?? []
  }

  allSessions(): Session[] {
    return [...this.sessions.values()].flat()
  }

  merged({ updates, fields }: Merged, from: PeerId | undefined): void {
    for (const [peerId, sessions] of updates.length > 0 ? this.sessions : []) {
      for (const { sends, sendsSince, queue } of peerId === from ? [] : sessions) {
        if (sends) queue.add(sendsSince > 0 ? updates.filter((it) => it.timestamp >= sendsSince) : updates)
      }
    }
    if (updates.length > 0)
      this.deps.quota?.changed(this.key, async () => (await this.replica.summarize()).size)
    if (fields.size > 0) this.events.emit('change', fields)
  }

  /** Subscribers that keep in step get the same page, and so share one encoding of it. */
  pushOf(page: Update[]): Push {
    const last = this.#lastPush
    if (last?.page.length === page.length && last.page.every((it, i) => it === page[i])) return last.request
    this.#lastPush = { page, request: { key: this.key, updates: encodePage(page) } }
    return this.#lastPush.request
  }

  onGatewayReply(readOnly = this.readOnly): Promise<void> {
    this.readOnly = readOnly
    return this.batcher.restamp()
  }

  report(error: SeedmeshError): void {
    if (this.closed || this.events.emit('error', error)) return
    if (this.protected || error.code === 'STORAGE_FAILED') this.deps.context.report(error, this.key)
    else this.deps.context.log.debug({ err: error, key: this.key }, 'a doc could not be kept up to date')
  }

  tick(): void {
    this.#lastPush = undefined
    for (const session of this.allSessions()) session.tick()
    this.upstream.tick()
    this.acks.tick()
  }

  /** Tells the subscribers, who then restore the doc or go elsewhere, and unsubscribes upstream. */
  close(): void {
    if (this.closed) return
    this.closed = true
    this.acks.abandon()
    this.#needs = undefined
    this.upstream.update(undefined)
    for (const session of this.allSessions()) session.end()
    this.#owner.onRetentionChange(this)
  }

  #recount(retention: Retention, sign: 1 | -1): void {
    if (retention.open) this.#counts.open += sign
    if (retention.subscribed) this.#counts.subscribed += sign
    if (this.closed) return
    if (retention.priority !== undefined) {
      this.#needs = this.#sumNeeds()
      this.upstream.update(this.#needs)
    }
    this.#owner.onRetentionChange(this)
  }

  #sumNeeds(): UpstreamNeeds | undefined {
    let sum: UpstreamNeeds | undefined
    const gateway = this.deps.context.role === 'gateway'
    for (const retention of this.#retentions) {
      // A gateway serves the doc to whoever comes next, so its replica must not fall behind.
      const follow = gateway || retention.follow === true
      const { priority, hops = 0, window = follow ? WHOLE : NOTHING } = retention
      if (priority === undefined) continue
      sum ??= { priority, follow, hops, window }
      if (priority < sum.priority) sum.priority = priority
      sum.follow ||= follow
      sum.hops = Math.min(sum.hops, hops)
      sum.window = joinWindows(sum.window, window)
      if (sum.priority === CachePriority.use && sum.follow && sum.hops <= 1 && sum.window.since === 0) break
    }
    return sum
  }
}
