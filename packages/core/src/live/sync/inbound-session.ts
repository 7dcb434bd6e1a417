import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import { describeBuckets, itemsIn } from '../../base/reconcile.ts'
import { sessionEnded } from '../errors.ts'
import { newestFirst, type Update } from '../model/update.ts'
import type { TimeRange } from '../model/window.ts'
import type { Pulled, Subscribe } from './docs.pb.ts'
import { LEASE_MS, type SearchScope } from './protocol.ts'
import type { Retention } from './retentions.ts'
import { encodePage } from './send-queue.ts'
import { BaseSession } from './session.ts'
import type { SyncedDoc } from './synced-doc.ts'

/** Of a log, for one request. */
const MAX_SLICES = 4

/** A session that another peer has opened here: a lease, and what is to be sent under it. */
export class InboundSession extends BaseSession {
  readonly scope: SearchScope
  readonly outbound = false
  /** The other peer may be introduced to other subscribers. */
  readonly direct: boolean
  retention: Retention = {}
  protected readonly request = this.doc.deps.wire.request
  readonly #releaseQuota: Cancel
  readonly #unfollow: Cancel | undefined
  #release: Cancel | undefined
  #lastRequestAtMs = 0
  #lastPull: { number: number; page: Update[] } | undefined

  constructor(doc: SyncedDoc, peerId: PeerId, request: Subscribe, releaseQuota: Cancel) {
    super(doc, peerId, request.session)
    this.scope = request.scope as SearchScope
    this.sends = request.follow
    this.direct = request.direct
    this.#releaseQuota = releaseQuota
    // Other peers' uploads must not evict a doc from under its subscribers.
    const { cache, context } = doc.deps
    if (request.follow && context.role === 'gateway') this.#unfollow = cache.follow(doc.key)
    this.markOpened()
  }

  renew(retention: Retention): void {
    const release = this.#release
    this.retention = retention
    this.#release = this.doc.retain(retention)
    this.#lastPull = undefined
    release?.()
    this.extendLease()
  }

  /** Any request keeps the lease: a long catch-up has no turn in which to renew it. */
  extendLease(): void {
    this.#lastRequestAtMs = this.doc.deps.context.clock.elapsedMs()
  }

  tick(): void {
    if (this.doc.deps.context.clock.elapsedMs() - this.#lastRequestAtMs > LEASE_MS) this.end()
  }

  async compare(buckets: readonly number[], compareFields: boolean, range: TimeRange): Promise<Uint8Array> {
    return describeBuckets(await this.#slice(range), buckets, compareFields)
  }

  /** The next page of a catch-up. Changes that come meanwhile join it, and after the last they are pushed. */
  async pull(buckets: readonly number[], number: number, range: TimeRange): Promise<Pulled> {
    const { queue } = this
    const wanted = buckets.length > 0 ? itemsIn(await this.#slice(range), buckets).sort(newestFirst) : []
    if (this.ended) throw sessionEnded()
    queue.pause()
    queue.add(wanted)
    if (this.#lastPull?.number === number) queue.add(this.#lastPull.page)
    const page = queue.take()
    this.#lastPull = { number, page }
    const more = queue.size > 0
    if (!more) queue.resume()
    return { updates: encodePage(page), more }
  }

  protected onEnd(): void {
    this.#releaseQuota()
    this.#unfollow?.()
    this.#release?.()
  }

  // Nothing is resent from here: if the other end defers an update, its next renewal finds it missing.
  protected onSent(): void {}

  /** A range that has outgrown its summary is refused, and the other end starts again with a fresh one. */
  async #slice(range: TimeRange): Promise<Update[]> {
    const { replica } = this.doc
    if (await replica.cut(range, MAX_SLICES)) throw sessionEnded()
    return replica.updates(range)
  }
}
