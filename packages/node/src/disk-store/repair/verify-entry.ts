import { toHex } from 'multiformats/bytes'
import { type Key, kindOf } from '#core/base/keys.ts'
import { CHUNK_BYTES, chunkLength, type Manifest, readManifest } from '#core/blobs/model/manifest.ts'
import { chunkPart, MANIFEST_PART } from '#core/blobs/storage/blob-store.ts'
import { keyOfDescriptor } from '#core/live/model/descriptor.ts'
import { DESCRIPTOR_PART, segmentPrefix } from '#core/live/storage/segment-log.ts'
import { nodeCrypto } from '../../crypto.ts'
import type { Frame } from '../frames.ts'

const HASH_BYTES = 32

/** All that is left of one entry, none of it trusted. */
export interface Remains {
  /** As its row has it. */
  key: Key | undefined
  inline: Map<string, Uint8Array>
  /** Where the index, or the file's own headers, say that parts are in the file. */
  extents: Frame[]
  fileBytes: number
  read(extent: Omit<Frame, 'part'>): Promise<Uint8Array>
}

export type VerifiedPart = Uint8Array | Omit<Frame, 'part'>

export interface Verified {
  key: Key
  parts: Map<string, VerifiedPart>
  /** Of a blob: how many chunks it has, and how many of those are not here. */
  chunks?: { total: number; missing: number }
}

/** Keeps the parts that match the key. The key is worked out from the content, so a lost row costs only its flags. */
export async function verifyEntry(remains: Remains): Promise<Verified | undefined> {
  const verified = (await verifyBlob(remains)) ?? verifyDoc(remains)
  // An empty part is a mark, such as the pin that an unsent blob asks for. Its name is all that it has.
  for (const [part, bytes] of remains.inline) if (bytes.length === 0) verified?.parts.set(part, bytes)
  return verified
}

async function verifyBlob(remains: Remains): Promise<Verified | undefined> {
  const found = await findManifest(remains)
  if (!found) return undefined
  const [manifest, manifestPart] = found
  const parts = new Map<string, VerifiedPart>([[MANIFEST_PART, manifestPart]])
  const { chunkCount } = manifest
  const chunksByHash = new Map<string, number[]>()
  for (let chunk = 0; chunk < chunkCount; chunk++) {
    const hash = toHex(manifest.body.subarray(chunk * HASH_BYTES, (chunk + 1) * HASH_BYTES))
    const twins = chunksByHash.get(hash)
    if (twins) twins.push(chunk)
    else chunksByHash.set(hash, [chunk])
  }
  // By hash and not by name, since a name may be damaged or absent.
  for (const candidate of chunkCandidates(remains, manifest)) {
    if (parts.size > chunkCount) break
    const bytes = candidate instanceof Uint8Array ? candidate : await remains.read(candidate)
    const hash = toHex(await nodeCrypto.sha256(bytes))
    for (const chunk of chunksByHash.get(hash) ?? []) parts.set(chunkPart(chunk), candidate)
    chunksByHash.delete(hash)
  }
  return { key: manifest.key, parts, chunks: { total: chunkCount, missing: chunkCount + 1 - parts.size } }
}

async function findManifest(remains: Remains): Promise<[Manifest, VerifiedPart] | undefined> {
  const copies = [
    remains.inline.get(MANIFEST_PART),
    ...remains.extents.filter((it) => it.part === MANIFEST_PART),
  ]
  const parsed: [Manifest, VerifiedPart][] = []
  for (const copy of copies.filter((it) => it !== undefined)) {
    const bytes = copy instanceof Uint8Array ? copy : await remains.read(copy)
    const manifest = await readManifest(nodeCrypto, bytes).catch(() => undefined)
    if (manifest) parsed.push([manifest, copy])
  }
  // A key has a checksum, so a row that still has one is right. Without it, the file's copy outlived the damage.
  return remains.key ? parsed.find(([{ key }]) => key === remains.key) : parsed.at(-1)
}

function* chunkCandidates(
  { inline, extents, fileBytes }: Remains,
  manifest: Manifest,
): Generator<VerifiedPart> {
  for (const [part, bytes] of inline) if (part !== MANIFEST_PART) yield bytes
  yield* extents.filter(({ part, length }) => part !== MANIFEST_PART && length <= CHUNK_BYTES)
  // Format 1 wrote chunks end to end with no headers, so the short one shifts those that came after it.
  const lastBytes = chunkLength(manifest, manifest.chunkCount - 1)
  for (let offset = 0; offset < fileBytes; offset += CHUNK_BYTES) {
    const guesses = [{ offset, length: CHUNK_BYTES }]
    if (lastBytes < CHUNK_BYTES)
      guesses.push({ offset, length: lastBytes }, { offset: offset + lastBytes, length: CHUNK_BYTES })
    yield* guesses.filter((it) => it.offset + it.length <= fileBytes)
  }
}

/** A doc whose descriptor is lost keeps its segments, since a peer that opens it can supply the descriptor. */
function verifyDoc({ key: rowKey, inline }: Remains): Verified | undefined {
  const descriptor = inline.get(DESCRIPTOR_PART)
  const key = rowKey ?? (descriptor && keyOfDescriptor(nodeCrypto, descriptor))
  if (!key || kindOf(key) !== 'doc') return undefined
  const parts = new Map([...inline].filter(([part, bytes]) => isSoundDocPart(key, part, bytes)))
  return parts.size > 0 ? { key, parts } : undefined
}

export function isSoundDocPart(key: Key, part: string, bytes: Uint8Array): boolean {
  if (part === DESCRIPTOR_PART) return keyOfDescriptor(nodeCrypto, bytes) === key
  return part.startsWith(segmentPrefix(nodeCrypto.sha256Sync(bytes)))
}
