import { KIB } from '../../base/bytes.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { yieldOnGateway } from '../context.ts'
import { docTooLarge, malformed, noRoomError } from '../errors.ts'
import { PAGE_BYTES } from '../model/limits.ts'
import { readUpdates } from '../model/update.ts'
import type { Verdict } from '../model/write-policy.ts'
import type { Pinning } from './billing.ts'
import type { SyncedDoc } from './synced-doc.ts'

const VERIFIED_AT_ONCE = 256
/** A smaller page is not worth a transaction of its own. */
const SMALL_PAGE_BYTES = 16 * KIB

export interface Received {
  limitExceeded: boolean
  /** Of the sender's own writes: the places in the page of those that were not taken, and why. */
  refused?: { places: number[]; error: SeedmeshError }
  /** The timestamp past which updates were deferred, or zero if none was. */
  horizon: number
  /** False if the cache has no room for the doc. It does not reject. */
  stored: Promise<boolean>
}

/** Verifies a page of updates from another peer, and merges those that pass. A bad one costs only itself. */
export function receivePage(
  doc: SyncedDoc,
  page: Uint8Array,
  from: PeerId,
  own?: Pinning,
): Promise<Received> {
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
      return { limitExceeded: false, horizon: 0, stored: Promise.resolve(true) }
    }
    const { taken, refusal } = (await doc.billing?.admit(valid, from, own)) ?? { taken: valid }
    // Taking it would evict the doc, and its writer would send it again with each new session.
    const outgrows = own && deps.cache.charge(state.encodedBytes + page.length, 2) > deps.cache.capacityBytes
    if (outgrows && !doc.protected && state.growth(taken) > 0) throw noRoomError()
    // What was loaded for them may have left memory while they were verified.
    await replica.prepare(taken)
    const { updates, limitExceeded } = replica.merge(state, taken, from)
    const isDue = updates.length > 0 && !(page.length < SMALL_PAGE_BYTES && isStoredSoon(doc))
    const stored = isDue ? replica.saveOrReport() : Promise.resolve(true)
    const result = { limitExceeded, horizon: verdicts.includes('defer') ? horizon : 0, stored }
    const isForged = verdicts.includes('refuse')
    if (!own || !(refusal || limitExceeded || isForged)) return result
    // One that the merge has made obsolete needs no place.
    const left = new Set(wanted.filter((it, at) => verdicts[at] !== 'defer' && state.wouldChange(it)))
    const places = received.flatMap((it, at) => (left.has(it) ? at : []))
    const error = refusal ?? (limitExceeded ? docTooLarge('This update') : malformed())
    return { ...result, limitExceeded: false, refused: { places, error } }
  })
}

/**
 * Whether an acknowledgement is about to store the replica: a writer's at a gateway, or a leaf's own. If none comes,
 * the doc's next tick does, or the end of a session. A first save never waits, as it decides whether the doc fits.
 */
function isStoredSoon({ deps, key, acks }: SyncedDoc): boolean {
  return (deps.context.role === 'gateway' || acks.pending) && deps.cache.peek(key) !== undefined
}
