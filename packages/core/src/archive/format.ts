import { concat, equalBytes, fromUtf8, utf8, viewOf } from '../base/bytes.ts'
import type { Crypto } from '../base/crypto.ts'
import { SeedmeshError } from '../base/errors.ts'

// Every object starts with "SMA" and the format's version. In a data object the parts follow. An index object goes
// on with the length (u32) and the SHA-256 of its index, then the index as JSON, and then any parts of its own.

const VERSION = 1
export const MARKER = Uint8Array.of(...utf8('SMA'), VERSION)
const HEAD_BYTES = MARKER.length + 4 + 32

export const INDEXES = 'index/'
export const DATA = 'data/'
/** The key of the entry whose parts are the table's records. */
export const TABLE = ''

/** One write of one part. `writer` and `seq` are its identity, which stays when it is moved. */
export interface Version {
  readonly key: string
  readonly part: string
  readonly writer: string
  readonly seq: number
  readonly length: number
  /** A record's value, in base64. It is kept in the index, and has no length. */
  readonly value?: string | undefined
}

/** All the versions in one object that were not known to be deleted. With no name, in the index object itself. */
export interface Listing {
  name: string | undefined
  /** Of all its parts, deleted ones too. */
  bytes: number
  versions: [version: Version, offset: number][]
}

/** By writer, the deleted `seq`s, as ranges from the first to before the second. */
export type Deleted = [writer: string, ranges: [number, number][]][]

export interface Index {
  listings: Listing[]
  deleted: Deleted
}

/** A key that repeats the row before is null, and a writer is its place in a list. */
type Row = [
  key: string | null,
  part: string,
  writer: number,
  seq: number,
  offset: number,
  body: number | string,
]
interface Json {
  writers: string[]
  listings: [name: string | null, bytes: number, rows: Row[]][]
  deleted: Deleted
}

/** An index object, up to its parts. */
export function encodeIndex(crypto: Crypto, { listings, deleted }: Index): Uint8Array {
  const writers = new Map<string, number>()
  const rowsOf = (versions: Listing['versions']): Row[] =>
    versions.map(([{ key, part, writer, seq, length, value }, offset], i) => {
      if (!writers.has(writer)) writers.set(writer, writers.size)
      const isRepeat = versions[i - 1]?.[0].key === key
      return [isRepeat ? null : key, part, writers.get(writer) as number, seq, offset, value ?? length]
    })
  const rows = listings.map((it): Json['listings'][0] => [it.name ?? null, it.bytes, rowsOf(it.versions)])
  return frame(crypto, { writers: [...writers.keys()], listings: rows, deleted } satisfies Json)
}

export function decodeIndex(crypto: Crypto, name: string, object: Uint8Array): Index {
  const { writers, listings, deleted } = unframe(crypto, name, object) as Json
  let key = ''
  const versionOf = ([ownKey, part, place, seq, offset, body]: Row): Listing['versions'][0] => {
    key = ownKey ?? key
    const [length, value] = typeof body === 'string' ? [0, body] : [body, undefined]
    return [{ key, part, writer: writers[place] as string, seq, length, value }, offset]
  }
  return {
    listings: listings.map(([name, bytes, rows]) => ({
      name: name ?? undefined,
      bytes,
      versions: rows.map(versionOf),
    })),
    deleted,
  }
}

/** Where an index object's own parts begin. */
export function partsStartIn(object: Uint8Array): number {
  return HEAD_BYTES + viewOf(object).getUint32(MARKER.length)
}

export function frame(crypto: Crypto, value: unknown): Uint8Array {
  const json = utf8(JSON.stringify(value))
  const object = concat([MARKER, new Uint8Array(4), crypto.sha256Sync(json), json])
  viewOf(object).setUint32(MARKER.length, json.length)
  return object
}

/** Throws `STORAGE_FAILED`. */
export function unframe(crypto: Crypto, name: string, object: Uint8Array): unknown {
  if (isNewerFormat(object)) {
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `The archive's ${name} was written by a newer Seedmesh, and was left untouched. Upgrade this gateway.`,
    )
  }
  const json = isFramed(object) ? object.subarray(HEAD_BYTES, partsStartIn(object)) : undefined
  if (!json || !equalBytes(crypto.sha256Sync(json), object.subarray(HEAD_BYTES - 32, HEAD_BYTES)))
    throw damaged(name)
  return JSON.parse(fromUtf8(json))
}

export function isNewerFormat(object: Uint8Array): boolean {
  return isFramed(object) && (object[3] as number) > VERSION
}

function isFramed(object: Uint8Array): boolean {
  return object.length >= HEAD_BYTES && equalBytes(object.subarray(0, 3), MARKER.subarray(0, 3))
}

export function damaged(name: string): SeedmeshError {
  return new SeedmeshError(
    'STORAGE_FAILED',
    `The archive's ${name} is damaged. Restore the archive from a backup.`,
  )
}

/**
 * A stamp is a Lamport clock in milliseconds: above that of every object which its writer had seen or made. So no
 * name is used twice, and an object sorts after those that it replaces.
 */
export function objectName(prefix: string, stampMs: number, writer: string): string {
  return `${prefix}${String(stampMs).padStart(15, '0')}-${writer}`
}

/** Others may leave files in a bucket, as a file manager does. */
export function isObjectName(name: string): boolean {
  return /^[a-z]+\/\d{15}-[0-9a-f]{16}$/.test(name)
}

export function stampOf(name: string): number {
  return Number.parseInt(idOf(name), 10)
}

export function isLater(name: string, other: string): boolean {
  return idOf(name) > idOf(other)
}

function idOf(name: string): string {
  return name.slice(name.indexOf('/') + 1)
}
