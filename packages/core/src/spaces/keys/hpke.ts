import { ed25519 } from '@noble/curves/ed25519.js'
import { type AEAD, CipherSuite, type KDF, type KEM, type Key, LabeledExpand, LabeledExtract } from 'hpke'
import { concat, utf8 } from '../../base/bytes.ts'
import { type Crypto, type KeyAgreement, NONCE_BYTES, type Secret, TAG_BYTES } from '../../base/crypto.ts'
import { type AuthorId, keyBytes } from '../../base/keys.ts'
import { NO_BYTES } from '../../live/model/value-codec.ts'
import { KEY_BYTES } from '../model/entry.ts'

// HPKE (RFC 9180) in base mode, with DHKEM(X25519, HKDF-SHA256), HKDF-SHA256 and AES-256-GCM. The library's own
// primitives need `crypto.subtle`, which a plain-HTTP page lacks, so it is given those of the platform. An author's
// X25519 key is its Ed25519 key in Montgomery form, as in libsodium and age.

const KEM_ID = 0x20

type PublicKey = Key & { bytes: Uint8Array }
type PrivateKey = Key & { pair: KeyAgreement }

/** Wraps secrets for authors, and for invitations, which have the same kind of key. */
export class Hpke {
  readonly #crypto: Crypto
  readonly #suite: CipherSuite
  /** Converting a key costs as much as the rest of a wrap. A space's limit on holders bounds them. */
  readonly #publicKeys = new Map<AuthorId, PublicKey>()

  constructor(crypto: Crypto) {
    const kdf = hkdfOf(crypto)
    this.#crypto = crypto
    this.#suite = new CipherSuite(
      () => dhkemOf(crypto, kdf),
      () => kdf,
      () => aeadOf(crypto),
    )
  }

  /** The encapsulated key, then the ciphertext. Undefined if `holder` is no key that anybody could have. */
  async wrap(holder: AuthorId, secret: Uint8Array, info: Uint8Array): Promise<Uint8Array | undefined> {
    try {
      const { encapsulatedSecret, ciphertext } = await this.#suite.Seal(this.#publicKeyOf(holder), secret, {
        info,
      })
      return concat([encapsulatedSecret, ciphertext])
    } catch {
      return undefined
    }
  }

  /** For the holder with this Ed25519 seed. The function gives undefined for a wrap that is not authentic. */
  async opener(seed: Secret): Promise<Unwrap> {
    const pair = await this.#crypto.x25519(ed25519.utils.toMontgomerySecret(seed.reveal()))
    const key: PrivateKey = { ...keyOf('private'), pair }
    return (wrap, info) =>
      this.#suite
        .Open(key, wrap.subarray(0, KEY_BYTES), wrap.subarray(KEY_BYTES), { info })
        .catch(() => undefined)
  }

  #publicKeyOf(holder: AuthorId): PublicKey {
    const key = this.#publicKeys.get(holder) ?? {
      ...keyOf('public'),
      bytes: ed25519.utils.toMontgomery(keyBytes(holder)),
    }
    this.#publicKeys.set(holder, key)
    return key
  }
}

export type Unwrap = (wrap: Uint8Array, info: Uint8Array) => Promise<Uint8Array | undefined>

function keyOf(type: string): Key {
  return { algorithm: { name: 'X25519' }, extractable: false, type }
}

/** Nothing here asks for more than one block of output. */
function hkdfOf(crypto: Crypto): KDF {
  const kdf: Omit<KDF, 'Derive'> = {
    id: 1,
    type: 'KDF',
    name: 'HKDF-SHA256',
    Nh: 32,
    stages: 2,
    Extract: async (salt, ikm) => crypto.hmacSha256(salt, ikm),
    Expand: async (prk, info, length) =>
      crypto.hmacSha256(prk, concat([info, Uint8Array.of(1)])).subarray(0, length),
  }
  return kdf as KDF
}

/** Section 4.1 of the RFC. Keys are made above, so the methods that derive and serialize them are left out. */
function dhkemOf(crypto: Crypto, kdf: KDF): KEM {
  const suiteId = concat([utf8('KEM'), Uint8Array.of(0, KEM_ID)])
  const extractAndExpand = async (dh: Uint8Array, context: Uint8Array[]): Promise<Uint8Array> => {
    const prk = await LabeledExtract(kdf, suiteId, NO_BYTES, utf8('eae_prk'), dh)
    return LabeledExpand(kdf, suiteId, prk, utf8('shared_secret'), concat(context), 32)
  }
  const kem: Partial<KEM> = {
    id: KEM_ID,
    type: 'KEM',
    Nenc: KEY_BYTES,
    async Encap(recipient) {
      const { bytes } = recipient as PublicKey
      const ephemeral = await crypto.x25519(crypto.randomBytes(KEY_BYTES))
      const enc = ephemeral.publicKey
      return { enc, shared_secret: await extractAndExpand(await ephemeral.sharedSecret(bytes), [enc, bytes]) }
    },
    async Decap(enc, recipient) {
      const { pair } = recipient as PrivateKey
      return extractAndExpand(await pair.sharedSecret(enc), [enc, pair.publicKey])
    },
  }
  return kem as KEM
}

function aeadOf(crypto: Crypto): AEAD {
  return {
    id: 2,
    type: 'AEAD',
    name: 'AES-256-GCM',
    Nk: 32,
    Nn: NONCE_BYTES,
    Nt: TAG_BYTES,
    Seal: async (key, nonce, associated, plain) => crypto.aesGcm(key).sealSync(nonce, plain, associated),
    async Open(key, nonce, associated, sealed) {
      const plain = crypto.aesGcm(key).openSync(nonce, sealed, associated)
      if (!plain) throw new Error('The ciphertext is not authentic.')
      return plain
    },
  }
}
