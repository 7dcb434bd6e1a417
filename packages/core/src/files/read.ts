import type { Call } from '../base/async/calls.ts'
import { inOrder } from '../base/async/pipeline.ts'
import { type Secret, TAG_BYTES } from '../base/crypto.ts'
import type { AppKey, BlobKey, FolderKey, Slice } from '../base/keys.ts'
import { LruMap } from '../base/lru-map.ts'
import type { Stat } from '../blobs/api.ts'
import type { Supply } from '../blobs/deps.ts'
import { CHUNK_BYTES, INLINE_BYTES, makeManifest } from '../blobs/model/manifest.ts'
import type { Report } from '../blobs/progress.ts'
import type { PickRange, Reading } from '../blobs/read/reader.ts'
import type { FilesDeps } from './deps.ts'
import { CIPHER_WINDOW } from './encryption/sealed-input.ts'
import { PIECE_BYTES, pieceCountOf, plainSizeOf, StreamCipher } from './encryption/stream-cipher.ts'
import type { Row } from './folder/listing.ts'
import { PackReader } from './folder/pack-reader.ts'
import { withoutTags } from './write.ts'

/** For so many blobs, it is remembered which folder they were last seen in. */
const MAX_SUPPLIES = 16_384

/** Reads what an app's key names: a blob or a slice of one, plain or encrypted. */
export class FileReader {
  readonly packs: PackReader
  readonly #deps: FilesDeps
  readonly #supplies = new LruMap<BlobKey, Supply>(MAX_SUPPLIES)

  constructor({ blobs, ...deps }: FilesDeps) {
    const open: FilesDeps['blobs']['open'] = (key, pick, call, report) =>
      blobs.open(key, pick, call, report, this.#supplies.get(key))
    this.#deps = { ...deps, blobs: { ...blobs, open } }
    this.packs = new PackReader(this.#deps)
  }

  /** Has later reads of these files, by path or by their own keys, share one swarm. */
  learnFolder(folder: FolderKey, rows: readonly Row[]): void {
    for (const { key, size, slice, secret } of rows.slice(0, MAX_SUPPLIES)) {
      const storedSize = secret ? size + pieceCountOf(size) * TAG_BYTES : size
      this.#supplies.set(key, { swarm: folder, size: slice ? undefined : storedSize })
    }
  }

  async open(
    { key, slice, secret }: AppKey<BlobKey>,
    pick: PickRange,
    call: Call,
    report: Report,
  ): Promise<Reading> {
    if (slice) return this.#openPacked(key, slice, secret, pick, call, report)
    if (secret) return this.#openSealed(key, secret, pick, call, report)
    return this.#deps.blobs.open(key, pick, call, report)
  }

  async stat({ key, slice, secret }: AppKey<BlobKey>, call: Call): Promise<Stat> {
    const stored = await this.#deps.blobs.stat(key, call)
    const size = slice?.length ?? stored.size
    // Which of a pack's chunks are here is not told, so a packed file counts as held with its whole pack.
    const held = !slice ? stored.heldBytes : stored.heldBytes === stored.size ? size : 0
    return secret || slice?.cipherKey
      ? { kind: 'blob', size: plainSizeOf(size), heldBytes: withoutTags(held) }
      : { kind: 'blob', size, heldBytes: held }
  }

  async #openPacked(
    key: BlobKey,
    slice: Slice,
    secret: Secret | undefined,
    pick: PickRange,
    call: Call,
    report: Report,
  ): Promise<Reading> {
    const stored = await this.packs.read(key, slice, call)
    const { crypto, blocked } = this.#deps.context
    const sealedBy = secret ?? slice.cipherKey
    const file = sealedBy ? await new StreamCipher(crypto, sealedBy).openWhole(stored) : stored
    // An operator blocks a file by the key that `put` gives it, and a pack must not be a way round that.
    if (blocked.size > 0 && file.length <= INLINE_BYTES) {
      blocked.refuse((await makeManifest(crypto, file.length, [file])).key)
    }
    const { start, end } = pick(file.length)
    async function* pieces(): Reading['pieces'] {
      report(end - start, end - start)
      if (end > start) yield file.subarray(start, end)
    }
    return { length: end - start, pieces: pieces() }
  }

  async #openSealed(
    key: BlobKey,
    secret: Secret,
    pick: PickRange,
    call: Call,
    report: Report,
  ): Promise<Reading> {
    const { context, blobs } = this.#deps
    const cipher = new StreamCipher(context.crypto, secret)
    let [start, end, count, index] = [0, 0, 0, 0]
    const pickChunks: PickRange = (sealedSize) => {
      const size = plainSizeOf(sealedSize)
      ;({ start, end } = pick(size))
      count = pieceCountOf(size)
      index = Math.floor(start / PIECE_BYTES)
      // Empty data has one piece, which is opened, or else any 16 bytes would pass for it.
      if (start === end) return { start: 0, end: size === 0 ? sealedSize : 0 }
      return { start: index * CHUNK_BYTES, end: Math.min(sealedSize, pieceCountOf(end) * CHUNK_BYTES) }
    }
    const sealed = await blobs.open(key, pickChunks, call, () => {})
    const open = async (chunk: Uint8Array): Promise<Uint8Array> => {
      const offset = index * PIECE_BYTES
      const plain = await cipher.open(index, ++index === count, chunk)
      return plain.subarray(Math.max(0, start - offset), end - offset)
    }
    async function* pieces(): Reading['pieces'] {
      let doneBytes = 0
      try {
        for await (const piece of inOrder(sealed.pieces, open, CIPHER_WINDOW)) {
          doneBytes += piece.length
          report(doneBytes, end - start)
          if (piece.length > 0) yield piece
          context.buffers?.discardSoon(piece)
        }
        report(doneBytes, end - start)
      } finally {
        // Not awaited: it takes its turn after a chunk that may still be on its way.
        sealed.pieces.return().catch(() => {})
      }
    }
    return { length: end - start, pieces: pieces() }
  }
}
