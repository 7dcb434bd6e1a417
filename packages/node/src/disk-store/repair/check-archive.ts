// A repair's look at a gateway's archive. It cannot make up what is lost, so it leaves the archive such that the
// gateway starts, that peers can supply a damaged part again, and that a restore brings back the rest.

import { appendFile, stat, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { Catalog, type Copy } from '#core/archive/catalog.ts'
import type { Bucket } from '#core/archive/contract.ts'
import type { Entry } from '#core/archive/entry.ts'
import {
  DATA,
  decodeIndex,
  INDEXES,
  isNewerFormat,
  isObjectName,
  partsStartIn,
  TABLE,
} from '#core/archive/format.ts'
import { type BlobKey, isDoc, type Key } from '#core/base/keys.ts'
import { chunkPiece, manifestPiece } from '#core/blobs/model/manifest.ts'
import { chunkPart, MANIFEST_PART } from '#core/blobs/storage/blob-store.ts'
import { openDirectoryBucket } from '../../buckets/directory.ts'
import { nodeCrypto } from '../../crypto.ts'
import { unlessMissing } from '../directory.ts'
import type { Damage } from '../index-check.ts'
import type { Loss } from './rebuild.ts'
import { isSoundDocPart } from './verify-entry.ts'

export interface ArchiveCheck {
  entries: number
  damage: Damage[]
  losses: Loss[]
  /** The data objects that only a damaged index object may have listed, and then those index objects. */
  unusable: string[]
}

/** Checks every part against its key. The only change is that an object which is missing or short is filled with zeros. */
export async function checkArchive(directory: string): Promise<ArchiveCheck> {
  const bucket = openDirectoryBucket(directory)
  const faults = new Map<string, string>()
  const catalog = new Catalog()
  for (const name of (await bucket.list(INDEXES)).filter(isObjectName)) {
    const object = (await bucket.get(name)) ?? new Uint8Array()
    try {
      catalog.merge(name, decodeIndex(nodeCrypto, name, object), partsStartIn(object))
    } catch (error) {
      if (isNewerFormat(object)) throw error
      faults.set(name, 'is corrupt, so the keys, pins and blocks that it recorded cannot be listed')
    }
  }
  // A gateway would sweep the unlisted ones away.
  const data = faults.size > 0 ? (await bucket.list(DATA)).filter(isObjectName) : []
  const unusable = [...data.filter((name) => !catalog.packs.has(name)), ...faults.keys()]

  for (const { name, start, bytes, liveBytes } of catalog.packs.values()) {
    const path = join(directory, name)
    const size = (await unlessMissing(stat(path)))?.size ?? 0
    if (liveBytes === 0 || size >= start + bytes) continue
    faults.set(name, size === 0 ? 'is missing' : `has only ${size} of its ${start + bytes} bytes`)
    await appendFile(path, '', { mode: 0o600 })
    await truncate(path, start + bytes)
  }

  const losses: Loss[] = []
  const entries = [...catalog.entries].filter(([key]) => key !== TABLE)
  for (const [key, entry] of entries) {
    const damaged = await damagedParts(bucket, key as Key, entry)
    for (const { pack } of damaged) if (pack && !faults.has(pack.name)) faults.set(pack.name, 'is corrupt')
    const what = `${damaged.length} of its ${entry.size} parts`
    if (damaged.length > 0) losses.push({ key: key as Key, kept: true, what })
  }
  const damage = Array.from(faults, ([name, fault]) => ({ file: `archive/${name}`, fault }))
  return { entries: entries.length, damage, losses, unusable }
}

async function damagedParts(bucket: Bucket, key: Key, entry: Entry<Copy>): Promise<Copy[]> {
  const damaged: Copy[] = []
  async function check<T>(
    part: string,
    verify: (bytes: Uint8Array) => T | Promise<T>,
  ): Promise<T | undefined> {
    const [copy] = entry.copiesOf(part)
    if (!copy?.pack) return undefined
    const start = copy.pack.start + copy.offset
    const bytes = await bucket.get(copy.pack.name, { start, end: start + copy.length })
    const verified = bytes && (await verify(bytes))
    if (!verified) damaged.push(copy)
    return verified
  }
  if (isDoc(key)) {
    for (const part of entry.names())
      await check(part, (bytes) => bytes.length === 0 || isSoundDocPart(key, part, bytes))
    return damaged
  }
  const manifest = await check(MANIFEST_PART, manifestPiece(nodeCrypto, key as BlobKey).verify)
  for (let chunk = 0; manifest && chunk < manifest.chunkCount; chunk++)
    await check(chunkPart(chunk), chunkPiece(nodeCrypto, manifest, chunk).verify)
  return damaged
}
