import { decode, encode } from 'cborg'
import { base32 } from 'multiformats/bases/base32'
import { concat, utf8 } from '../../base/bytes.ts'
import { type Crypto, NONCE_BYTES, Secret, type Signer, TAG_BYTES } from '../../base/crypto.ts'
import type { DocKey } from '../../base/keys.ts'

// The secret of an encrypted doc or log gives three keys, by HKDF: an Ed25519 write key, whose public half
// is in the descriptor and lets any holder refuse a write by an outsider; an HMAC key that blinds field
// names; and an AES-256-GCM key that seals values.

const BLINDED_BYTES = 15
/** The nonce, the tag, the longest head of a CBOR byte string, and in a space the generation's id. */
export const SEAL_OVERHEAD_BYTES = NONCE_BYTES + TAG_BYTES + 5 + 18

/** What is sealed. Bytes that were sealed as one cannot be opened as the other. */
type Purpose = 'value' | 'signal'

export function writeSignerOf(crypto: Crypto, secret: Secret): Promise<Signer> {
  return crypto.signer(secret.derive(crypto, 'seedmesh/doc/write/1'))
}

/**
 * The salt is the key that the same name and parameters have without a password, so a guess is good for
 * one doc only. Keyboards spell an accent in different ways, hence the normal form.
 */
export async function secretOfPassword(crypto: Crypto, password: string, plainKey: DocKey): Promise<Secret> {
  return new Secret(
    await crypto.scrypt(utf8(password.normalize('NFKC')), utf8(`seedmesh/password/1\0${plainKey}`)),
  )
}

/** Encrypts for one doc. All of it is synchronous, so that reading a doc is. */
export interface DocCipher {
  /** The name under which holders know a field. It is the field's identity, so it never changes. */
  blind(name: Uint8Array): string
  /** A CBOR byte string, and so an ordinary value to its holders. */
  seal(purpose: Purpose, context: Uint8Array, plain: Uint8Array): Uint8Array
  /** Undefined unless it was sealed for this doc, purpose and context. */
  open(purpose: Purpose, context: Uint8Array, sealed: Uint8Array): Uint8Array | undefined
}

/** What a value is sealed for: its author, and its field under the name that holders see. */
export function valueContext(field: string, author: Uint8Array): Uint8Array {
  return concat([author, utf8(field)])
}

/** The cipher of a doc with one secret. What it seals is a random nonce, the ciphertext and the tag. */
export function cipherOf(crypto: Crypto, key: DocKey, secret: Secret): DocCipher {
  const nameKey = secret.derive(crypto, 'seedmesh/doc/name/1')
  const aead = crypto.aesGcm(secret.derive(crypto, 'seedmesh/doc/seal/1'))
  const associated = (purpose: Purpose, context: Uint8Array): Uint8Array =>
    concat([utf8(`seedmesh/${purpose}/1\0${key}`), context])
  return {
    blind: (name) => base32.baseEncode(crypto.hmacSha256(nameKey, name).subarray(0, BLINDED_BYTES)),
    seal(purpose, context, plain) {
      const nonce = crypto.randomBytes(NONCE_BYTES)
      return encode(concat([nonce, aead.sealSync(nonce, plain, associated(purpose, context))]))
    },
    open(purpose, context, sealed) {
      try {
        const bytes: Uint8Array = decode(sealed)
        const nonce = bytes.subarray(0, NONCE_BYTES)
        return aead.openSync(nonce, bytes.subarray(NONCE_BYTES), associated(purpose, context))
      } catch {
        return undefined
      }
    },
  }
}
