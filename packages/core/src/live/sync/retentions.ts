import type { Cause } from '../../cache/contract.ts'
import { END_OF_TIME, joinWindows, NOTHING, type SyncWindow, WHOLE } from '../model/window.ts'
import { CachePriority } from './protocol.ts'

/** One reason to keep a doc active. With nothing set, it asks for no more than that. */
export interface Retention {
  /** The doc must have an upstream session, toward its key. */
  priority?: CachePriority
  /** That session must bring other peers' writes. */
  follow?: boolean
  hops?: number
  /** The part of a log that the session must cover. By default all, or none for a leaf that only writes. */
  window?: SyncWindow
  /** The app has it open, or is pinning it: it is protected, and stays in memory. */
  open?: boolean
  /** With `open`: only a log's entries from this timestamp on must stay in memory. By default all do. */
  heldSince?: number
  /** The app follows it for good, so it is exchanged with other leaves too. */
  subscribed?: boolean
  /** Of a space's roster: that session must show this proof of an invitation. */
  proof?: Uint8Array
  /** How it may enter the cache. */
  admit?: Exclude<Cause, { kind: 'update' }>
}

/** What the retentions together ask of the upstream. */
export interface UpstreamNeeds {
  priority: CachePriority
  follow: boolean
  hops: number
  window: SyncWindow
  proof?: Uint8Array | undefined
}

/** The reasons why one doc is active, and what they come to together. */
export class Retentions {
  readonly counts = { all: 0, open: 0, subscribed: 0 }
  readonly #all = new Set<Retention>()

  /** Adds or removes one, and returns whether that changed anything. */
  count(retention: Retention, sign: 1 | -1): boolean {
    if (sign > 0) this.#all.add(retention)
    else if (!this.#all.delete(retention)) return false
    this.counts.all += sign
    if (retention.open) this.counts.open += sign
    if (retention.subscribed) this.counts.subscribed += sign
    return true
  }

  cacheCause(): Cause | undefined {
    if (this.counts.open > 0) return { kind: 'use' }
    const causes = [...this.#all].flatMap((retention) => retention.admit ?? [])
    return causes.find((cause) => cause.kind === 'use') ?? causes[0]
  }

  heldSince(): number {
    let since = END_OF_TIME
    for (const { open, heldSince = 0 } of this.#all) if (open) since = Math.min(since, heldSince)
    return since
  }

  sumNeeds(onGateway: boolean): UpstreamNeeds | undefined {
    let sum: UpstreamNeeds | undefined
    for (const retention of this.#all) {
      // A gateway serves the doc to whoever comes next, so its replica must not fall behind.
      const follow = onGateway || retention.follow === true
      const { priority, hops = 0, window = follow ? WHOLE : NOTHING } = retention
      if (priority === undefined) continue
      sum ??= { priority, follow, hops, window }
      if (priority < sum.priority) sum.priority = priority
      sum.follow ||= follow
      sum.hops = Math.min(sum.hops, hops)
      sum.window = joinWindows(sum.window, window)
      sum.proof = retention.proof ?? sum.proof
      const isAll = sum.priority === CachePriority.use && sum.hops <= 1 && sum.window.since === 0
      if (onGateway && isAll) break
    }
    return sum
  }
}
