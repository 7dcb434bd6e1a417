// Copies a whole entry between the cache and the archive, in bounded memory. At either end it appears all at once.

import type { Archive, ArchiveWrite } from '../../archive/contract.ts'
import { MIB } from '../../base/bytes.ts'
import { isDoc, type Key } from '../../base/keys.ts'
import type { Cache, StagingKey } from '../contract.ts'
import { hasOwnFlag, MARK, PARTIAL, type Parts } from './front.ts'

const BATCH_BYTES = 4 * MIB
const USE = { kind: 'use' } as const

export interface Copying {
  cache: Cache
  archive: Archive
}

/** Resolves when the archive has the cached parts and `write`. They are in the bucket once `archived` resolves. */
export async function copyIn(
  { cache, archive }: Copying,
  key: Key,
  parts: ReadonlyMap<string, number>,
  write: ArchiveWrite,
): Promise<{ archived: Promise<void> }> {
  const batches = batchesOf(new Map([...parts].filter(([part]) => !write.delete?.includes(part))))
  const read = (batch: string[] = []): Promise<Parts> => readAll(batch, (part) => cache.read(key, part))
  if (batches.length <= 1) {
    // Visible at once, so that a doc's later writes do not wait for a bucket that is away.
    const archived = archive.write(key, { put: [...(await read(batches[0])), ...(write.put ?? [])] })
    archived.catch(() => {})
    if (!archive.has(key)) await archived
    return { archived }
  }
  const staged: StagingKey = `staging:${key}`
  try {
    for (const batch of batches) await archive.write(staged, { put: await read(batch) })
    await archive.promote(staged, key, write)
    return { archived: Promise.resolve() }
  } finally {
    await archive.remove(staged)
  }
}

/** Makes the cache's entry a whole copy of the archive's. Resolves to false if it does not fit. */
export async function copyOut({ cache, archive }: Copying, key: Key): Promise<boolean> {
  const { bytes = 0, parts = 0 } = archive.sizeOf(key) ?? {}
  const mustFit = !hasOwnFlag(cache, key)
  if (mustFit && cache.charge(bytes, parts) > cache.capacityBytes + (cache.peek(key)?.bytes ?? 0))
    return false
  const wanted = archive.parts(key)
  const held = await cache.parts(key)
  const missing = new Map([...wanted].filter(([part]) => !held.has(part) || isDoc(key)))
  // Until the last write, a doc has the mark that says that it may lack parts.
  const marks: Parts = isDoc(key) ? [MARK] : []
  for (const batch of batchesOf(missing)) {
    const put = [...(await readAll(batch, (part) => archive.read(key, part))), ...marks]
    if (!(await cache.write(key, { cause: USE, put, mustFit }))) return false
  }
  const strays = [...held.keys(), PARTIAL].filter((part) => !wanted.has(part))
  return cache.write(key, { cause: { kind: 'update' }, delete: strays, sync: true })
}

function batchesOf(parts: ReadonlyMap<string, number>): string[][] {
  const batches: string[][] = []
  let bytes = BATCH_BYTES
  for (const [part, length] of parts) {
    if (bytes >= BATCH_BYTES) {
      batches.push([])
      bytes = 0
    }
    batches.at(-1)?.push(part)
    bytes += length
  }
  return batches
}

/** A part that cannot be read is left out, as a damaged one would be: it is fetched again when it is missed. */
export async function readAll(
  parts: string[],
  read: (part: string) => Promise<Uint8Array | undefined>,
): Promise<Parts> {
  const found = await Promise.all(parts.map(read))
  return parts.flatMap((part, at) => (found[at] ? [[part, found[at]] as const] : []))
}
