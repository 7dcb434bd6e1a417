import { backoffMs } from '../../base/async/backoff.ts'
import { MIB } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { docTooLarge } from '../errors.ts'
import { newestFirst, Update } from '../model/update.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import type { Upstream } from '../sync/upstream.ts'
import type { Overlay } from './overlay.ts'
import { Sender, type SendingDoc } from './sender.ts'
import { type Notes, OutboxStore } from './store.ts'

// A peer holds each of its writes until it is acknowledged. Meanwhile the write lies beside the replica
// (overlay.ts), is stored (store.ts) and is sent (sender.ts). runtime/ack-tracker.ts decides when to ask for
// the acknowledgement, after which the write moves into the replica.

/** A refused write may be large, and what refused it rarely passes soon. */
const REFUSED_BACKOFF = { initialDelayMs: 2000, maxDelayMs: 300_000, jitter: 0.3 }

/** Past this, a log's older writes wait for a gateway in storage alone, and return so many segments at a time. */
const MEMORY_BYTES = 16 * MIB
const PAGED_IN_AT_ONCE = 32

/** What a write does to a doc that has no pin. */
export interface Pinning {
  pin: boolean
  /** Zero for never. */
  expiresInMs: number
}

/** What an outbox needs of its doc. */
export interface OutboxDoc extends SyncedDoc {
  readonly overlay: Overlay
  readonly upstream: Upstream
  readonly acks: SyncedDoc['acks'] & { add(): void }
}

/** This peer's unacknowledged writes to one doc or log, and what has become of them. */
export class Outbox {
  /** For all the writes here: if one pins, the doc is pinned. */
  pinning: Pinning = { pin: true, expiresInMs: 0 }
  /** A remote pin that the app has asked for, and that is not made yet. */
  remotePin: Notes['remotePin']
  readonly #doc: OutboxDoc
  /** A gateway takes its own writes at once, so it neither stores them apart nor sends them itself. */
  readonly #leaf: { store: OutboxStore; sender: Sender } | undefined
  #refused = new Set<string>()
  #refusal: SeedmeshError | undefined
  /** As last read or written. */
  #stored: Notes = {}
  #loaded = false
  #retries = 0
  #cancelRetry: Cancel | undefined

  constructor(doc: OutboxDoc & SendingDoc) {
    this.#doc = doc
    if (doc.deps.context.role === 'leaf')
      this.#leaf = { store: new OutboxStore(doc, () => doc.overlay.own), sender: new Sender(doc, this) }
  }

  /** Whether there is nothing left to deliver. */
  get empty(): boolean {
    return this.#doc.overlay.own.updates.size === 0 && !this.#leaf?.store.isPagedOut && !this.remotePin
  }

  /** Those that are in memory. */
  get updates(): Update[] {
    return [...this.#doc.overlay.own.updates.values()]
  }

  /** The gateway's latest reason, while a write here is refused. */
  get refusal(): SeedmeshError | undefined {
    return this.#refusedUpdates().length > 0 ? this.#refusal : undefined
  }

  /** Reads what an earlier run or another tab has left, once. */
  async load(): Promise<void> {
    if (!this.#loaded) await this.refresh(false)
  }

  /** Brings the writes that have left memory back, and sends them. */
  async pageIn(segments = Number.POSITIVE_INFINITY): Promise<void> {
    const { replica, overlay } = this.#doc
    if (!this.#leaf?.store.isPagedOut) return
    const { store, sender } = this.#leaf
    await replica.queue.run(async () =>
      sender.send(overlay.add('own', await store.pageIn(segments), true).updates),
    )
  }

  /** Follows what other tabs have stored, here and in the replica. Resolves to whether a write here is new. */
  async refresh(replicaToo = true): Promise<boolean> {
    const { replica, overlay, deps, key } = this.#doc
    await replica.load()
    const { news, gone } = await replica.queue.run(async () => {
      const stored = deps.cache.peek(key) && (await this.#leaf?.store.read())
      const wasLoaded = this.#loaded
      this.#loaded = true
      if (!stored) return { news: [], gone: [] }
      // A write that another tab has sealed anew may lose to the old one, so that must go first.
      const timestamps = new Set(stored.updates.map((it) => it.timestamp))
      const isReplaced = (id: string): boolean => timestamps.has(overlay.own.updates.get(id)?.timestamp ?? -1)
      const news = overlay.replaceOwn(stored.gone.filter(isReplaced), stored.updates).updates
      if (stored.notes) this.#adopt(stored.notes)
      const pinning = { pin: !this.#stored.noPin, expiresInMs: this.#stored.expiresInMs ?? 0 }
      if (!wasLoaded) this.pinning = pinning
      else if (news.length > 0) this.want(pinning)
      this.#leaf?.sender.send(news)
      return { news, gone: stored.gone }
    })
    // Another tab stores a write in the replica before it takes it out of the outbox, so it never vanishes here.
    if (replicaToo) await replica.refresh()
    overlay.retract('own', gone)
    this.#scheduleRetry()
    return news.length > 0
  }

  /** Says what the next write does about a pin. */
  want(pinning: Pinning): void {
    if (pinning.pin || !this.#doc.acks.pending) this.pinning = pinning
  }

  /** Shows and sends signed writes at once. `save` must follow. */
  add(updates: Update[]): void {
    const { overlay, replica, deps } = this.#doc
    if (!this.#leaf && replica.state) {
      const copies = updates.map((it) => new Update(deps.hash, it.bytes))
      // A save that is queued already may be the one to store them, and the flag is what makes them outlast a crash.
      replica.setFlags({ unacknowledged: true })
      // Other peers' writes may have used up the capacity while this one was being signed.
      if (replica.merge(replica.state, copies).limitExceeded) throw docTooLarge('This update')
    }
    const added = overlay.add('own', updates).updates
    this.#leaf?.store.add(added)
    this.#leaf?.sender.send(added)
  }

  /** Takes writes out for good. `save` must follow. `quietly` is for those that others are about to replace. */
  retract(ids: Iterable<string>, quietly = false): void {
    this.#doc.overlay.retract('own', ids, quietly)
    this.#leaf?.store.shrink()
  }

  /** Resolves to whether the cache holds all that is here. */
  async save(): Promise<boolean> {
    const { replica, overlay, upstream, deps, key } = this.#doc
    const store = this.#leaf?.store
    if (!store) return replica.save(this.empty ? {} : { flags: { unacknowledged: true } })
    const afresh = !deps.cache.peek(key)
    if (afresh && this.empty) return true
    if (afresh && !(await replica.save({ flags: { unacknowledged: true } }))) return false
    return replica.queue.run(async () => {
      this.#stored = this.#notes()
      const held = await store.save(this.#stored, !this.empty, afresh)
      // Refused writes stay, as they are listed by id, and so does what is being sent.
      const mayPageOut = held && !upstream.live && this.#refused.size === 0
      if (mayPageOut && overlay.own.memoryBytes > MEMORY_BYTES && overlay.shownSince > 0)
        overlay.retract('own', store.pageOut(overlay.shownSince), true)
      return held
    })
  }

  /** Has the gateway acknowledge all that it takes, and moves that into the replica. The caller saves both. */
  async acknowledge(): Promise<void> {
    const { overlay, replica, upstream, deps } = this.#doc
    if (!this.#leaf) {
      const ids = [...overlay.own.updates.keys()]
      await this.#doc.billing?.acknowledge(deps.context.id, this.pinning, () => upstream.acknowledge())
      return this.retract(ids)
    }
    for (;;) {
      const isLastRound = !this.#leaf.store.isPagedOut
      const { session, taken } = await this.#leaf.sender.deliver(() => upstream.acknowledge())
      const copies = [...taken.values()].map((bytes) => new Update(deps.hash, bytes))
      await replica.use(async (state) => {
        if (copies.length === 0) return
        await replica.prepare(copies)
        replica.merge(state, copies, session.peerId)
        this.retract(taken.keys())
      })
      if (isLastRound && !this.#leaf.store.isPagedOut) return
      await replica.save()
      await this.save()
      await this.pageIn(PAGED_IN_AT_ONCE)
    }
  }

  taken(updates: readonly Update[]): void {
    const onceRefused = updates.filter(({ id }) => this.#refused.delete(id))
    // A new session sends them again unasked, and their last acknowledgement did not cover them.
    if (onceRefused.length > 0) this.#doc.acks.add()
  }

  /** Marks writes as refused, and has them tried again later. */
  refuse(updates: Iterable<Update>, error: SeedmeshError): void {
    const doc = this.#doc
    const known = this.#refused.size
    for (const { id, liveEntries } of updates) if (liveEntries > 0) this.#refused.add(id)
    this.#refusal = error
    this.#scheduleRetry()
    if (this.#refused.size === known) return
    this.save().catch((failure) => doc.report(failure))
    doc.events.emit('saving', undefined)
  }

  /** Sends the refused writes again, now. */
  retry(): void {
    const updates = this.#refusedUpdates()
    if (updates.length === 0) return
    this.#leaf?.sender.send(updates)
    this.#doc.acks.add()
  }

  /** Drops the refused writes, and returns them, oldest first. `save` must follow. */
  discard(): Update[] {
    const updates = this.#refusedUpdates().sort((a, b) => newestFirst(b, a))
    const copies = updates.map((it) => new Update(this.#doc.deps.hash, this.#doc.overlay.own.prune(it)))
    this.retract(updates.map((it) => it.id))
    return copies
  }

  close(): void {
    this.#cancelRetry?.()
  }

  /** Forgets those that have since been overwritten or taken out. */
  #refusedUpdates(): Update[] {
    const { updates } = this.#doc.overlay.own
    for (const id of this.#refused) if (!updates.has(id)) this.#refused.delete(id)
    if (this.#refused.size === 0) this.#retries = 0
    return [...this.#refused].map((id) => updates.get(id) as Update)
  }

  #scheduleRetry(): void {
    const { clock } = this.#doc.deps.context
    if (this.#cancelRetry || this.#refused.size === 0 || this.#doc.closed) return
    this.#cancelRetry = clock.after(backoffMs(REFUSED_BACKOFF, ++this.#retries, clock.random()), () => {
      this.#cancelRetry = undefined
      this.retry()
    })
  }

  #notes(): Notes {
    const { deps, key } = this.#doc
    if (this.empty && !deps.cache.peek(key)?.unacknowledged) return {}
    const { pin, expiresInMs } = this.pinning
    const { refusal, remotePin } = this
    return {
      ...(!pin && { noPin: true }),
      ...(expiresInMs && { expiresInMs }),
      ...(remotePin && { remotePin }),
      ...(refusal && {
        refused: { ids: [...this.#refused].sort(), code: refusal.code, message: refusal.message },
      }),
    }
  }

  #adopt(notes: Notes): void {
    const { remotePin, refused } = notes
    this.#stored = notes
    this.remotePin = remotePin
    this.#refused = new Set(refused?.ids)
    if (refused) this.#refusal = new SeedmeshError(refused.code, refused.message)
  }
}
