import type { Call } from '../../base/async/calls.ts'
import { inOrder } from '../../base/async/pipeline.ts'
import { concat } from '../../base/bytes.ts'
import type { Context } from '../../base/context.ts'
import type { Secret } from '../../base/crypto.ts'
import { CHUNK_BYTES } from '../../blobs/model/manifest.ts'
import { checkSize, chunksOf, type Input } from '../../blobs/write/input.ts'
import { PIECE_BYTES, pieceCountOf, StreamCipher, sealedSizeOf } from './stream-cipher.ts'

/** Pieces that are sealed or opened at once, so that WebCrypto's threads overlap with the page's. */
export const CIPHER_WINDOW = 4

/** The ciphertext of an input, made as it is read. `secret` must be fresh, if that is to be stored or sent. */
export function sealedInput(
  { crypto, buffers }: Context,
  input: Input,
  secret: Secret | Uint8Array,
  call: Call,
): Input {
  const cipher = new StreamCipher(crypto, secret)
  const size = input.size === undefined ? undefined : sealedSizeOf(input.size)
  checkSize(size ?? 0)
  const sealed = inOrder(
    piecesOf(input, call),
    async ([index, isLast, plain]) => {
      const piece = await cipher.seal(index, isLast, plain)
      buffers?.discardSoon(plain)
      return piece
    },
    CIPHER_WINDOW,
  )
  const { slice } = input
  return {
    size,
    isNew: true,
    isChunked: true,
    next: async () => (await sealed.next()).value,
    cancel: (reason) => input.cancel?.(reason),
    slice:
      slice &&
      (async (start, end) => {
        const count = pieceCountOf(input.size as number)
        const first = Math.floor(start / CHUNK_BYTES)
        const pieces: Uint8Array[] = []
        for (let index = first; index < Math.min(count, end / CHUNK_BYTES); index++) {
          const plain = await slice(index * PIECE_BYTES, (index + 1) * PIECE_BYTES)
          pieces.push(await cipher.seal(index, index === count - 1, plain))
        }
        return (pieces.length === 1 ? (pieces[0] as Uint8Array) : concat(pieces)).subarray(
          start - first * CHUNK_BYTES,
          end - first * CHUNK_BYTES,
        )
      }),
  }
}

/** Holds each piece back until the next has come, since a piece's nonce says whether it is the last. */
async function* piecesOf(input: Input, call: Call): AsyncGenerator<[number, boolean, Uint8Array], void> {
  let index = 0
  let held: Uint8Array | undefined
  for await (const piece of chunksOf(input, call, PIECE_BYTES)) {
    if (held) yield [index++, false, held]
    held = piece
  }
  yield [index, true, held ?? new Uint8Array()]
}
