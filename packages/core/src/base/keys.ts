import { base32 } from 'multiformats/bases/base32'
import { concat, equalBytes } from './bytes.ts'
import { invalidArgument, SeedmeshError } from './errors.ts'

// A key is "s", the format version, a letter for its kind, then base32 of 32 bytes and a CRC-24.
// The CRC covers the prefix too, and catches every wrong character and every swap of neighbours.

declare const brand: unique symbol
export type BlobKey = string & { readonly [brand]: 'blob' }
export type DocKey = string & { readonly [brand]: 'doc' }
export type AuthorId = string & { readonly [brand]: 'author' }
export type Key = BlobKey | DocKey
export type Kind = 'blob' | 'doc'
/** A libp2p peer id, as text. */
export type PeerId = string

interface Tagged {
  blob: BlobKey
  doc: DocKey
  author: AuthorId
  secret: string
}

const PREFIXES = { blob: 's1b', doc: 's1d', author: 's1a', secret: 's1s' } as const
const SHAPE = /^s[0-9][a-z][a-z2-7]{56}$/

/** Writes a hash, a public key or a secret of 32 bytes as text. */
export function encodeKey<Tag extends keyof Tagged>(tag: Tag, bytes: Uint8Array): Tagged[Tag] {
  const prefix = PREFIXES[tag]
  return (prefix + base32.baseEncode(concat([bytes, checksum(prefix, bytes)]))) as Tagged[Tag]
}

/** The 32 bytes inside text that one of the parsers below has accepted. */
export function keyBytes(key: string): Uint8Array {
  return base32.baseDecode(key.slice(3)).subarray(0, 32)
}

export function kindOf(key: Key): Kind {
  return key.startsWith(PREFIXES.blob) ? 'blob' : 'doc'
}

/** Accepts a key as people paste it, and returns its one true spelling. Throws `INVALID_KEY`. */
export function parseKey(input: unknown): Key
export function parseKey<K extends Kind>(input: unknown, kind: K): Tagged[K]
export function parseKey(input: unknown, kind?: Kind): Key {
  const text = tidy(input)
  const fail = (why: string): SeedmeshError => {
    // What was pasted by mistake may be a secret, so only its start is repeated.
    const shown = typeof input === 'string' ? JSON.stringify(shorten(input.trim())) : typeof input
    return new SeedmeshError('INVALID_KEY', `${shown} is not a ${kind ?? 'Seedmesh'} key: ${why}.`)
  }
  if (!SHAPE.test(text)) {
    const byName = kind === 'doc' ? ". To open a doc by name, pass { name, writers: 'anyone' }" : ''
    throw fail(`a key has 59 letters and digits, and starts with "s1b" or "s1d"${byName}`)
  }
  if (!hasValidChecksum(text)) throw fail('its checksum is wrong, so look for a mistyped character')
  if (text.startsWith(PREFIXES.author)) throw fail('it names an author')
  if (text.startsWith(PREFIXES.secret)) throw fail("it is an author's secret, which should not be shared")
  if (!text.startsWith(PREFIXES.blob) && !text.startsWith(PREFIXES.doc)) {
    throw fail('it was made by a newer version of Seedmesh, so upgrade to read it')
  }
  if (kind && kindOf(text as Key) !== kind) {
    throw fail(kind === 'blob' ? 'it names a doc, so use openDoc()' : 'it names a blob, so use get()')
  }
  return text as Key
}

/** Reads an author id or an author's secret. Throws `INVALID_ARGUMENT`, naming the option. */
export function parseAuthorText<Tag extends 'author' | 'secret'>(
  input: unknown,
  tag: Tag,
  name: string,
): Tagged[Tag] {
  const text = tidy(input)
  if (SHAPE.test(text) && text.startsWith(PREFIXES[tag]) && hasValidChecksum(text)) return text as Tagged[Tag]
  const wanted = tag === 'author' ? 'an author id, as in peer.author' : 'a secret from exportAuthor()'
  throw invalidArgument(`${name} must be ${wanted}: 59 characters that start with "${PREFIXES[tag]}".`)
}

function tidy(input: unknown): string {
  return typeof input === 'string' ? input.trim().toLowerCase().replace(/\/$/, '') : ''
}

function shorten(text: string): string {
  return text.length > 12 ? `${text.slice(0, 12)}…` : text
}

function hasValidChecksum(text: string): boolean {
  const bytes = base32.baseDecode(text.slice(3))
  return equalBytes(bytes.subarray(32), checksum(text.slice(0, 3), bytes.subarray(0, 32)))
}

/** CRC-24 with OpenPGP's polynomial and initial value. A table, since every request checks a key. */
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 16
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x800000 ? 0x1864cfb : 0)
  return crc
})

function checksum(prefix: string, bytes: Uint8Array): Uint8Array {
  let crc = 0xb704ce
  for (let at = -prefix.length; at < bytes.length; at++) {
    const byte = at < 0 ? prefix.charCodeAt(prefix.length + at) : (bytes[at] as number)
    crc = ((crc & 0xffff) << 8) ^ (CRC_TABLE[(crc >> 16) ^ byte] as number)
  }
  return Uint8Array.of(crc >> 16, crc >> 8, crc)
}
