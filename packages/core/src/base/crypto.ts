import { utf8 } from './bytes.ts'

export const SECRET_BYTES = 32
export const NONCE_BYTES = 12
export const TAG_BYTES = 16
/** Each guess at a password takes 64 MiB, which a phone's browser can spare. Keys depend on these numbers. */
export const SCRYPT_COST = { N: 2 ** 16, r: 8, p: 2 } as const

/** An Ed25519 key pair. */
export interface Signer {
  readonly publicKey: Uint8Array
  sign(message: Uint8Array): Promise<Uint8Array>
}

/** An X25519 key pair. */
export interface KeyAgreement {
  readonly publicKey: Uint8Array
  /** Rejects for a key of small order. */
  sharedSecret(publicKey: Uint8Array): Promise<Uint8Array>
}

/**
 * AES-256-GCM under one key. Sealed bytes are the ciphertext, then the tag. Opening gives undefined,
 * never an error, for bytes that are not authentic.
 */
export interface Aead {
  /** For large inputs: a browser works off the main thread, and many times faster. */
  seal(nonce: Uint8Array, plain: Uint8Array, associated?: Uint8Array): Promise<Uint8Array>
  open(nonce: Uint8Array, sealed: Uint8Array, associated?: Uint8Array): Promise<Uint8Array | undefined>
  /** For small inputs, and where the caller cannot wait. `Crypto.loadSyncCipher` must have resolved. */
  sealSync(nonce: Uint8Array, plain: Uint8Array, associated?: Uint8Array): Uint8Array
  openSync(nonce: Uint8Array, sealed: Uint8Array, associated?: Uint8Array): Uint8Array | undefined
}

/** The cryptography that core needs, from the fastest source that the runtime has. */
export interface Crypto {
  /** For large inputs: a browser hashes off the main thread. */
  sha256(bytes: Uint8Array): Promise<Uint8Array>
  /** For small inputs, where waiting costs more than hashing. */
  sha256Sync(bytes: Uint8Array): Uint8Array
  signer(seed: Uint8Array): Promise<Signer>
  /** By the rules in ed25519.ts. False, never an error, for a malformed key or signature. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): Promise<boolean>
  x25519(privateKey: Uint8Array): Promise<KeyAgreement>
  randomBytes(length: number): Uint8Array
  aesGcm(key: Uint8Array): Aead
  /** In a page, whose WebCrypto cannot do without waiting: loads the code of `sealSync` and `openSync`. */
  loadSyncCipher?(): Promise<void>
  hmacSha256(key: Uint8Array, message: Uint8Array): Uint8Array
  /** Stretches a password to `SECRET_BYTES`, by scrypt at `SCRYPT_COST`. */
  scrypt(password: Uint8Array, salt: Uint8Array): Promise<Uint8Array>
}

/**
 * The secret in an app's key. Its bytes are in a private field, so that no log, error or message
 * can carry them by accident.
 */
export class Secret {
  readonly #bytes: Uint8Array

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  static random(crypto: Crypto): Secret {
    return new Secret(crypto.randomBytes(SECRET_BYTES))
  }

  /** 32 bytes for one purpose, by HKDF-SHA-256 (RFC 5869) with `label` as its info. */
  derive(crypto: Crypto, label: string, salt: Uint8Array = new Uint8Array(32)): Uint8Array {
    return crypto.hmacSha256(crypto.hmacSha256(salt, this.#bytes), utf8(`${label}\x01`))
  }

  /** Only for spelling the app's key. */
  reveal(): Uint8Array {
    return this.#bytes
  }
}
