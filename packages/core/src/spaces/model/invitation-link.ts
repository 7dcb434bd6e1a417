import { base32 } from 'multiformats/bases/base32'
import { concat, equalBytes, utf8 } from '../../base/bytes.ts'
import { type Crypto, Secret, type Signer } from '../../base/crypto.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, type DocKey, encodeKey, keyBytes } from '../../base/keys.ts'
import { KEY_BYTES, type RosterEntry } from './entry.ts'

// An invitation is an Ed25519 key pair. Its text is "s1i", then the base32 of the space's hash (32), the seed (32)
// and the start of the SHA-256 of both (6). The space comes first, so an error that shows the start shows no secret.

const PREFIX = 's1i'
const CHECKSUM_BYTES = 6
const SHAPE = /^s1i[a-z2-7]{112}$/

export interface InvitationLink {
  readonly space: DocKey
  /** Its public key, by which the roster knows it. */
  readonly id: AuthorId
  readonly seed: Secret
  readonly signer: Signer
}

export async function linkOf(crypto: Crypto, space: DocKey, seed: Secret): Promise<InvitationLink> {
  const signer = await crypto.signer(seed.reveal())
  return { space, id: encodeKey('author', signer.publicKey), seed, signer }
}

export function encodeLink(crypto: Crypto, { space, seed }: InvitationLink): string {
  const body = concat([keyBytes(space), seed.reveal()])
  return PREFIX + base32.baseEncode(concat([body, checksumOf(crypto, body)]))
}

/** Reads an invitation as people paste it, also with the "#" of `location.hash`. Rejects with `INVALID_KEY`. */
export async function parseLink(crypto: Crypto, input: unknown): Promise<InvitationLink> {
  const text =
    typeof input === 'string'
      ? input
          .trim()
          .toLowerCase()
          .replace(/^#|\/$/g, '')
      : ''
  const fail = (why: string): SeedmeshError => new SeedmeshError('INVALID_KEY', why)
  if (text.startsWith('s1g')) throw fail("This is a space's key, not an invitation. Members use openSpace().")
  if (!SHAPE.test(text)) {
    throw fail(
      `This invitation is mistyped or cut short: one starts with "${PREFIX}", and has 115 letters and digits.`,
    )
  }
  const bytes = base32.baseDecode(text.slice(PREFIX.length))
  const body = bytes.subarray(0, -CHECKSUM_BYTES)
  if (!equalBytes(checksumOf(crypto, body), bytes.subarray(-CHECKSUM_BYTES)))
    throw fail('This invitation is mistyped: its checksum is wrong.')
  return linkOf(crypto, encodeKey('space', body.subarray(0, KEY_BYTES)), new Secret(body.slice(KEY_BYTES)))
}

/** The invitation's signature of who uses it. It is of no use to another author. */
export function proveInvitation({ space, signer }: InvitationLink, joiner: AuthorId): Promise<Uint8Array> {
  return signer.sign(claimOf(space, joiner))
}

/** `invitation` is its public key. */
export function isInvitationProof(
  crypto: Crypto,
  space: DocKey,
  joiner: AuthorId,
  { invitation, proof }: { invitation: Uint8Array; proof: Uint8Array },
): Promise<boolean> {
  return crypto.verify(invitation, claimOf(space, joiner), proof)
}

/** Every entry from another peer must pass this beside its signature, as the roster checks neither. */
export async function hasValidProof(crypto: Crypto, space: DocKey, entry: RosterEntry): Promise<boolean> {
  const { author, operation } = entry
  return operation.type !== 'join' || isInvitationProof(crypto, space, author, operation)
}

function claimOf(space: DocKey, joiner: AuthorId): Uint8Array {
  return utf8(`seedmesh/join/1\0${space}${joiner}`)
}

function checksumOf(crypto: Crypto, body: Uint8Array): Uint8Array {
  return crypto.sha256Sync(body).subarray(0, CHECKSUM_BYTES)
}
