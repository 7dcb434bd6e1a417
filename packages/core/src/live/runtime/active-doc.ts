import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import type { Cause } from '../../cache/contract.ts'
import type { DocsContext } from '../context.ts'
import type { DocDescriptor } from '../model/descriptor.ts'
import type { Merged, MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import type { WritePolicy } from '../model/write-policy.ts'
import { Outbox } from '../outbox/index.ts'
import { Overlay } from '../outbox/overlay.ts'
import type { ReplicaOwner } from '../storage/layout.ts'
import { Replica } from '../storage/replica.ts'
import type { DocBilling } from '../sync/billing.ts'
import { CachePriority } from '../sync/protocol.ts'
import { type Retention, Retentions, type UpstreamNeeds } from '../sync/retentions.ts'
import { encodePage } from '../sync/send-queue.ts'
import type { DocSession, Page, SyncEvents, SyncedDoc } from '../sync/synced-doc.ts'
import type { Upstream } from '../sync/upstream.ts'
import { AckTracker } from './ack-tracker.ts'
import type { Kind } from './kinds.ts'
import { WriteBatcher } from './write-batcher.ts'

/** What an active doc needs of the registry that made it. */
export interface ActiveDocOwner {
  /** The sessions on all docs, by the peer at their other end. */
  readonly sessionsByPeer: Map<PeerId, Set<DocSession>>
  createUpstream(doc: SyncedDoc): Upstream
  createBilling: ((doc: SyncedDoc) => DocBilling) | undefined
  createPolicy(descriptor: DocDescriptor, doc: ActiveDoc): Promise<WritePolicy>
  onRetentionChange(doc: ActiveDoc): void
}

/** One doc that is in use here: its replica, its sessions, and the reasons why it is active. */
export class ActiveDoc<State extends MergeRule = MergeRule> implements ReplicaOwner, SyncedDoc {
  readonly deps: DocsContext
  readonly key: DocKey
  readonly events = new Emitter<SyncEvents>()
  readonly sessions = new Map<PeerId, DocSession[]>()
  readonly replica: Replica<State>
  readonly overlay: Overlay<State>
  readonly outbox: Outbox
  readonly upstream: Upstream
  readonly billing: DocBilling | undefined
  readonly acks: AckTracker
  readonly batcher: WriteBatcher
  /** As a leaf's gateway said last. */
  readOnly = false
  closed = false
  readonly #retentions = new Retentions()
  readonly #owner: ActiveDocOwner
  #needs: UpstreamNeeds | undefined
  #unpin: Cancel | undefined
  #lastPush: { page: Update[]; request: Page } | undefined

  constructor(deps: DocsContext, key: DocKey, kind: Kind<State>, owner: ActiveDocOwner) {
    this.deps = deps
    this.key = key
    this.#owner = owner
    this.replica = new Replica(deps, key, this, kind.Layout)
    this.overlay = new Overlay(this, this.replica, kind)
    this.outbox = new Outbox(this)
    this.upstream = owner.createUpstream(this)
    this.billing = owner.createBilling?.(this)
    this.acks = new AckTracker(this)
    this.batcher = new WriteBatcher(this, kind)
  }

  get retained(): boolean {
    return this.#retentions.counts.all > 0
  }

  get open(): boolean {
    return this.#retentions.counts.open > 0
  }

  get subscribed(): boolean {
    return this.#retentions.counts.subscribed > 0
  }

  get protected(): boolean {
    return (
      this.open ||
      this.#unpin !== undefined ||
      this.acks.pending ||
      this.billing?.isKeptHere ||
      this.deps.cache.peek(this.key)?.remote === true
    )
  }

  retain(given: Retention): Cancel {
    const retention = { ...given }
    const unprotect = retention.open ? this.deps.cache.protect(this.key) : undefined
    this.#count(retention, 1)
    return () => {
      this.#count(retention, -1)
      unprotect?.()
    }
  }

  policyOf(descriptor: DocDescriptor): Promise<WritePolicy> {
    return this.#owner.createPolicy(descriptor, this)
  }

  needs(): UpstreamNeeds | undefined {
    return this.#needs
  }

  cacheCause(): Cause | undefined {
    return this.closed ? undefined : this.#retentions.cacheCause()
  }

  heldSince(): number {
    return this.#retentions.heldSince()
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

  attach(session: DocSession): void {
    const { peerId } = session
    const { sessionsByPeer } = this.#owner
    this.sessions.set(peerId, [...this.sessionsWith(peerId), session])
    sessionsByPeer.set(peerId, (sessionsByPeer.get(peerId) ?? new Set<DocSession>()).add(session))
  }

  detach(session: DocSession): void {
    const { peerId } = session
    const { sessionsByPeer } = this.#owner
    const others = this.sessionsWith(peerId).filter((it) => it !== session)
    if (others.length > 0) this.sessions.set(peerId, others)
    else this.sessions.delete(peerId)
    const withPeer = sessionsByPeer.get(peerId)
    if (withPeer?.delete(session) && withPeer.size === 0) sessionsByPeer.delete(peerId)
    this.replica.saveIfDirty()
  }

  sessionsWith(peerId: PeerId): DocSession[] {
    return this.sessions.get(peerId) ?? []
  }

  allSessions(): DocSession[] {
    return [...this.sessions.values()].flat()
  }

  merged(merged: Merged, from: PeerId | undefined): void {
    const { updates } = merged
    for (const [peerId, sessions] of updates.length > 0 ? this.sessions : []) {
      for (const { sends, sendsSince, queue } of peerId === from ? [] : sessions) {
        if (sends) queue.add(sendsSince > 0 ? updates.filter((it) => it.timestamp >= sendsSince) : updates)
      }
    }
    this.billing?.onMerged(merged)
    this.overlay.onMerged(merged)
  }

  /** Subscribers that keep in step get the same page, and so share one encoding of it. */
  pushOf(page: Update[]): Page {
    const last = this.#lastPush
    if (last?.page.length === page.length && last.page.every((it, i) => it === page[i])) return last.request
    this.#lastPush = { page, request: { key: this.key, updates: encodePage(page) } }
    return this.#lastPush.request
  }

  onGatewayReply(readOnly = this.readOnly, lost = false): Promise<void> {
    this.readOnly = readOnly
    if (lost && !readOnly) this.acks.onPinLost()
    return this.batcher.restamp()
  }

  report(error: SeedmeshError): void {
    if (this.closed || this.events.emit('error', error)) return
    if (this.protected || error.code === 'STORAGE_FAILED') this.deps.context.report(error, this.key)
    else this.deps.context.log.debug({ err: error, key: this.key }, 'a doc could not be kept up to date')
  }

  tick(): void {
    this.#lastPush = undefined
    this.replica.saveIfDirty()
    for (const session of this.allSessions()) session.tick()
    this.upstream.tick()
    this.acks.tick()
    this.overlay.tick(this.upstream.live)
  }

  /** Tells the subscribers, who then restore the doc or go elsewhere, and unsubscribes upstream. */
  close(): void {
    if (this.closed) return
    this.closed = true
    this.acks.abandon()
    this.outbox.close()
    this.#needs = undefined
    this.upstream.update(undefined)
    for (const session of this.allSessions()) session.end()
    this.#owner.onRetentionChange(this)
  }

  #count(retention: Retention, sign: 1 | -1): void {
    if (!this.#retentions.count(retention, sign) || this.closed) return
    if (retention.priority !== undefined) {
      this.#needs = this.#retentions.sumNeeds(this.deps.context.role === 'gateway')
      this.upstream.update(this.#needs)
    }
    this.#owner.onRetentionChange(this)
  }
}
