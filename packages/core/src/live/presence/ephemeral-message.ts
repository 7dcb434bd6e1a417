import { concat, fromUtf8, utf8, viewOf } from '../../base/bytes.ts'
import type { Crypto } from '../../base/crypto.ts'
import { invalidArgument } from '../../base/errors.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import { type DocCipher, SEAL_OVERHEAD_BYTES } from '../model/cipher.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { MAX_VALUE_BYTES, type MessageKind } from './protocol.ts'

// signature (64), kind (1), timestamp (8), author (32), the peer id's length (1), the peer id, the value.
// The signature covers the doc's key and all that follows it, so a message is good for one doc and one peer.
const KIND_AT = 64
const TIMESTAMP_AT = 65
const AUTHOR_AT = 73
const PEER_AT = 106
const DOMAIN = 'seedmesh/signal/1\0'

/** One presence value or one broadcast. */
export class EphemeralMessage {
  readonly bytes: Uint8Array
  readonly kind: MessageKind
  readonly peerId: PeerId
  /** Microseconds since the Unix epoch. It grows with each message of a peer. */
  readonly timestamp: number
  /** Set on this peer's own messages. They are signed only when sent, as most presence values never are. */
  sign: (() => Promise<void>) | undefined
  readonly #valueAt: number

  /** Throws if the bytes are malformed, but verifies nothing. */
  constructor(bytes: Uint8Array) {
    this.bytes = bytes
    this.kind = bytes[KIND_AT] as MessageKind
    this.#valueAt = PEER_AT + (bytes[PEER_AT - 1] ?? 0)
    const valueBytes = bytes.length - this.#valueAt
    if (!(valueBytes > 0 && valueBytes <= MAX_VALUE_BYTES[this.kind] + SEAL_OVERHEAD_BYTES)) {
      throw invalidArgument('A presence value or a broadcast is malformed.')
    }
    // Here and in `hasAuthorOf`, plain loops: a view or a subarray for each of a thousand messages a second adds up.
    let timestamp = 0
    for (let at = TIMESTAMP_AT; at < AUTHOR_AT; at++) timestamp = timestamp * 256 + (bytes[at] as number)
    this.timestamp = timestamp
    this.peerId = fromUtf8(bytes.subarray(PEER_AT, this.#valueAt))
  }

  static create(
    { deps, key, replica }: ActiveDoc,
    kind: MessageKind,
    timestamp: number,
    value: Uint8Array,
  ): EphemeralMessage {
    const { context, author } = deps
    const { cipher } = replica.policy
    const peerId = utf8(context.id)
    const head = concat([
      new Uint8Array(AUTHOR_AT),
      author.signer.publicKey,
      Uint8Array.of(peerId.length),
      peerId,
    ])
    head[KIND_AT] = kind
    viewOf(head).setBigUint64(TIMESTAMP_AT, BigInt(timestamp))
    const message = new EphemeralMessage(
      concat([head, cipher?.seal('signal', head.subarray(KIND_AT), value) ?? value]),
    )
    let signing: Promise<void> | undefined
    message.sign = () => {
      signing ??= author.signer
        .sign(message.#signedBytes(key))
        .then((signature) => message.bytes.set(signature))
      return signing
    }
    return message
  }

  get author(): Uint8Array {
    return this.bytes.subarray(AUTHOR_AT, PEER_AT - 1)
  }

  hasAuthorOf({ bytes }: EphemeralMessage): boolean {
    for (let at = AUTHOR_AT; at < PEER_AT - 1; at++) if (bytes[at] !== this.bytes[at]) return false
    return true
  }

  /** As it travels. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.#valueAt)
  }

  /** The value in CBOR. Undefined if the doc is encrypted, and the sender did not seal it with the secret. */
  open(cipher: DocCipher | undefined): Uint8Array | undefined {
    return cipher
      ? cipher.open('signal', this.bytes.subarray(KIND_AT, this.#valueAt), this.payload)
      : this.payload
  }

  verify(crypto: Crypto, key: DocKey): Promise<boolean> {
    return crypto.verify(this.author, this.#signedBytes(key), this.bytes.subarray(0, KIND_AT))
  }

  #signedBytes(key: DocKey): Uint8Array {
    return concat([utf8(DOMAIN + key), this.bytes.subarray(KIND_AT)])
  }
}
