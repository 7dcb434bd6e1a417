import { decode, encode } from 'cborg'
import { concat, equalBytes, utf8 } from '../../base/bytes.ts'
import { type Crypto, SECRET_BYTES, TAG_BYTES } from '../../base/crypto.ts'
import { SIGNATURE_BYTES } from '../../base/ed25519.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, appKindOf, encodeKey, parseStorageKey, type StorageKey } from '../../base/keys.ts'

// An entry of a roster is the value of a log entry, which the engine signs: the CBOR of
// [1, the hashes of its parents, an operation]. Lists of keys, hashes and wraps are byte strings, with their
// items end to end, so that an operation for thousands of members is read in no time.

const FORMAT = 1
const DOMAIN = utf8('seedmesh/roster/1\0')
/** Of a public key, and of a hash. */
export const KEY_BYTES = 32
/** A generation is named by the start of the hash of the entry that made it. */
export const GENERATION_ID_BYTES = 16
export const SEALED_SECRET_BYTES = SECRET_BYTES + TAG_BYTES
/** HPKE's encapsulated key, then the sealed secret. */
export const WRAP_BYTES = KEY_BYTES + SEALED_SECRET_BYTES
/** Members and open invitations together. A rotation for so many is half of what a value may have. */
export const MAX_HOLDERS = 10_000
export const MAX_MEMBER_NAME_BYTES = 256

/** From the least to the most. Each may do all that those before it may. */
export const ROLES = ['reader', 'writer', 'admin', 'owner'] as const
export type Role = (typeof ROLES)[number]
export type GivenRole = Exclude<Role, 'owner'>

export function isAtLeast(role: Role | undefined, least: Role): boolean {
  return role !== undefined && ROLES.indexOf(role) >= ROLES.indexOf(least)
}

/** A generation's id, and its secret: sealed, or wrapped once for each of an operation's holders. */
export type Share = readonly [generation: Uint8Array, secret: Uint8Array]

/** A new generation of the space's secret. */
export interface Rotation {
  readonly commitment: Uint8Array
  readonly members: Uint8Array
  readonly invitations: Uint8Array
  /** For each of the members, then for each of the invitations. */
  readonly wraps: Uint8Array
  /** Older secrets, sealed under this one. */
  readonly earlier: readonly Share[]
  /** This secret, sealed for all the members for whom an older generation was made. */
  readonly base?: Share
}

/**
 * `ends` and `retires` list the entries of invitations. With `insists`, a gateway takes the entry even if it undoes
 * a concurrent join or add.
 */
export type Operation =
  | { type: 'create'; rotation: Rotation; name?: Uint8Array }
  | { type: 'add'; members: Uint8Array; role: GivenRole; shares: Share[] }
  | { type: 'remove'; member: Uint8Array; ends: Uint8Array; rotation: Rotation; insists?: true }
  | { type: 'leave' }
  | { type: 'invite'; key: Uint8Array; role: GivenRole; uses: number; expires: number; shares: Share[] }
  | { type: 'join'; invitation: Uint8Array; proof: Uint8Array; shares: Share[]; name?: Uint8Array }
  | { type: 'revoke'; ends: Uint8Array; rotation: Rotation; insists?: true }
  | { type: 'rotate'; retires: Uint8Array; rotation: Rotation }
  | { type: 'erase'; keys: StorageKey[] }
  | { type: 'delete' }

export interface RosterEntry {
  /** Of its author and its value, so signing it again does not change it. */
  readonly hash: Uint8Array
  /** The hash, as `idOf` spells it. So are the parents. */
  readonly id: string
  readonly author: AuthorId
  readonly parents: readonly string[]
  readonly operation: Operation
}

type Check = (value: unknown) => boolean

const list = (itemBytes: number) => (it: unknown) => it instanceof Uint8Array && it.length % itemBytes === 0
const bytes = (length: number) => (it: unknown) => it instanceof Uint8Array && it.length === length
const optional = (check: Check) => (it: unknown) => it === undefined || check(it)
const each = (check: Check) => (it: unknown) => Array.isArray(it) && it.every(check)
const share = (secret: Check) => (it: unknown) =>
  Array.isArray(it) && it.length === 2 && bytes(GENERATION_ID_BYTES)(it[0]) && secret(it[1])
/** A map with these fields and no others. */
function record(checks: Record<string, Check>): Check {
  const fields = Object.entries(checks)
  return (it) => {
    const map = it as Record<string, unknown>
    for (const name in map) if (!Object.hasOwn(checks, name)) return false
    return fields.every((field) => field[1](map[field[0]]))
  }
}

function operationOf(checks: Record<string, Check>): Check {
  return record({ type: () => true, ...checks })
}

const key = bytes(KEY_BYTES)
const keys = list(KEY_BYTES)
const role: Check = (it) => it !== 'owner' && ROLES.includes(it as Role)
const count: Check = (it) => Number.isSafeInteger(it) && (it as number) > 0
const name = optional((it) => it instanceof Uint8Array && it.length <= 2 * MAX_MEMBER_NAME_BYTES)
const insists = optional((it) => it === true)
const shares = each(share(bytes(WRAP_BYTES)))
const rotation = record({
  commitment: key,
  members: keys,
  invitations: keys,
  wraps: list(WRAP_BYTES),
  earlier: each(share(bytes(SEALED_SECRET_BYTES))),
  base: optional(share(bytes(SEALED_SECRET_BYTES))),
})

const SHAPES: Record<Operation['type'], Check> = {
  create: operationOf({ rotation, name }),
  add: operationOf({ members: keys, role, shares: each(share(list(WRAP_BYTES))) }),
  remove: operationOf({ member: key, ends: keys, rotation, insists }),
  leave: operationOf({}),
  invite: operationOf({ key, role, uses: count, expires: count, shares }),
  join: operationOf({ invitation: key, proof: bytes(SIGNATURE_BYTES), shares, name }),
  revoke: operationOf({ ends: keys, rotation, insists }),
  rotate: operationOf({ retires: keys, rotation }),
  erase: operationOf({
    keys: each((it) => parseStorageKey(it) === it && appKindOf(it as StorageKey) !== 'space'),
  }),
  delete: operationOf({}),
}

export function encodeEntry(parents: readonly Uint8Array[], operation: Operation): Uint8Array {
  return encode([FORMAT, concat(parents), operation])
}

/** Undefined if it is malformed. Throws `UNSUPPORTED` for a newer format: to skip it might skip a removal. */
export function readEntry(crypto: Crypto, author: Uint8Array, value: Uint8Array): RosterEntry | undefined {
  if (value[0] === 0x83 && (value[1] as number) > FORMAT && (value[1] as number) < 24) {
    throw new SeedmeshError('UNSUPPORTED', 'This space was changed by a newer version of Seedmesh. Upgrade.')
  }
  try {
    const [format, parents, operation, ...more] = decode(value)
    const { type } = operation as Operation
    if (format !== FORMAT || more.length > 0 || !keys(parents)) return undefined
    if (typeof type !== 'string' || !Object.hasOwn(SHAPES, type) || !SHAPES[type](operation)) return undefined
    const hash = hashOfEntry(crypto, author, value)
    return { hash, id: idOf(hash), author: signerOf(author), parents: idsIn(parents), operation }
  } catch {
    return undefined
  }
}

let lastSigner: { publicKey: Uint8Array; author: AuthorId } | undefined

/** Entries come in runs by one author, and spelling a key takes as long as reading the rest of a small one. */
function signerOf(publicKey: Uint8Array): AuthorId {
  if (!lastSigner || !equalBytes(lastSigner.publicKey, publicKey))
    lastSigner = { publicKey: Uint8Array.from(publicKey), author: authorOf(publicKey) }
  return lastSigner.author
}

export function hashOfEntry(crypto: Crypto, author: Uint8Array, value: Uint8Array): Uint8Array {
  return crypto.sha256Sync(concat([DOMAIN, author, value]))
}

/** A character for each byte, which makes a key for a map. */
export function idOf(hash: Uint8Array): string {
  return String.fromCharCode.apply(null, hash as unknown as number[])
}

export function idsIn(hashes: Uint8Array): string[] {
  return itemsIn(hashes).map(idOf)
}

export function authorsIn(publicKeys: Uint8Array): AuthorId[] {
  return itemsIn(publicKeys).map(authorOf)
}

export function authorOf(publicKey: Uint8Array): AuthorId {
  return encodeKey('author', publicKey)
}

function itemsIn(packed: Uint8Array): Uint8Array[] {
  // A view of a small array makes the runtime move it off the heap.
  if (packed.length === KEY_BYTES) return [packed]
  const items: Uint8Array[] = []
  for (let at = 0; at < packed.length; at += KEY_BYTES) items.push(packed.subarray(at, at + KEY_BYTES))
  return items
}
