import { concat, equalBytes, viewOf } from '../../base/bytes.ts'
import { type Aead, type Crypto, NONCE_BYTES, Secret, TAG_BYTES } from '../../base/crypto.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { CHUNK_BYTES } from '../../blobs/model/manifest.ts'

// The STREAM construction as age uses it (https://age-encryption.org/v1, "Payload"), with AES-256-GCM.
// A piece's nonce is its index (11 bytes, big-endian), then 1 for the last piece and 0 for any other,
// so a piece opens only in its own place, and a blob that was cut short does not open. Only empty
// data has an empty piece. There is no header, so that each sealed piece is exactly one chunk.

export const PIECE_BYTES = CHUNK_BYTES - TAG_BYTES

export function pieceCountOf(plainSize: number): number {
  return Math.max(1, Math.ceil(plainSize / PIECE_BYTES))
}

export function sealedSizeOf(plainSize: number): number {
  return plainSize + pieceCountOf(plainSize) * TAG_BYTES
}

/** Throws `INVALID_KEY` for a size that no sealed data has. */
export function plainSizeOf(sealedSize: number): number {
  const size = sealedSize - Math.ceil(sealedSize / CHUNK_BYTES) * TAG_BYTES
  if (size < 0 || sealedSizeOf(size) !== sealedSize) throw notAuthentic()
  return size
}

/** Seals or opens the pieces of one plaintext. A secret must never be given to a second one for sealing. */
export class StreamCipher {
  readonly #aead: Aead
  /** The tag of each piece that has been sealed. */
  readonly #tags: Uint8Array[] = []

  /** Bytes are a slice's cipher key, which is used as it is. */
  constructor(crypto: Crypto, secret: Secret | Uint8Array) {
    this.#aead = crypto.aesGcm(secret instanceof Secret ? secret.derive(crypto, 'seedmesh blob 1') : secret)
  }

  /**
   * An upload that resumes reads its file again. If the file has changed, the piece is withheld:
   * two plaintexts under one nonce give away their XOR and GCM's authentication key.
   */
  async seal(index: number, isLast: boolean, plain: Uint8Array): Promise<Uint8Array> {
    const sealed = await this.#aead.seal(nonceOf(index, isLast), plain)
    const tag = sealed.slice(-TAG_BYTES)
    this.#tags[index] ??= tag
    if (equalBytes(tag, this.#tags[index])) return sealed
    throw invalidArgument('The data changed while it was being put. Put it again.')
  }

  /** Throws `INVALID_KEY`. */
  async open(index: number, isLast: boolean, sealed: Uint8Array): Promise<Uint8Array> {
    const plain = await this.#aead.open(nonceOf(index, isLast), sealed)
    if (!plain) throw notAuthentic()
    return plain
  }

  async sealWhole(plain: Uint8Array): Promise<Uint8Array> {
    return eachPiece(plain, PIECE_BYTES, (...piece) => this.seal(...piece))
  }

  async openWhole(sealed: Uint8Array): Promise<Uint8Array> {
    plainSizeOf(sealed.length)
    return eachPiece(sealed, CHUNK_BYTES, (...piece) => this.open(...piece))
  }
}

async function eachPiece(
  bytes: Uint8Array,
  pieceBytes: number,
  work: (index: number, isLast: boolean, piece: Uint8Array) => Promise<Uint8Array>,
): Promise<Uint8Array> {
  if (bytes.length <= pieceBytes) return work(0, true, bytes)
  const results: Uint8Array[] = []
  for (let at = 0; at < bytes.length; at += pieceBytes) {
    results.push(
      await work(results.length, at + pieceBytes >= bytes.length, bytes.subarray(at, at + pieceBytes)),
    )
  }
  return concat(results)
}

function nonceOf(index: number, isLast: boolean): Uint8Array {
  const nonce = new Uint8Array(NONCE_BYTES)
  viewOf(nonce).setUint32(7, index)
  nonce[11] = Number(isLast)
  return nonce
}

function notAuthentic(): SeedmeshError {
  return new SeedmeshError(
    'INVALID_KEY',
    "The key's secret does not open the data that it names. Ask for the key that put() returned.",
  )
}
