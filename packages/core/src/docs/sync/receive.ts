import type { PeerId } from '../../base/keys.ts'
import { yieldOnGateway } from '../context.ts'
import { sessionEnded } from '../errors.ts'
import { PAGE_BYTES } from '../model/limits.ts'
import { readUpdates, type Update } from '../model/update.ts'
import { chainVerifier } from '../model/verify.ts'
import type { SyncTarget } from './sync-target.ts'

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
export function receivePage(
  { deps, key, replica }: SyncTarget,
  page: Uint8Array,
  from: PeerId,
): Promise<Received> {
  const { context, hash, time } = deps
  return replica.use(async (state) => {
    const { descriptor } = replica
    if (!descriptor) throw sessionEnded()
    const horizon = Math.floor(time.maxAcceptedTimestamp())
    const received = readUpdates(hash, page, 0, PAGE_BYTES)
    await replica.prepare(received)
    const wanted = received.filter((it) => state.wouldChange(it))
    const due = wanted.filter((it) => it.timestamp <= horizon)
    const fromOwnGateway = context.role === 'leaf' && deps.access.allows(from, 'gateway')
    const verify = fromOwnGateway
      ? chainVerifier(context.crypto, descriptor)
      : (it: Update): Promise<boolean> => it.verify(context.crypto, descriptor)
    const valid: Update[] = []
    for (let at = 0; at < due.length; at += VERIFIED_AT_ONCE) {
      if (at > 0) await yieldOnGateway(context)
      const batch = due.slice(at, at + VERIFIED_AT_ONCE)
      const verdicts = await Promise.all(batch.map(verify))
      valid.push(...batch.filter((_, index) => verdicts[index]))
    }
    if (valid.length < due.length) context.log.debug({ key, from }, 'invalid writes were dropped')
    const taken = deps.withinQuota ? await deps.withinQuota(key, valid, from) : valid
    // What was loaded for them may have left memory while they were verified.
    await replica.prepare(taken)
    const { updates, limitExceeded } = replica.merge(state, taken, from)
    const stored = updates.length > 0 ? replica.saveOrReport() : Promise.resolve(true)
    return {
      limitExceeded,
      overQuota: taken.length < valid.length,
      horizon: due.length < wanted.length ? horizon : 0,
      stored,
    }
  })
}
