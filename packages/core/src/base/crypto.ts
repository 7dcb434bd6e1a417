/** An Ed25519 key pair. */
export interface Signer {
  readonly publicKey: Uint8Array
  sign(message: Uint8Array): Promise<Uint8Array>
}

/** The cryptography that core needs, from the fastest source that the runtime has. */
export interface Crypto {
  /** For large inputs: a browser hashes off the main thread. */
  sha256(bytes: Uint8Array): Promise<Uint8Array>
  /** For small inputs, where waiting costs more than hashing. */
  sha256Sync(bytes: Uint8Array): Uint8Array
  signer(seed: Uint8Array): Promise<Signer>
  /** False, never an error, for a malformed key or signature. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): Promise<boolean>
  randomBytes(length: number): Uint8Array
}
