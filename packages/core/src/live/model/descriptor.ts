import { decode, encode } from 'cborg'
import { compareBytes, concat, equalBytes, utf8 } from '../../base/bytes.ts'
import type { Crypto } from '../../base/crypto.ts'
import { hasCode, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { type DocKey, encodeKey, keyBytes, parseAuthorText } from '../../base/keys.ts'
import { MAX_WRITERS } from './limits.ts'
import { encodeName } from './value-codec.ts'

// A descriptor holds the founding parameters of a doc or a log, and its hash is the key. In CBOR:
//   format 1, of a plain doc:   [1, name or nonce, writers or null]
//   format 2, of all others:    { kind, name or nonce, writers?, maxEntries?, compactable?, writeKey?, space? }
//   also format 2, of a roster: { kind: 'space', nonce, owner }
// An entry that has its default value is left out, so a later version can add one and keep every key.
// A peer refuses an entry that it does not know: it would merge by other rules than those who do.

const DOMAINS = { 1: utf8('seedmesh/doc/1\0'), 2: utf8('seedmesh/doc/2\0') }
/** Of a public key, and of a hash. */
const KEY_BYTES = 32

/** The founding parameters beside the name and the writers. */
export interface FoundingOptions {
  readonly kind?: 'doc' | 'log' | undefined
  /** Of a log: holders keep only the newest so many entries. */
  readonly maxEntries?: number | undefined
  /** Of a log: any writer may replace entries by a snapshot. */
  readonly compactable?: boolean | undefined
  /** If it is encrypted: the Ed25519 public key that is derived from the secret. */
  readonly writeKey?: Uint8Array | undefined
  /** The space whose roster says who may read and write it. A roster has its own key here. */
  readonly space?: DocKey | undefined
}

export interface DocDescriptor extends FoundingOptions {
  readonly key: DocKey
  readonly bytes: Uint8Array
  /** A named doc exists, empty, before anybody has created it. */
  readonly named: boolean
  /** Public keys, or null for anyone. */
  readonly writers: readonly Uint8Array[] | null
  /** Of a space's roster, and of nothing else: the owner's public key. */
  readonly owner?: Uint8Array
}

/** From the app's arguments. The order of the writers, and repeats among them, make no difference. */
export function createDescriptor(
  crypto: Crypto,
  seed: string | Uint8Array,
  given: unknown,
  { kind = 'doc', maxEntries, compactable = false, writeKey, space }: FoundingOptions = {},
): DocDescriptor {
  const named = typeof seed === 'string'
  if (named) encodeName(seed)
  const writers = readWriters(given)
  if (maxEntries !== undefined && !(Number.isSafeInteger(maxEntries) && maxEntries > 0)) {
    throw invalidArgument('maxEntries must be a whole number, 1 or more.')
  }
  if (typeof compactable !== 'boolean') throw invalidArgument('compactable must be true or false.')
  const tag = kind === 'log' ? 'log' : writeKey || space ? 'docV2' : 'doc'
  const entries = Object.entries({
    kind,
    [named ? 'name' : 'nonce']: seed,
    writers,
    writeKey,
    space: space && keyBytes(space),
    ...(kind === 'log' && { maxEntries, compactable }),
  }).filter(([, value]: [string, unknown]) => value || value === '')
  const bytes = encode(tag === 'doc' ? [1, seed, writers] : Object.fromEntries(entries))
  const key = encodeKey(tag, digestOf(crypto, bytes))
  return { key, bytes, named, writers, kind, maxEntries, compactable, writeKey, space }
}

/** The descriptor of a space's roster. Its key is the space's. */
export function createSpaceDescriptor(crypto: Crypto, nonce: Uint8Array, owner: Uint8Array): DocDescriptor {
  const bytes = encode({ kind: 'space', nonce, owner })
  const key = encodeKey('space', digestOf(crypto, bytes))
  return { key, bytes, named: false, writers: null, kind: 'log', space: key, owner }
}

/**
 * From the network or the disk. Undefined unless the bytes are the descriptor of `key`. Throws
 * `UNSUPPORTED` if they are, but have an entry that this version does not know.
 */
export function parseDescriptor(crypto: Crypto, key: DocKey, bytes: Uint8Array): DocDescriptor | undefined {
  if (!equalBytes(digestOf(crypto, bytes), keyBytes(key))) return undefined
  try {
    const read = decode(bytes)
    const { kind, name, nonce, writers, maxEntries, compactable, writeKey, space, owner, ...unknown } =
      Array.isArray(read) ? ({ name: read[1], writers: read[2] } as (typeof read)[number]) : read
    if (Object.keys(unknown).length > 0) {
      throw new SeedmeshError('UNSUPPORTED', 'This key was made by a newer version of Seedmesh. Upgrade.')
    }
    const seed = name ?? nonce
    if (typeof seed !== 'string' && !(seed instanceof Uint8Array)) return undefined
    const isKey = (it: unknown): boolean => it instanceof Uint8Array && it.length === KEY_BYTES
    if ([writeKey, space, owner].some((it) => it && !isKey(it))) return undefined
    if (space && (writers || writeKey || typeof seed !== 'string')) return undefined
    const authors = writers?.map((it: Uint8Array) => encodeKey('author', it)) ?? 'anyone'
    // Building it afresh applies every check, and refuses all spellings but one.
    const options = { kind: kind === 'log' ? kind : 'doc', maxEntries, compactable, writeKey }
    const descriptor =
      owner && nonce instanceof Uint8Array
        ? createSpaceDescriptor(crypto, nonce, owner)
        : createDescriptor(crypto, seed, authors, { ...options, space: space && encodeKey('space', space) })
    return descriptor.key === key ? descriptor : undefined
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED')) throw error
    return undefined
  }
}

/** The key of a descriptor whose key has been lost. Undefined if the bytes are no descriptor. */
export function keyOfDescriptor(crypto: Crypto, bytes: Uint8Array): DocKey | undefined {
  const keys = (['doc', 'docV2', 'log', 'space'] as const).map((tag) =>
    encodeKey(tag, digestOf(crypto, bytes)),
  )
  return keys.find((key) => parseDescriptor(crypto, key, bytes))
}

function digestOf(crypto: Crypto, bytes: Uint8Array): Uint8Array {
  // Format 1 starts with CBOR's byte for an array of three.
  return crypto.sha256Sync(concat([DOMAINS[bytes[0] === 0x83 ? 1 : 2], bytes]))
}

function readWriters(given: unknown): Uint8Array[] | null {
  if (given === 'anyone') return null
  if (!Array.isArray(given) || given.length === 0) {
    throw invalidArgument(`writers must be 'anyone' or a list of one or more authors, such as [peer.author].`)
  }
  const authors = new Set(Array.from(given, (it) => parseAuthorText(it, 'author', 'Each of writers')))
  if (authors.size > MAX_WRITERS) {
    throw new SeedmeshError('TOO_LARGE', `A doc may list ${MAX_WRITERS} writers at most.`)
  }
  return [...authors].map(keyBytes).sort(compareBytes)
}
