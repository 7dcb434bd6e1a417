import { SerialQueue } from '../../base/async/serial-queue.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import type { Flags, Write } from '../../cache/contract.ts'
import type { DocsContext } from '../context.ts'
import { malformed, noRoomError, sessionEnded } from '../errors.ts'
import { type DocDescriptor, parseDescriptor } from '../model/descriptor.ts'
import { emptyFingerprint, type Fingerprint, type Merged, type MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import { ALL_TIME, END_OF_TIME, type SyncWindow, type TimeRange } from '../model/window.ts'
import type { WritePolicy } from '../model/write-policy.ts'
import type { Layout, LayoutClass, LayoutHost, ReplicaOwner, TimeIndex } from './layout.ts'
import { DESCRIPTOR_PART } from './segment-log.ts'

/**
 * This peer's replica of one doc or log: in the cache, and in memory while it is needed there.
 * A doc has no index by time, so it ignores ranges and windows, and is synced whole.
 */
export class Replica<State extends MergeRule = MergeRule> implements LayoutHost {
  readonly deps: DocsContext
  readonly key: DocKey
  readonly owner: ReplicaOwner
  readonly queue = new SerialQueue()
  /** Of what is in memory. It is kept when the replica is unloaded. */
  fingerprint: Fingerprint = emptyFingerprint()
  usedAtMs = 0
  readonly #Layout: LayoutClass<State>
  #layout: Layout<State>
  #policy: WritePolicy | undefined
  #adopting: Promise<WritePolicy> | undefined
  #loaded = false
  #unloadedBytes: number | undefined
  #flags: Partial<Flags> | undefined
  #synced = false
  #users = 0
  #failing = false

  constructor(deps: DocsContext, key: DocKey, owner: ReplicaOwner, Layout: LayoutClass<State>) {
    this.deps = deps
    this.key = key
    this.owner = owner
    this.#Layout = Layout
    this.#layout = new Layout(this)
  }

  /** Undefined until it has come from storage, the app or another peer. */
  get descriptor(): DocDescriptor | undefined {
    return this.#policy?.descriptor
  }

  /** Throws while there is no descriptor, so that a peer whose updates come too early subscribes again. */
  get policy(): WritePolicy {
    if (!this.#policy) throw sessionEnded()
    return this.#policy
  }

  /** Undefined unless it is in memory. */
  get state(): State | undefined {
    return this.#loaded ? this.#layout.state : undefined
  }

  /** How far back this peer's unacknowledged writes may go. */
  get unsentSince(): number {
    return this.#layout.index?.unsentSince ?? 0
  }

  /** Nothing here is older. It spares a gateway comparing a whole log with a leaf that has only its end. */
  get oldestTimestamp(): number {
    return this.#layout.index?.oldestTimestamp ?? 0
  }

  async load(): Promise<State> {
    this.usedAtMs = this.deps.context.clock.elapsedMs()
    return this.state ?? this.queue.run(() => this.#loadInQueue())
  }

  /** Keeps the state in memory until `work` ends. */
  async use<T>(work: (state: State) => Promise<T>): Promise<T> {
    this.#users++
    try {
      return await work(await this.load())
    } finally {
      this.#users--
    }
  }

  /** The updates that count. */
  async updates(range = ALL_TIME): Promise<Update[]> {
    const { updates } = await this.load()
    return this.#layout.index?.updates(range) ?? [...updates.values()]
  }

  /** The fingerprint of `updates(range)`, without reading them. The replica must have been loaded once. */
  async summarize(range = ALL_TIME): Promise<Fingerprint> {
    return (await this.#index())?.summarize(range) ?? this.fingerprint
  }

  /** The timestamp at which a window begins, or zero if there is nothing before it. */
  async locate(window: SyncWindow): Promise<number> {
    return window.since === 0 ? 0 : ((await this.#index())?.locate(window) ?? 0)
  }

  /** Where to divide a range that is too large to compare in so many goes, or else zero. */
  async cut(range: TimeRange, slices = 1): Promise<number> {
    return (await this.#index())?.cut(range, slices) ?? 0
  }

  /** Loads what decides whether these updates count. It comes just before every `merge`. */
  async prepare(updates: readonly Update[]): Promise<void> {
    return this.#layout.index?.prepare(updates)
  }

  /** What it takes when pruned. A replica that has been unloaded is not read again for this. */
  async encodedBytes(): Promise<number> {
    return this.state?.encodedBytes ?? this.#unloadedBytes ?? (await this.load()).encodedBytes
  }

  /** Takes the descriptor from another peer, or from the app. */
  async setDescriptor(bytes: Uint8Array): Promise<void> {
    if (!this.#policy && !(await this.#adopt(new Uint8Array(bytes)))) throw malformed()
  }

  merge(state: State, updates: readonly Update[], from?: PeerId): Merged {
    const { segments, index } = this.#layout
    if (index && !from)
      for (const it of updates) index.writtenSince = Math.min(index.writtenSince, it.timestamp)
    const merged = state.merge(updates)
    segments.add(merged.updates)
    this.owner.merged(merged, from)
    return merged
  }

  /** Takes out those of these updates that are here, as if they had never come. */
  async retract(updates: readonly Update[]): Promise<void> {
    const state = await this.load()
    const held = updates.flatMap((it) => state.updates.get(it.id) ?? [])
    if (held.length === 0) return
    state.retract(held)
    this.rewrite()
    this.merge(state, [])
  }

  /** Merges what other tabs have stored, and resolves to whether any of it was new. */
  refresh(): Promise<boolean> {
    return this.queue.run(async () => {
      await this.#loadInQueue()
      const merged = await this.#layout.read()
      this.owner.merged(merged, undefined)
      return merged.updates.length > 0
    })
  }

  /** The flags go into the same transaction as the updates that have been merged by now. */
  setFlags(flags: Partial<Flags>): void {
    const { index } = this.#layout
    if (index && flags.unacknowledged === false) index.writtenSince = END_OF_TIME
    this.#flags = { ...this.#flags, ...flags }
  }

  /** What is stored is gone, or must go: the next save stores everything afresh. */
  rewrite(): void {
    if (!this.deps.cache.peek(this.key)) this.#layout.index?.dropUnloaded()
    this.#layout.segments.rewrite()
  }

  /** Resolves to whether the cache holds all that has been merged. */
  save(extra: Pick<Write, 'sync' | 'mustFit' | 'flags'> = {}): Promise<boolean> {
    return this.queue.run(async () => {
      const present = this.deps.cache.peek(this.key) !== undefined
      const due = this.#layout.segments.dirty || this.#flags || extra.flags || (extra.sync && !this.#synced)
      if (present && !due) return true
      const cause = present ? { kind: 'update' as const } : this.owner.cacheCause()
      if (!cause || !this.descriptor) return false
      const state = await this.#loadInQueue()
      // A named doc exists without being stored, so opening a name must not leave an entry or evict one.
      const onlyRead = !this.#flags && !extra.flags && !extra.sync && state.updates.size === 0
      if (!present && this.descriptor.named && onlyRead) return true
      if (!present) this.rewrite()
      const flags = this.#flags
      this.#flags = undefined
      this.#synced = false
      let held = false
      try {
        const write = { ...extra, cause, flags: { ...flags, ...extra.flags } }
        held = await this.#layout.save(this.descriptor, write)
        this.#synced = held && extra.sync === true
        this.#failing = false
        return held
      } finally {
        if (!held && flags) this.#flags = Object.assign(flags, this.#flags)
      }
    })
  }

  /** Resolves when all that has been merged would survive a power cut. */
  async flush(): Promise<void> {
    const { cache } = this.deps
    // The archive is waited for outside the queue, or a bucket that is away would hold up the doc's readers too.
    const held = cache.peek(this.key)?.remote
      ? (await this.save()) && (await cache.write(this.key, { cause: { kind: 'update' }, sync: true }))
      : await this.save({ sync: true })
    if (!held) throw noRoomError()
  }

  /** A failure is reported, once, and the next save makes up for it. */
  saveOrReport(): Promise<boolean> {
    return this.save().catch((error) => {
      if (!this.#failing) this.owner.report(error)
      this.#failing = true
      return true
    })
  }

  /** Stores what has been merged into an entry that exists, and was left for a later save. */
  saveIfDirty(): void {
    if (this.#layout.segments.dirty && this.deps.cache.peek(this.key)) void this.saveOrReport()
  }

  settled(): Promise<void> {
    return this.queue.settled()
  }

  /** Frees the memory, unless it is in use or something in it is not stored yet. */
  unload(): void {
    if (!this.#loaded || this.queue.busy || this.#users > 0 || this.#layout.segments.dirty) return
    this.#unloadedBytes = this.#layout.state.encodedBytes
    this.#loaded = false
    this.#layout = new this.#Layout(this)
  }

  /** Resolves to whether the bytes are this doc's descriptor. */
  async #adopt(bytes: Uint8Array): Promise<boolean> {
    const descriptor = parseDescriptor(this.deps.context.crypto, this.key, bytes)
    if (!descriptor) return false
    this.#adopting ??= this.owner.policyOf(descriptor).catch((error) => {
      this.#adopting = undefined
      throw error
    })
    this.#policy = await this.#adopting
    return true
  }

  async #index(): Promise<TimeIndex | undefined> {
    if (this.#layout.index) await this.load()
    return this.#layout.index
  }

  async #loadInQueue(): Promise<State> {
    const { state, segments } = this.#layout
    if (this.#loaded) return state
    const { cache } = this.deps
    if (cache.peek(this.key)) {
      const bytes = await cache.read(this.key, DESCRIPTOR_PART)
      const stored = bytes && (await this.#adopt(bytes))
      await this.#layout.read().catch((error) => {
        this.#layout = new this.#Layout(this)
        throw error
      })
      if (!stored) segments.rewrite()
    }
    this.fingerprint = state.fingerprint
    this.#loaded = true
    return state
  }
}
