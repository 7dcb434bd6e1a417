import { concat, equalBytes, utf8 } from '../../base/bytes.ts'
import { type Aead, type Crypto, NONCE_BYTES, Secret } from '../../base/crypto.ts'
import type { AuthorId, DocKey } from '../../base/keys.ts'
import { NO_BYTES } from '../../live/model/value-codec.ts'
import { GENERATION_ID_BYTES } from '../model/entry.ts'
import type { Generation } from '../model/generations.ts'

// The key schedule. A generation has a random seed, which only the members that it is made for get, and a secret
// derived from that, which invitations and later members get. Everything else is derived from those.

/** Each key that seals a secret is derived for that one secret. */
const ZERO_NONCE = new Uint8Array(NONCE_BYTES)
const FIRST_BLOCK = Uint8Array.of(1)

const PURPOSES = ['secret', 'commitment', 'wrap', 'earlier', 'next', 'doc'] as const
type Purpose = (typeof PURPOSES)[number]
/** An older secret is sealed under a newer secret, and a newer seed under the seed of its base. */
type Link = 'earlier' | 'next'

export class Schedule {
  readonly #crypto: Crypto
  readonly #labels: Record<Purpose, Uint8Array>

  constructor(crypto: Crypto, space: DocKey) {
    this.#crypto = crypto
    const labels = PURPOSES.map((it) => [it, utf8(`seedmesh/space/${it}/1\0${space}`)])
    this.#labels = Object.fromEntries(labels)
  }

  secretOf(seed: Secret): Secret {
    return new Secret(this.#expand(seed, 'secret', NO_BYTES))
  }

  /**
   * It lets every holder check that it has the same secret. It binds the signer, or an ex-member could copy wraps
   * that it cannot open into a rotation of its own, and have a member who has not heard pass the secret on to it.
   */
  commitmentOf(secret: Secret, signer: AuthorId): Uint8Array {
    return this.#expand(secret, 'commitment', utf8(signer))
  }

  isSecretOf({ event, rotation }: Generation, secret: Secret): boolean {
    return equalBytes(this.commitmentOf(secret, event.entry.author), rotation.commitment)
  }

  /** HPKE's `info`. */
  infoOf(commitment: Uint8Array): Uint8Array {
    return concat([this.#labels.wrap, commitment])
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
    return new Secret(this.#expand(secret, 'doc', utf8(doc)))
  }

  #aeadOf(link: Link, outer: Secret, commitment: Uint8Array): Aead {
    return this.#crypto.aesGcm(this.#expand(outer, link, commitment))
  }

  /** HKDF-Expand alone, which RFC 5869 allows for a key that is uniformly random. Every start runs it for each generation. */
  #expand(secret: Secret, purpose: Purpose, context: Uint8Array): Uint8Array {
    return this.#crypto.hmacSha256(secret.reveal(), concat([this.#labels[purpose], context, FIRST_BLOCK]))
  }
}

export function idBytesOf({ event }: Generation): Uint8Array {
  return event.entry.hash.subarray(0, GENERATION_ID_BYTES)
}
