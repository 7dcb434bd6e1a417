import type { PeerId } from '../../base/keys.ts'
import { yieldOnGateway } from '../context.ts'
import { noRoomError } from '../errors.ts'
import { PAGE_BYTES } from '../model/limits.ts'
import { readUpdates } from '../model/update.ts'
import type { Verdict } from '../model/write-policy.ts'
import { withinQuota } from './quota.ts'
import type { SyncedDoc } from './synced-doc.ts'

const VERIFIED_AT_ONCE = 256

export interface Received {
  limitExceeded: boolean
  /** Whether an update was left out, because a pinned doc would outgrow its quota with it. */
  overQuota: boolean
  /** The timestamp past which updates were deferred, or zero if none was. */
  horizon: number
  /** False if the cache has no room for the doc. It does not reject. */
  stored: Promise<boolean>
}

/** Verifies a page of updates from another peer, and merges those that pass. A bad one costs only itself. */
export function receivePage(doc: SyncedDoc, page: Uint8Array, from: PeerId, own = false): Promise<Received> {
  const { deps, key, replica } = doc
  const { context, hash, time } = deps
  return replica.use(async (state) => {
    const horizon = Math.floor(time.maxAcceptedTimestamp())
    const received = readUpdates(hash, page, 0, PAGE_BYTES)
    await replica.prepare(received)
    const wanted = received.filter((it) => state.wouldChange(it))
    const fromOwnGateway = context.role === 'leaf' && deps.access.allows(from, 'gateway')
    const judge = replica.policy.judge(fromOwnGateway)
    const verdicts: Verdict[] = []
    for (let at = 0; at < wanted.length; at += VERIFIED_AT_ONCE) {
      if (at > 0) await yieldOnGateway(context)
      verdicts.push(...(await Promise.all(wanted.slice(at, at + VERIFIED_AT_ONCE).map(judge))))
    }
    if (verdicts.includes('refuse')) context.log.debug({ key, from }, 'invalid writes were dropped')
    const valid = wanted.filter((_, at) => verdicts[at] === 'accept')
    if (context.role === 'leaf' && !fromOwnGateway) {
      doc.overlay.hear(valid)
      return { limitExceeded: false, overQuota: false, horizon: 0, stored: Promise.resolve(true) }
    }
    // Taking it would evict the doc, and its writer would send it again with each new session.
    const outgrows = own && deps.cache.charge(state.encodedBytes + page.length, 2) > deps.cache.capacityBytes
    if (outgrows && !doc.protected && state.growth(valid) > 0) throw noRoomError()
    const taken = deps.quota ? await withinQuota(doc, valid, from) : valid
    // What was loaded for them may have left memory while they were verified.
    await replica.prepare(taken)
    const { updates, limitExceeded } = replica.merge(state, taken, from)
    const stored = updates.length > 0 ? replica.saveOrReport() : Promise.resolve(true)
    return {
      limitExceeded,
      overQuota: taken.length < valid.length,
      horizon: verdicts.includes('defer') ? horizon : 0,
      stored,
    }
  })
}
