import { abortable } from '../../base/async/abort.ts'
import { hasCode } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { type Cluster, MAX_HOPS, WRITE_QUORUM } from '../../routing/contract.ts'
import { isUnreachable, notFound, sessionEnded } from '../errors.ts'
import { InboundSession } from '../sync/inbound-session.ts'
import { CachePriority, RENEW_MS, SearchScope } from '../sync/protocol.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import { Upstream } from '../sync/upstream.ts'
import { billingOf } from './billing.ts'
import { type CheckedDocs, HolderSweep, isEmpty } from './holders.ts'

/** Gateways that fail to answer are passed over, this many times in one attempt. */
const MAX_ROUNDS = 8
const LOOKUP_MS = 300_000

type TreePosition =
  { kind: 'unknown' } | { kind: 'branch'; parent: PeerId } | { kind: 'root'; homes: PeerId[] }

/**
 * A gateway's upstream. It subscribes at one gateway that is strictly nearer the key, so that the
 * subscriptions form a tree. The root subscribes at the other homes, which keeps them current, unless
 * the doc is in a bucket that they share.
 */
export class TreeUpstream extends Upstream {
  #position: TreePosition = { kind: 'unknown' }
  #lookup: { known: string; homes: PeerId[]; atMs: number } | undefined
  readonly #cluster: Cluster
  readonly #holderSweep: HolderSweep
  #checkedAtMs = 0

  constructor(doc: SyncedDoc, cluster: Cluster, checked: CheckedDocs) {
    super(doc)
    this.#cluster = cluster
    this.#holderSweep = new HolderSweep(doc, cluster, checked)
    // Subscribers must not go on thinking that they are live. They learn why when they come back.
    doc.events.on('upstream-change', (failure) => {
      if (!failure || isUnreachable(failure.error)) return
      for (const it of doc.allSessions())
        if (it instanceof InboundSession && it.retention.priority !== undefined) it.end()
    })
  }

  override async acknowledge(): Promise<void> {
    const position = this.#position
    if (position.kind === 'unknown' || !this.live) throw sessionEnded()
    if (position.kind === 'branch') return this.#acknowledgeAt(position.parent)
    const { key, deps } = this.doc
    const { context } = deps
    // A gateway that pulls a copy leaves out, without a word, a write that is dated too far ahead.
    let misdated: unknown
    const storeAt = (peerId: PeerId): Promise<void> | undefined => {
      if (peerId === context.id) return billingOf(this.doc).store()
      if (!this.sessions.has(peerId)) return misdated ? Promise.reject(misdated) : undefined
      return this.#acknowledgeAt(peerId).catch((error) => {
        if (hasCode(error, 'INVALID_ARGUMENT')) misdated = error
        throw error
      })
    }
    const isRepair = this.doc.needs()?.priority === CachePriority.repair
    await this.#cluster.replicate(key, {
      cause: isRepair ? { kind: 'repair', lastAccessMs: this.doc.lastAccessMs() } : { kind: 'use' },
      homes: position.homes,
      storeAt,
      signal: context.stopping,
    })
  }

  override tick(): void {
    const nowMs = this.doc.deps.context.clock.elapsedMs()
    if (!this.live || nowMs - this.#checkedAtMs < RENEW_MS) return
    this.refresh()
    if (this.#position.kind === 'root') this.#holderSweep.tick()
  }

  protected override async connect(signal: AbortSignal): Promise<void> {
    const { doc } = this
    const { context } = doc.deps
    context.blocked.refuse(doc.key)
    this.#checkedAtMs = context.clock.elapsedMs()
    let failure: unknown
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const mayForward = (doc.needs()?.hops ?? 0) < MAX_HOPS
      const hops = mayForward ? this.#cluster.nextHops(doc.key) : []
      const position = this.#position
      // Any nearer gateway will do, and keeping the one we have spares the tree a change.
      let parent = position.kind === 'branch' && hops.includes(position.parent) ? position.parent : hops[0]
      // Our table may lack a nearer gateway that others know of.
      const homes = parent ? [] : await this.#homes(signal)
      if (!parent && mayForward && homes[0] !== context.id) parent = homes[0]
      try {
        return await (parent ? this.#branchOff(parent, signal) : this.#takeRoot(homes, signal))
      } catch (error) {
        if (signal.aborted || !isUnreachable(error)) throw error
        failure = error
      }
    }
    throw failure
  }

  async #branchOff(parent: PeerId, signal: AbortSignal): Promise<void> {
    await this.attach(parent, { scope: SearchScope.network, follow: true }, signal)
    this.keepOnly([parent])
    this.#position = { kind: 'branch', parent }
  }

  async #takeRoot(allHomes: PeerId[], signal: AbortSignal): Promise<void> {
    const { doc } = this
    const { context } = doc.deps
    // The last root may have put writes in a shared bucket that no other gateway has.
    if (!this.live || this.#position.kind !== 'root') {
      await abortable(this.#cluster.refreshArchive(), signal)
      if (this.#cluster.isInSharedBucket(doc.key)) await doc.replica.load()
    }
    const homes = this.#cluster.isInSharedBucket(doc.key) ? [] : allHomes
    // A suspect home is not waited for while the rest are a quorum. If it recovers, the routes change.
    const usable = homes.filter((peerId) => this.#cluster.isUsable(peerId))
    const others = (usable.length >= WRITE_QUORUM ? usable : homes).filter((peerId) => peerId !== context.id)
    const hadDescriptor = doc.replica.descriptor !== undefined
    await this.#attachHomes(others, signal)
    if (!this.live)
      await ((await isEmpty(doc)) ? this.#holderSweep.refill(signal) : this.#holderSweep.check(signal))
    if (!doc.replica.descriptor) throw notFound()
    // A home that lacked the doc could not take it without the descriptor.
    if (!hadDescriptor) await this.#attachHomes(others, signal)
    signal.throwIfAborted()
    this.keepOnly(others)
    this.#position = { kind: 'root', homes: allHomes }
  }

  /** A home that refuses is done without, until a write needs it. One that is silent makes way for the next nearest. */
  async #attachHomes(others: PeerId[], signal: AbortSignal): Promise<void> {
    const results = await Promise.allSettled(
      others.map((peerId) => this.attach(peerId, { scope: SearchScope.local, follow: true }, signal)),
    )
    for (const it of results) if (it.status === 'rejected' && isUnreachable(it.reason)) throw it.reason
  }

  async #acknowledgeAt(peerId: PeerId): Promise<void> {
    const session = this.sessions.get(peerId)
    if (!session) throw sessionEnded()
    try {
      await session.acknowledge()
    } catch (error) {
      if (!this.#cluster.isUsable(peerId)) session.end(error)
      throw error
    }
  }

  /** A full lookup is dear, so its answer stands for a while unless the table's own changes or a home fails. */
  async #homes(signal: AbortSignal): Promise<PeerId[]> {
    const { deps, key } = this.doc
    const known = (): string => this.#cluster.knownHomes(key).join()
    const atMs = deps.context.clock.elapsedMs()
    const last = this.#lookup
    const isUsable = (peerId: PeerId): boolean => this.#cluster.isUsable(peerId)
    if (last?.known === known() && atMs - last.atMs < LOOKUP_MS && last.homes.every(isUsable))
      return last.homes
    const homes = await this.#cluster.homes(key, signal)
    this.#lookup = { known: known(), homes, atMs }
    return homes
  }
}
