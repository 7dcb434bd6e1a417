import { KIB, MIB, viewOf } from '../../base/bytes.ts'
import { type Codec, method } from '../../wire/contract.ts'
import * as pb from './docs.pb.ts'

/** How far a gateway looks for a doc before it answers. */
export const SearchScope = { network: 0, leaves: 1, local: 2, allLeaves: 3 } as const
export type SearchScope = (typeof SearchScope)[keyof typeof SearchScope]

/** What a session does to the doc's place in the other side's cache, the strongest first. */
export const CachePriority = { use: 0, put: 1, repair: 2 } as const
export type CachePriority = (typeof CachePriority)[keyof typeof CachePriority]

export const RENEW_MS = 30_000
/** A background tab, whose timers fire once a minute, can miss a turn and keep its lease. */
export const LEASE_MS = 150_000
/** A page whose last update is of the largest size, and has the most proofs that it can need. */
const MAX_PAGE_BYTES = 14 * MIB
/** Other leaves with which one doc is exchanged. With four each, eight subscribers are always connected. */
export const MAX_NEIGHBOURS = 4
export const MAX_TAGS = 512
export const TAG_BYTES = 8

const encodedPushes = new WeakMap<object, Uint8Array>()
/** One request goes to every subscriber, and a thousand copies of a large one would not fit in memory. */
const sharedPush: Codec<pb.Push> = {
  decode: pb.Push.decode,
  encode(request) {
    const bytes = encodedPushes.get(request) ?? pb.Push.encode(request)
    encodedPushes.set(request, bytes)
    return bytes
  },
}

export const SUBSCRIBE = method(20, 'subscribe', 'read', [pb.Subscribe, 48 * KIB], [pb.Subscribed, 48 * KIB])
export const UNSUBSCRIBE = method(21, 'unsubscribe', 'read', [pb.SessionOf, KIB], [pb.Finished, KIB])
export const COMPARE = method(22, 'compare', 'read', [pb.Compare, 5 * KIB], [pb.Compared, 260 * KIB])
export const PULL = method(23, 'pull', 'read', [pb.Pull, MIB], [pb.Pulled, MAX_PAGE_BYTES])
export const UPDATE = method(24, 'update', 'write', [sharedPush, MAX_PAGE_BYTES], [pb.Pushed, 32 * KIB])
export const ACKNOWLEDGE = method(25, 'acknowledge', 'write', [pb.SessionOf, KIB], [pb.Finished, KIB])
export const FIND_SHARED_DOCS = method(26, 'meet', 'read', [pb.Meet, 5 * KIB], [pb.Meet, 5 * KIB])
/** The fingerprint and the `cut` of a range of a log. Of its request and its reply, only those fields are used. */
export const SUMMARIZE = method(27, 'summarize', 'read', [pb.Compare, KIB], [pb.Subscribed, KIB])

export function packBuckets(buckets: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(4 * buckets.length)
  const view = viewOf(bytes)
  for (const [index, bucket] of buckets.entries()) view.setUint32(4 * index, bucket)
  return bytes
}

export function unpackBuckets(bytes: Uint8Array): number[] {
  const view = viewOf(bytes)
  return Array.from({ length: bytes.length >> 2 }, (_, index) => view.getUint32(4 * index))
}
