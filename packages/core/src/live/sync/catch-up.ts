import { ALL, type Difference, reconcile } from '../../base/reconcile.ts'
import type { Method } from '../../wire/contract.ts'
import { noRoomError } from '../errors.ts'
import type { Fingerprint } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import { END_OF_TIME, type TimeRange } from '../model/window.ts'
import { RECENT_ENTRIES } from '../storage/extents.ts'
import { COMPARE, PULL, packBuckets, SUMMARIZE } from './protocol.ts'
import { receivePage } from './receive.ts'
import type { DocSession, SyncedDoc } from './synced-doc.ts'

/** A range's fingerprint at the other end, and where that end would divide the range. */
type Summary = Fingerprint & { cut: number }

/** What catching up needs of its session. */
interface OutboundSession extends DocSession {
  readonly follows: boolean
  pulling: Promise<unknown> | undefined
  ask<Request, Reply>(method: Method<Request, Reply>, request: Partial<Request>): Promise<Reply>
}

const SAME: Difference<Update> = { missingHere: [], missingThere: [] }

/**
 * Brings two replicas together, by range-based set reconciliation. A range of a log whose fingerprints differ
 * is divided until it is a slice that both ends can hold in memory, and the slices are exchanged newest first.
 * A doc is one slice.
 */
export class CatchUp {
  readonly #doc: SyncedDoc
  readonly #session: OutboundSession
  #pages = 0
  /** A page is stored while the next is fetched. */
  #stored = Promise.resolve(true)

  constructor(doc: SyncedDoc, session: OutboundSession) {
    this.#doc = doc
    this.#session = session
  }

  /**
   * Resolves when we have all that the other end had, to whether anything had to be left out. What it lacks is
   * then on its way. `onReached` is told how far back that is so, after each slice but the last.
   */
  async run(
    whole: TimeRange,
    known: Summary | undefined,
    onReached: (since: number) => void,
  ): Promise<boolean> {
    const { queue } = this.#session
    const ranges = [whole]
    let limitExceeded = false
    for (let range = ranges.pop(); range; range = ranges.pop()) {
      const theirs = (range === whole && known) || (await this.#session.ask(SUMMARIZE, range))
      const ours = await this.#doc.replica.summarize(range)
      const same = sameUpdates(theirs, ours)
      const cut = same ? undefined : await this.#cutOf(range, theirs)
      if (cut) {
        ranges.push({ since: range.since, until: cut }, { since: cut, until: range.until })
        continue
      }
      // The same updates with different fields means that some peer has withheld fields.
      const difference =
        same && theirs.fieldDigest === ours.fieldDigest ? SAME : await this.#compare(range, same)
      if (await this.#exchange(range, difference)) limitExceeded = true
      if (ranges.length === 0) break
      onReached(range.since)
      await queue.drained()
    }
    return limitExceeded
  }

  async #cutOf(range: TimeRange, theirs: Summary): Promise<number | undefined> {
    const { replica } = this.#doc
    // Comparing the end by itself spares both ends loading the rest.
    const recent =
      range.until === END_OF_TIME ? await replica.locate({ since: END_OF_TIME, last: RECENT_ENTRIES }) : 0
    return [recent, theirs.cut, await replica.cut(range)].find((it) => it > range.since && it < range.until)
  }

  async #compare(range: TimeRange, compareFields: boolean): Promise<Difference<Update>> {
    const updates = await this.#doc.replica.updates(range)
    if (updates.length === 0) return { missingHere: [ALL], missingThere: [] }
    return reconcile(updates, compareFields, async (buckets) => {
      return (await this.#session.ask(COMPARE, { ...range, buckets: packBuckets(buckets), compareFields }))
        .digests
    })
  }

  async #exchange(range: TimeRange, { missingHere, missingThere }: Difference<Update>): Promise<boolean> {
    const session = this.#session
    let limitExceeded = false
    // The first pull of a session, even of nothing, tells the other end to start sending.
    if (session.follows && (missingHere.length > 0 || this.#pages === 0)) {
      const pulling = this.#pull(missingHere, range)
      session.pulling = pulling.catch(() => {})
      limitExceeded = await pulling
      session.pulling = undefined
    }
    // Offering comes second: what we have just pulled may have overwritten much of it.
    if (session.sends) session.queue.add(missingThere)
    else session.queue.clear()
    session.queue.resume()
    return limitExceeded
  }

  async #pull(missingHere: number[], range: TimeRange): Promise<boolean> {
    let limitExceeded = false
    for (let buckets = missingHere, more = true; more; buckets = []) {
      const reply = await this.#session.ask(PULL, {
        ...range,
        buckets: packBuckets(buckets),
        page: ++this.#pages,
      })
      if (reply.updates.length === 0) break
      const received = await receivePage(this.#doc, reply.updates, this.#session.peerId)
      if (!(await this.#stored)) throw noRoomError()
      this.#doc.events.emit('progress', undefined)
      limitExceeded ||= received.limitExceeded
      this.#stored = received.stored
      more = reply.more
    }
    return limitExceeded
  }
}

export function sameUpdates(a: Fingerprint, b: Fingerprint): boolean {
  return a.high === b.high && a.low === b.low
}
