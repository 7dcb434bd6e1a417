import { viewOf } from './bytes.ts'
import { invalidArgument } from './errors.ts'

// Set reconciliation: two replicas walk down a trie of their items' ids, four bits at a time,
// and only where their digests disagree. A bucket is a 1 followed by the bits of its prefix.

export const ALL = 1
const MAX_DEPTH = 7
/** A bucket with no more items than this is listed, which ends the walk there. */
const MAX_LISTED = 32
const SPLIT = 255
export const MAX_ASKED = 1024
/** More buckets than this would not fit in a message, and mean that most of the set differs anyway. */
export const MAX_WANTED = 200_000

/** A member of a set, known by 64 bits of a hash. */
export interface Identified {
  readonly idHigh: number
  readonly idLow: number
  /** For an item that a replica may hold in part: which of its fields are held. */
  readonly fieldDigest?: number
}

/** Has the other replica run `describeBuckets`. */
export type Ask = (buckets: number[]) => Promise<Uint8Array>

export interface Difference<T> {
  /** Buckets in which the other replica has what this one lacks. */
  missingHere: number[]
  missingThere: T[]
}

/** For each bucket: a count and that many digests of single items, or SPLIT and those of its 16 children. */
export function describeBuckets<T extends Identified>(
  items: Iterable<T>,
  buckets: readonly number[],
  compareFields: boolean,
): Uint8Array {
  const groups = group(items, buckets)
  const bytes = new Uint8Array(buckets.length * (1 + 8 * MAX_LISTED))
  const view = viewOf(bytes)
  let at = 0
  for (const [bucket, members] of groups) {
    const listed = members.length <= MAX_LISTED
    bytes[at++] = listed ? members.length : SPLIT
    for (const set of listed ? members.map((it) => [it]) : split(members, bucket)) {
      view.setBigUint64(at, digest(set, compareFields))
      at += 8
    }
  }
  return bytes.subarray(0, at)
}

/** `compareFields` also compares which fields of each item are held. */
export async function reconcile<T extends Identified>(
  items: Iterable<T>,
  compareFields: boolean,
  ask: Ask,
): Promise<Difference<T>> {
  const found: Difference<T> = { missingHere: [], missingThere: [] }
  const open: [number, T[]][] = [[ALL, [...items]]]
  while (open.length > 0) {
    const asked = open.splice(0, MAX_ASKED)
    const next = digestsIn(await ask(asked.map(([bucket]) => bucket)))
    for (const [bucket, mine] of asked) {
      const { listed, digests } = next()
      if (listed) compareList(mine, digests, compareFields, found)
      else open.push(...compareChildren(bucket, mine, digests, compareFields, found))
    }
  }
  return found.missingHere.length > MAX_WANTED ? { ...found, missingHere: [ALL] } : found
}

export function itemsIn<T extends Identified>(items: Iterable<T>, buckets: readonly number[]): T[] {
  return buckets.length > 0 ? [...group(items, buckets).values()].flat() : []
}

function compareList<T extends Identified>(
  mine: T[],
  digests: bigint[],
  compareFields: boolean,
  found: Difference<T>,
): void {
  const theirs = new Set(digests)
  for (const item of mine) if (!theirs.delete(digest([item], compareFields))) found.missingThere.push(item)
  for (const lacked of theirs) found.missingHere.push(bucketOf(Number(lacked >> 32n), MAX_DEPTH))
}

/** Returns the children to look into. It never enters an empty one, so no reply can prolong the walk. */
function compareChildren<T extends Identified>(
  bucket: number,
  mine: T[],
  digests: bigint[],
  compareFields: boolean,
  found: Difference<T>,
): [number, T[]][] {
  if (depthOf(bucket) === MAX_DEPTH) {
    found.missingHere.push(bucket)
    for (const item of mine) found.missingThere.push(item)
    return []
  }
  return split(mine, bucket).flatMap((items, digit): [number, T[]][] => {
    if (digest(items, compareFields) === digests[digit]) return []
    if (items.length > 0) return [[bucket * 16 + digit, items]]
    found.missingHere.push(bucket * 16 + digit)
    return []
  })
}

function digestsIn(reply: Uint8Array): () => { listed: boolean; digests: bigint[] } {
  const view = viewOf(reply)
  let at = 0
  return () => {
    const tag = reply[at++] ?? SPLIT
    const length = tag === SPLIT ? 16 : tag
    const from = at
    at += 8 * length
    if (at > reply.length) throw invalidArgument('The summary of a set is cut short.')
    return {
      listed: tag !== SPLIT,
      digests: Array.from({ length }, (_, i) => view.getBigUint64(from + 8 * i)),
    }
  }
}

function digest<T extends Identified>(items: readonly T[], compareFields: boolean): bigint {
  let high = 0
  let low = 0
  for (const item of items) {
    high ^= item.idHigh
    low ^= compareFields ? item.idLow ^ (item.fieldDigest ?? 0) : item.idLow
  }
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0)
}

function group<T extends Identified>(items: Iterable<T>, buckets: readonly number[]): Map<number, T[]> {
  const groups = new Map(buckets.map((bucket) => [bucket, [] as T[]]))
  const depths = [...new Set(buckets.map(depthOf))]
  for (const item of items) {
    for (const depth of depths) groups.get(bucketOf(item.idHigh, depth))?.push(item)
  }
  return groups
}

function split<T extends Identified>(items: readonly T[], bucket: number): T[][] {
  const children = Array.from({ length: 16 }, (): T[] => [])
  const shift = 28 - 4 * depthOf(bucket)
  for (const item of items) children[(item.idHigh >>> shift) & 15]?.push(item)
  return children
}

function bucketOf(high: number, depth: number): number {
  return ((1 << 28) | (high >>> 4)) >>> (28 - 4 * depth)
}

function depthOf(bucket: number): number {
  return (31 - Math.clz32(bucket)) >> 2
}
