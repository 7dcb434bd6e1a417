import { base32 } from 'multiformats/bases/base32'
import { concat, viewOf } from './bytes.ts'
import { Secret } from './crypto.ts'
import { invalidArgument, SeedmeshError } from './errors.ts'

// A storage key is "s", the format version, a letter for its kind, then base32 of 32 bytes and a
// CRC-24. It is all that a gateway or a holder is ever told.
//
// An app's key may go on: "p" and a slice, for a file that is packed with others, then either "k" and a
// secret, for encrypted data, or "c" and the slice's cipher key. Each part ends in a CRC of itself and of
// all the text before it, which catches every wrong character, every swap of neighbours, and a secret
// joined to another key.

declare const brand: unique symbol
export type BlobKey = string & { readonly [brand]: 'blob' }
/** Of anything that the docs' engine runs, logs and spaces' rosters included. */
export type DocKey = string & { readonly [brand]: 'doc' }
/** A folder is stored as blobs: its index, which `indexKeyOf` names, and those that the index lists. */
export type FolderKey = string & { readonly [brand]: 'folder' }
export type AuthorId = string & { readonly [brand]: 'author' }
/** Names one entry of a cache. It never carries a secret. */
export type Key = BlobKey | DocKey
export type StorageKey = Key | FolderKey
/** Which layer stores a key. */
export type Kind = 'blob' | 'doc'
/** What a key is to an app. */
export type AppKind = Kind | 'log' | 'folder' | 'space'
/** A libp2p peer id, as text. */
export type PeerId = string

interface Tagged {
  blob: BlobKey
  doc: DocKey
  /** A doc whose founding parameters are a map, as an encrypted doc's are. */
  docV2: DocKey
  log: DocKey
  /** A space's key is that of its roster, which is a log. */
  space: DocKey
  folder: FolderKey
  author: AuthorId
  secret: string
}

/** Where a packed file's bytes are in its blob. */
export interface Slice {
  readonly offset: number
  readonly length: number
  /** Seals a file of a plain folder from those who have only a neighbour's key. A gateway may be told it. */
  readonly cipherKey?: Uint8Array | undefined
}

/** An app's key, taken apart. Only `key` may be sent, stored or shown in an error. */
export interface AppKey<K extends StorageKey = StorageKey> {
  readonly key: K
  readonly slice?: Slice | undefined
  readonly secret?: Secret | undefined
}

const PREFIXES = {
  blob: 's1b',
  doc: 's1d',
  docV2: 's1e',
  log: 's1l',
  space: 's1g',
  folder: 's1f',
  author: 's1a',
  secret: 's1s',
} as const
const APP_KINDS: Record<string, AppKind> = {
  s1b: 'blob',
  s1d: 'doc',
  s1e: 'doc',
  s1l: 'log',
  s1f: 'folder',
  s1g: 'space',
}
const CALLS = { blob: 'get', doc: 'openDoc', log: 'openLog', folder: 'list', space: 'openSpace' }
const SHAPE = /^s[0-9][a-z][a-z2-7]{56}$/
const APP_SHAPE = /^(s[0-9][a-z][a-z2-7]{56})(?:p([a-z2-7]{16})(?:c([a-z2-7]{56})$)?)?(?:k([a-z2-7]{56}))?$/
/** A slice is its offset (u32) and its length (u24), big-endian. */
const SLICE_BYTES = 7

/** Writes a hash, a public key or an author's secret of 32 bytes as text. */
export function encodeKey<Tag extends keyof Tagged>(tag: Tag, bytes: Uint8Array): Tagged[Tag] {
  return append(PREFIXES[tag], bytes) as Tagged[Tag]
}

/** The text to hand to the app. It is a plain string, so that no inner layer accepts it as a key. */
export function encodeAppKey({ key, slice, secret }: AppKey): string {
  let text: string = key
  if (slice) {
    const bytes = new Uint8Array(SLICE_BYTES)
    viewOf(bytes).setUint32(3, slice.length)
    viewOf(bytes).setUint32(0, slice.offset)
    text = append(`${text}p`, bytes)
    if (slice.cipherKey) text = append(`${text}c`, slice.cipherKey)
  }
  return secret ? append(`${text}k`, secret.reveal()) : text
}

/** The 32 bytes inside text that one of the parsers below has accepted. */
export function keyBytes(key: string): Uint8Array {
  return base32.baseDecode(key.slice(3)).subarray(0, 32)
}

export function kindOf(key: Key): Kind {
  return key.startsWith(PREFIXES.blob) ? 'blob' : 'doc'
}

export function appKindOf(key: StorageKey): AppKind {
  return APP_KINDS[key.slice(0, 3)] as AppKind
}

export function isDoc(key: StorageKey): key is DocKey {
  return !isFolder(key) && kindOf(key) === 'doc'
}

/** Whether the engine runs it as a log, as it does a space's roster. */
export function isLog(key: DocKey): boolean {
  return appKindOf(key) !== 'doc'
}

export function isFolder(key: StorageKey): key is FolderKey {
  return key.startsWith(PREFIXES.folder)
}

/** The blob that holds a folder's index. The two keys differ only in their kind. */
export function indexKeyOf(folder: FolderKey): BlobKey {
  return encodeKey('blob', keyBytes(folder))
}

/** Reads a key that the app gave, as people paste it. Throws `INVALID_KEY`. */
export function parseAppKey(input: unknown): AppKey
export function parseAppKey<K extends AppKind>(input: unknown, kind: K): AppKey<Tagged[K]>
export function parseAppKey(input: unknown, kind?: AppKind): AppKey {
  const parsed = takeApart(input, kind)
  if (kind && appKindOf(parsed.key) !== kind) throw wrongKind(input, kind, parsed.key)
  return parsed
}

/** `kind` only words the error. */
function takeApart(input: unknown, kind: AppKind | undefined): AppKey {
  const fail = (why: string): SeedmeshError => invalidKey(input, kind, why)
  const [, key, sliceText, cipherKeyText, secretText] = APP_SHAPE.exec(tidy(input)) ?? []
  if (!key) {
    const byName =
      kind === 'doc' || kind === 'log' ? `. To open a ${kind} by name, pass { name, writers: 'anyone' }` : ''
    throw fail(
      `a key starts with "s1", and has 59 letters and digits, or 116 if it carries a secret${byName}`,
    )
  }
  const check = (before: string, text: string): void => {
    if (!isIntact(before, text)) throw fail('its checksum is wrong, so look for a mistyped character')
  }
  const checked = (before: string, text: string): Uint8Array => {
    check(before, text)
    return base32.baseDecode(text).subarray(0, -3)
  }
  check(key.slice(0, 3), key.slice(3))
  if (key.startsWith(PREFIXES.author)) throw fail('it names an author')
  if (key.startsWith(PREFIXES.secret)) throw fail("it is an author's secret, which should not be shared")
  const found = APP_KINDS[key.slice(0, 3)]
  const hasNoSecret = key.startsWith(PREFIXES.doc) || found === 'space'
  if (!found || (sliceText && found !== 'blob') || (secretText && hasNoSecret)) {
    throw fail('it was made by a newer version of Seedmesh, so upgrade to read it')
  }
  const view = sliceText && viewOf(checked(`${key}p`, sliceText))
  const before = sliceText ? `${key}p${sliceText}` : key
  const cipherKey = cipherKeyText ? checked(`${before}c`, cipherKeyText) : undefined
  return {
    key: key as StorageKey,
    slice: view ? { offset: view.getUint32(0), length: view.getUint32(3) & 0xffffff, cipherKey } : undefined,
    secret: secretText ? new Secret(checked(`${before}k`, secretText)) : undefined,
  }
}

/** Reads a key from another peer, or from a gateway's settings, where a secret must never be. */
export function parseStorageKey(input: unknown): StorageKey {
  return bare(input, parseAppKey(input))
}

function bare(input: unknown, { key, slice, secret }: AppKey): StorageKey {
  if (!slice && !secret) return key
  const why = secret ? 'it carries a secret, which must stay with its owner' : 'it names a part of a blob'
  throw invalidKey(input, 'storage', `${why}. Use storageKey(key), its first 59 characters`)
}

/** As `parseStorageKey`, for what names one entry of a cache. The kind `'doc'` admits logs too. */
export function parseKey(input: unknown): Key
export function parseKey<K extends Kind>(input: unknown, kind: K): Tagged[K]
export function parseKey(input: unknown, kind?: Kind): Key {
  const key = bare(input, takeApart(input, kind))
  if (!isFolder(key) && (!kind || kindOf(key) === kind)) return key
  throw wrongKind(input, kind ?? 'blob or doc', key)
}

/**
 * The part of a key by which gateways and holders store, pin and block its data. It carries no
 * secret, so it is safe to log or to give to an operator.
 */
export function storageKey(key: string): string {
  return parseAppKey(key).key
}

/** Reads an author id or an author's secret. Throws `INVALID_ARGUMENT`, naming the option. */
export function parseAuthorText<Tag extends 'author' | 'secret'>(
  input: unknown,
  tag: Tag,
  name: string,
): Tagged[Tag] {
  const text = tidy(input)
  if (SHAPE.test(text) && text.startsWith(PREFIXES[tag]) && isIntact(PREFIXES[tag], text.slice(3)))
    return text as Tagged[Tag]
  const wanted = tag === 'author' ? 'an author id, as in peer.author' : 'a secret from exportAuthor()'
  throw invalidArgument(`${name} must be ${wanted}: 59 characters that start with "${PREFIXES[tag]}".`)
}

function tidy(input: unknown): string {
  return typeof input === 'string' ? input.trim().toLowerCase().replace(/\/$/, '') : ''
}

function invalidKey(input: unknown, kind: string | undefined, why: string): SeedmeshError {
  // What was pasted may be a secret or end in one, so only its start is repeated.
  const shown = typeof input === 'string' ? JSON.stringify(shorten(input.trim())) : typeof input
  return new SeedmeshError('INVALID_KEY', `${shown} is not a ${kind ?? 'Seedmesh'} key: ${why}.`)
}

function wrongKind(input: unknown, wanted: string, key: StorageKey): SeedmeshError {
  const found = appKindOf(key)
  return invalidKey(input, wanted, `it names a ${found}, so use ${CALLS[found]}()`)
}

function shorten(text: string): string {
  return text.length > 12 ? `${text.slice(0, 12)}…` : text
}

function append(before: string, bytes: Uint8Array): string {
  const crc = bytes.reduce(crcStep, crcOfText(before))
  return before + base32.baseEncode(concat([bytes, Uint8Array.of(crc >> 16, crc >> 8, crc)]))
}

/**
 * Whether `text`, which has only base32's letters, is what `append` wrote after `before`: the CRC of bytes that
 * end in their own CRC is zero. Every request checks a key, so this decodes as it goes and allocates nothing.
 */
function isIntact(before: string, text: string): boolean {
  let crc = crcOfText(before)
  let bits = 0
  for (let at = 0, count = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    // "a" to "z" stand for 0 to 25, and "2" to "7" for the rest.
    bits = (bits << 5) | (code - (code > 96 ? 97 : 24))
    count += 5
    if (count < 8) continue
    count -= 8
    crc = crcStep(crc, (bits >> count) & 0xff)
  }
  return crc === 0
}

/** CRC-24 with OpenPGP's polynomial and initial value. */
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 16
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x800000 ? 0x1864cfb : 0)
  return crc
})

function crcStep(crc: number, byte: number): number {
  return ((crc & 0xffff) << 8) ^ (CRC_TABLE[(crc >> 16) ^ byte] as number)
}

function crcOfText(text: string): number {
  let crc = 0xb704ce
  for (let at = 0; at < text.length; at++) crc = crcStep(crc, text.charCodeAt(at))
  return crc
}
