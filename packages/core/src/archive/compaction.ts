import { forEach } from '../base/async/pipeline.ts'
import type { Copy, Pack } from './catalog.ts'
import type { Plan } from './compaction-plan.ts'
import { DATA, type Listing } from './format.ts'
import { type ArchiveContext, type Body, MAX_VERSIONS, PACK_BYTES, publish } from './publisher.ts'
import { rangeOf } from './reader.ts'
import { Tombstones } from './tombstones.ts'

/** What a compaction holds in memory at once. */
const BATCH_BYTES = 4 * PACK_BYTES

/**
 * Carries out a plan. Everything that counts in an object is in another before that one is deleted, so a crash at
 * any point, or another gateway that does the same, leaves only copies to spare.
 */
export async function compact(context: ArchiveContext, { inputs, moves }: Plan): Promise<void> {
  const { catalog, objects } = context
  const tombstones = new Tombstones()
  for (const { deleted } of inputs) tombstones.addAll(deleted)
  let deleted = tombstones.list()
  const batches = inBatches(moves, (copy) => [1, copy.length])
  const last = batches.pop() ?? []
  for (const batch of batches)
    await publish(context, { bodies: await read(context, batch), listings: () => [], deleted: [] })

  // The data objects that the inputs list, and that stay, are listed anew. The first of those rides with the last moves.
  let bodies = await read(context, last)
  const moved = new Set(bodies.map(([version]) => version))
  const staying = (pack: Pack): Copy[] => [...pack.copies].filter((copy) => !moved.has(copy))
  const listingOf = (pack: Pack): Listing[] => {
    const versions = staying(pack).map((copy): Listing['versions'][0] => [copy, copy.offset])
    return versions.length > 0 ? [{ name: pack.name, bytes: pack.bytes, versions }] : []
  }
  const packs = inputs.flatMap((object) =>
    object.packs.filter(
      (pack) => pack.listedIn === object && pack.name.startsWith(DATA) && staying(pack).length > 0,
    ),
  )
  const groups = inBatches(packs, (pack) => [pack.copies.size, 0])
  if (groups.length === 0 && bodies.length + deleted.length > 0) groups.push([])
  for (const group of groups) {
    await publish(context, { bodies, listings: () => group.flatMap(listingOf), deleted })
    bodies = []
    deleted = []
  }

  // Data objects go first: once no index lists one, nothing says that it holds what was erased.
  const empty = [...catalog.packs.values()].filter(
    (pack) => pack.name.startsWith(DATA) && pack.copies.size === 0,
  )
  await deleteObjects(
    context,
    empty.map(({ name }) => name),
  )
  await deleteObjects(context, [...inputs.map(({ name }) => name), ...objects.strays])
}

export async function deleteObjects(
  { catalog, objects, reader }: ArchiveContext,
  names: string[],
): Promise<void> {
  await objects.delete(names)
  for (const name of names) {
    catalog.forget(name)
    reader.forget(name)
    objects.strays.delete(name)
  }
}

/** One request for each pack. A pack that is gone is passed over: another gateway has moved what was in it. */
async function read({ reader }: ArchiveContext, copies: readonly Copy[]): Promise<Body[]> {
  const byPack = new Map<Pack, { copy: Copy; offset: number; length: number }[]>()
  for (const copy of copies) {
    const { pack, offset, length } = copy
    if (!pack) continue
    if (!byPack.has(pack)) byPack.set(pack, [])
    byPack.get(pack)?.push({ copy, offset, length })
  }
  const bodies: Body[] = []
  await forEach(
    byPack,
    async ([pack, places]) => {
      const range = rangeOf(places)
      const bytes = await reader.readRange(pack, range)
      if (!bytes) return
      for (const { copy, offset, length } of places) {
        // A copy, so that the rest of the range is not held too.
        bodies.push([
          copy,
          new Uint8Array(bytes.subarray(offset - range.start, offset - range.start + length)),
        ])
      }
    },
    4,
  )
  return bodies.filter(([copy]) => (copy as Copy).pack)
}

function inBatches<T>(items: readonly T[], weigh: (item: T) => [versions: number, bytes: number]): T[][] {
  const batches: T[][] = []
  let [versions, bytes] = [MAX_VERSIONS, 0]
  for (const item of items) {
    if (versions >= MAX_VERSIONS || bytes >= BATCH_BYTES) {
      batches.push([])
      ;[versions, bytes] = [0, 0]
    }
    batches.at(-1)?.push(item)
    const weight = weigh(item)
    versions += weight[0]
    bytes += weight[1]
  }
  return batches
}
