import { inOrder } from '../base/async/pipeline.ts'
import type { Buffers } from '../base/buffers.ts'
import { concat, MIB } from '../base/bytes.ts'
import type { Clock } from '../base/clock.ts'
import type { Crypto } from '../base/crypto.ts'
import { type Catalog, isRecord } from './catalog.ts'
import {
  DATA,
  type Deleted,
  encodeIndex,
  INDEXES,
  type Listing,
  MARKER,
  stampOf,
  type Version,
} from './format.ts'
import type { Objects } from './objects.ts'
import type { PackReader } from './reader.ts'

export const PACK_BYTES = 8 * MIB
/** Fewer bytes than this ride in the index object, which saves a request. */
export const INLINE_BYTES = MIB
/** What one index object lists, unless one write has more. It bounds the pause to encode or decode one. */
export const MAX_VERSIONS = 20_000

const DAY_MS = 86_400_000
/**
 * A data object that no index lists may be on its way into one, or left by a crash. In a shared bucket only its age
 * tells which. A day lies between each limit and the next, for outages and for clocks that differ.
 */
export const UNLISTED_MS = { toPromote: DAY_MS, toPublish: 2 * DAY_MS, toSweep: 3 * DAY_MS }

/** What the parts of an archive share. */
export interface ArchiveContext {
  clock: Clock
  crypto: Crypto
  buffers: Buffers | undefined
  shared: boolean
  writer: string
  signal: AbortSignal
  objects: Objects
  catalog: Catalog
  reader: PackReader
}

export type Body = readonly [version: Version, bytes: Uint8Array]

export interface Publication {
  /** What is to be stored anew. */
  bodies: readonly Body[]
  /** Data objects that are in the bucket already. It is called last, so that they are up to date. */
  listings(): Listing[]
  deleted: Deleted
}

/** Writes any data objects, and then the one index object that makes all of it count. */
export async function publish(
  context: ArchiveContext,
  { bodies, listings, deleted }: Publication,
): Promise<void> {
  const { crypto, objects, catalog, reader } = context
  const { full, rest } = cutIntoPacks(bodies.filter(([version]) => !isRecord(version)))
  const putPack = async (pack: Body[]): Promise<Listing> => {
    const name = await objects.put(DATA, [MARKER, ...bytesOf(pack)])
    reader.offer(name, () => concat(bytesOf(pack)))
    return listingOf(name, pack)
  }
  const all: Listing[] = []
  for await (const listing of inOrder(full, putPack, 4)) all.push(listing)
  const inline = rest.concat(bodies.filter(([version]) => isRecord(version)))
  const index = { listings: all.concat(listings(), listingOf(undefined, inline)), deleted }
  const head = encodeIndex(crypto, index)
  const unlisted = index.listings.flatMap(({ name }) => (name && !catalog.packs.has(name) ? name : []))
  const name = await objects.put(INDEXES, [head, ...bytesOf(rest)], {
    isTooLate: () => isAnyOlder(context, unlisted, UNLISTED_MS.toPublish),
  })
  reader.offer(name, () => concat(bytesOf(rest)))
  catalog.merge(name, index, head.length)
}

export function isAnyOlder(
  { shared, clock }: ArchiveContext,
  names: readonly string[],
  ageMs: number,
): boolean {
  return shared && names.some((name) => clock.now() - stampOf(name) > ageMs)
}

/** In the order of their keys, so that an entry's parts lie together. */
function cutIntoPacks(bodies: Body[]): { full: Body[][]; rest: Body[] } {
  const full: Body[][] = []
  let pack: Body[] = []
  let packBytes = 0
  for (const body of bodies.sort(([a], [b]) => byKey(a, b))) {
    pack.push(body)
    packBytes += body[1].length
    if (packBytes < PACK_BYTES && pack.length < MAX_VERSIONS) continue
    full.push(pack)
    pack = []
    packBytes = 0
  }
  return packBytes < INLINE_BYTES ? { full, rest: pack } : { full: [...full, pack], rest: [] }
}

/** Within a key, in the order of writing, which is the order in which chunks and log entries are read. */
export function byKey(a: Version, b: Version): number {
  if (a.key !== b.key) return a.key < b.key ? -1 : 1
  return a.writer === b.writer ? a.seq - b.seq : a.writer < b.writer ? -1 : 1
}

function listingOf(name: string | undefined, bodies: readonly Body[]): Listing {
  const listing: Listing = { name, bytes: 0, versions: [] }
  for (const [version] of bodies) {
    listing.versions.push([version, listing.bytes])
    listing.bytes += version.length
  }
  return listing
}

function bytesOf(bodies: readonly Body[]): Uint8Array[] {
  return bodies.map(([, bytes]) => bytes)
}
