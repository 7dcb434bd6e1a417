import { concat, equalBytes, utf8 } from '../../base/bytes.ts'
import { type Aead, type Crypto, NONCE_BYTES, Secret } from '../../base/crypto.ts'
import type { AuthorId, DocKey } from '../../base/keys.ts'
import { GENERATION_ID_BYTES } from '../model/entry.ts'
import type { Generation } from '../model/generations.ts'

// The key schedule. A generation has a random seed, which only the members that it is made for get, and a secret
// derived from that, which invitations and later members get. Everything else is derived from those, by HKDF.

/** Each key that seals a secret is derived for that one secret. */
const ZERO_NONCE = new Uint8Array(NONCE_BYTES)

/** An older secret is sealed under a newer secret, and a newer seed under the seed of its base. */
type Link = 'earlier' | 'next'

export class Schedule {
  readonly #crypto: Crypto
  readonly #space: DocKey

  constructor(crypto: Crypto, space: DocKey) {
    this.#crypto = crypto
    this.#space = space
  }

  secretOf(seed: Secret): Secret {
    return new Secret(seed.derive(this.#crypto, 'seedmesh/space/secret/1'))
  }

  /**
   * It lets every holder check that it has the same secret. It binds the signer, or an ex-member could copy wraps
   * that it cannot open into a rotation of its own, and have a member who has not heard pass the secret on to it.
   */
  commitmentOf(secret: Secret, signer: AuthorId): Uint8Array {
    return secret.derive(this.#crypto, 'seedmesh/space/commitment/1', utf8(this.#space + signer))
  }

  isSecretOf({ event, rotation }: Generation, secret: Secret): boolean {
    return equalBytes(this.commitmentOf(secret, event.entry.author), rotation.commitment)
  }

  /** HPKE's `info`. */
  infoOf(commitment: Uint8Array): Uint8Array {
    return concat([utf8(`seedmesh/space/wrap/1\0${this.#space}`), commitment])
  }

  /** `commitment` is that of the generation to which `inner` belongs. */
  seal(link: Link, outer: Secret, commitment: Uint8Array, inner: Secret): Uint8Array {
    return this.#aeadOf(link, outer, commitment).sealSync(ZERO_NONCE, inner.reveal())
  }

  open(link: Link, outer: Secret, commitment: Uint8Array, sealed: Uint8Array): Secret | undefined {
    const bytes = this.#aeadOf(link, outer, commitment).openSync(ZERO_NONCE, sealed)
    return bytes && new Secret(bytes)
  }

  /** What one doc or log takes as its secret in a generation. */
  docSecretOf(secret: Secret, doc: DocKey): Secret {
    return new Secret(secret.derive(this.#crypto, 'seedmesh/space/doc/1', utf8(doc)))
  }

  #aeadOf(link: Link, outer: Secret, commitment: Uint8Array): Aead {
    return this.#crypto.aesGcm(outer.derive(this.#crypto, `seedmesh/space/${link}/1`, commitment))
  }
}

export function idBytesOf({ event }: Generation): Uint8Array {
  return event.entry.hash.subarray(0, GENERATION_ID_BYTES)
}
