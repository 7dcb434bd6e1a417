import { MIB } from '../../base/bytes.ts'
import { type Cancel, every } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { type DocKey, type Key, kindOf, type PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocsContext } from '../context.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import { OutboundSession } from '../sync/outbound-session.ts'
import type { DocSession } from '../sync/synced-doc.ts'
import { ActiveDoc, type ActiveDocOwner } from './active-doc.ts'
import { type Kind, kindOfDoc } from './kinds.ts'

const TICK_MS = 5000
/** A doc that nothing has read or written for this long is left to the cache alone. */
const UNLOAD_AFTER_MS = 30_000
/** Docs that nothing retains are kept a while, since a read is often followed by a write. */
const MAX_IDLE = 8
/** For the docs that are in memory only for other peers' sake. */
const MEMORY_BYTES = 256 * MIB

/** The active docs of one peer. It hands each the events of the cache, the pool and the clock. */
export class DocRegistry {
  /** `retentions`: what is asked of a doc has changed. */
  readonly events = new Emitter<{ retentions: ActiveDoc; tick: undefined }>()
  readonly #deps: DocsContext
  readonly #docs = new Map<string, ActiveDoc>()
  readonly #owner: ActiveDocOwner
  readonly #idle = new LruMap<ActiveDoc, true>(MAX_IDLE, (_, oldest) => oldest.close())
  #cancels: Cancel[] = []
  #cancelUnload: Cancel | undefined
  #stopped = false

  constructor(
    deps: DocsContext,
    createUpstream: ActiveDocOwner['createUpstream'],
    createBilling: ActiveDocOwner['createBilling'],
    createPolicy: ActiveDocOwner['createPolicy'],
  ) {
    this.#deps = deps
    this.#owner = {
      sessionsByPeer: new Map(),
      createUpstream,
      createBilling,
      createPolicy,
      onRetentionChange: (doc) => this.#onRetentionChange(doc),
    }
  }

  get(key: string): ActiveDoc | undefined {
    return this.#docs.get(key)
  }

  all(): ActiveDoc[] {
    return [...this.#docs.values()]
  }

  /** The caller retains it at once. `kind` must be the key's. */
  open(key: DocKey): ActiveDoc
  open<State extends MergeRule>(key: DocKey, kind: Kind<State>): ActiveDoc<State>
  open(key: DocKey, kind = kindOfDoc(key)): ActiveDoc {
    let doc = this.#docs.get(key)
    if (doc) return doc
    doc = new ActiveDoc(this.#deps, key, kind, this.#owner)
    if (this.#stopped) doc.close()
    else {
      this.#docs.set(key, doc)
      this.#cancelUnload ??= this.#deps.context.clock.after(100, () => this.#unloadIdle())
    }
    return doc
  }

  start(): void {
    const { cache, pool, context } = this.#deps
    this.#cancels = [
      every(context.clock, TICK_MS, () => this.#tick()),
      cache.on('drop', ({ key }) => this.#onDrop(key)),
      cache.on('foreign-write', ({ key }) => this.#onForeignWrite(key)),
      pool.on('peer:disconnect', ({ peerId }) => this.endSessions(peerId)),
      pool.on('connection:close', ({ peerId }) => this.renewSessions(peerId)),
    ]
    this.resumePinnedAndUnsent()
  }

  endSessions(peerId: PeerId): void {
    const isConnected = this.#deps.pool.connections(peerId).length > 0
    for (const session of this.#sessionsWith(peerId)) session.end(undefined, isConnected)
  }

  /** The other side drops a session when its last connection closes, which we may not have seen. */
  renewSessions(peerId: PeerId): void {
    for (const session of this.#sessionsWith(peerId))
      if (session instanceof OutboundSession) session.renew().catch(() => {})
  }

  /** The gateway that a doc subscribes at may have changed. */
  reroute(): void {
    for (const doc of this.all()) doc.upstream.refresh()
  }

  /** Activates the docs that are pinned or have unacknowledged writes: an earlier run's, or another tab's. */
  resumePinnedAndUnsent(): void {
    for (const { key } of [...this.#deps.cache.flagged('pinned', 'configured', 'unacknowledged')]) {
      if (kindOf(key) !== 'doc') continue
      const doc = this.open(key as DocKey)
      const release = doc.retain({})
      doc.followPin()
      doc.acks.adopt()
      release()
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true
    this.#cancelUnload?.()
    for (const cancel of this.#cancels) cancel()
    const docs = this.all()
    for (const doc of docs) doc.replica.saveIfDirty()
    await Promise.all(docs.map((doc) => doc.batcher.idle()))
    for (const doc of docs) doc.close()
  }

  #sessionsWith(peerId: PeerId): DocSession[] {
    return [...(this.#owner.sessionsByPeer.get(peerId) ?? [])]
  }

  #onRetentionChange(doc: ActiveDoc): void {
    this.#idle.delete(doc)
    this.events.emit('retentions', doc)
    if (doc.closed) {
      if (this.#docs.get(doc.key) === doc) this.#docs.delete(doc.key)
    } else if (!doc.retained) {
      if (!doc.replica.descriptor || !this.#deps.cache.peek(doc.key)) doc.close()
      else this.#idle.set(doc, true)
    }
  }

  #onDrop(key: Key): void {
    const doc = this.#docs.get(key)
    if (!doc?.open) {
      doc?.close()
      return
    }
    // The app has forgotten a doc that it has open. The doc goes on, and its next change stores it again.
    doc.replica.rewrite()
    doc.followPin()
  }

  #onForeignWrite(key: Key): void {
    const doc = this.#docs.get(key)
    if (!doc?.retained) {
      doc?.close()
      return
    }
    doc.acks.onOtherTabWrite().catch((error) => doc.report(error))
    doc.followPin()
  }

  #tick(): void {
    this.resumePinnedAndUnsent()
    for (const doc of this.all()) doc.tick()
    this.#unloadIdle()
    this.events.emit('tick', undefined)
  }

  #unloadIdle(): void {
    this.#cancelUnload?.()
    this.#cancelUnload = undefined
    const nowMs = this.#deps.context.clock.elapsedMs()
    const spare = this.all().filter((doc) => !doc.open && !doc.acks.pending && doc.replica.state)
    let bytes = 0
    for (const doc of spare.sort((a, b) => b.replica.usedAtMs - a.replica.usedAtMs)) {
      const { state, usedAtMs } = doc.replica
      if (!state) continue
      // The most recent always stays, or a doc of the largest size would be read again for each write.
      if (bytes > MEMORY_BYTES || nowMs - usedAtMs > UNLOAD_AFTER_MS) {
        if (doc.retained) doc.replica.unload()
        else doc.close()
      }
      bytes += state.memoryBytes
    }
  }
}
