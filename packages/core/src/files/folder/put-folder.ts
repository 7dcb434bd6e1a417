import type { Call } from '../../base/async/calls.ts'
import { inOrder } from '../../base/async/pipeline.ts'
import { concat, MIB, viewOf } from '../../base/bytes.ts'
import { Secret, TAG_BYTES } from '../../base/crypto.ts'
import {
  type AppKey,
  type BlobKey,
  encodeKey,
  type FolderKey,
  keyBytes,
  type Slice,
} from '../../base/keys.ts'
import type { Report } from '../../blobs/progress.ts'
import { chunksOf, type Input, openInput } from '../../blobs/write/input.ts'
import type { FilesDeps } from '../deps.ts'
import { StreamCipher } from '../encryption/stream-cipher.ts'
import { type WriteMode, writeBlob } from '../write.ts'
import { encodeIndex, type FolderIndex } from './index-format.ts'
import { encodeListing, MAX_PACKED_BYTES, type Row } from './listing.ts'
import type { Source } from './sources.ts'

export { sourcesOf } from './sources.ts'

/** Up to so many small files cost one round trip as they are, and so keep the keys that `put` gives. */
const MAX_UNPACKED_FILES = 64
/** A pack has about twice the least. A changed file costs its pack, and each pack costs a commit. */
const PACK_BYTES = { min: MIB, max: 4 * MIB }
/** What is under way at once. A large blob counts for what its put holds in memory. */
const WINDOW = { blobs: 64, bytes: 24 * MIB, bytesPerBlob: 12 * MIB }

/** Where a file's bytes went. `blob` is shared by the files of a pack, and has its key once it is stored. */
interface Place {
  blob: { key?: BlobKey }
  size: number
  slice?: Slice
  secret?: Secret | undefined
}

/** A file that waits for its pack to be full. Only a plain one has a hash. */
interface SmallFile {
  bytes: Uint8Array
  hash: Uint8Array | undefined
  place: Place
}

/** One call of `putFiles`: stores the files, many small ones in packs, and then the index. */
export class FolderPut {
  readonly #deps: FilesDeps
  readonly #mode: WriteMode
  readonly #call: Call
  readonly #report: Report
  readonly #places = new Map<Source, Place>()
  readonly #underWay = new Set<Promise<void>>()
  #underWayBytes = 0
  #doneBytes = 0
  #totalBytes: number | undefined

  constructor(deps: FilesDeps, mode: WriteMode, call: Call, report: Report) {
    this.#deps = deps
    this.#mode = mode
    this.#call = call
    this.#report = report
  }

  async run(sources: readonly Source[]): Promise<AppKey<FolderKey>> {
    const knownBytes = sources.reduce((sum, { input }) => sum + (input.size ?? 0), 0)
    if (sources.every(({ input }) => input.size !== undefined)) this.#totalBytes = knownBytes
    const small = sources.filter(({ input }) => input.size !== undefined && input.size <= MAX_PACKED_BYTES)
    if (small.length > MAX_UNPACKED_FILES) await this.#pack(small)
    for (const source of sources) {
      if (this.#places.has(source)) continue
      const place: Place = { blob: {}, size: 0 }
      this.#places.set(source, place)
      await this.#start(source.input, this.#mode, place)
    }
    await Promise.all(this.#underWay)
    const folder = await this.#putIndex(sources)
    this.#report(this.#doneBytes, this.#doneBytes)
    return folder
  }

  async #pack(sources: readonly Source[]): Promise<void> {
    const seen = new Map<string, Place>()
    let files: SmallFile[] = []
    let packBytes = 0
    const read = inOrder(sources, (source) => this.#readSmall(source), WINDOW.blobs)
    for await (const { source, ...file } of read) {
      const size = file.bytes.length
      const id = file.hash && String.fromCharCode(...file.hash)
      const equal = id && seen.get(id)
      this.#places.set(source, equal || file.place)
      if (equal) {
        this.#doneBytes += size
        continue
      }
      if (id) seen.set(id, file.place)
      files.push(file)
      packBytes += size + TAG_BYTES
      // Content-defined boundaries: a folder in which one file has changed shares its other packs.
      const isBoundary = file.hash && viewOf(file.hash).getUint32(0) % PACK_BYTES.min < size
      if (packBytes < (isBoundary ? PACK_BYTES.min : PACK_BYTES.max)) continue
      await this.#putPack(files)
      files = []
      packBytes = 0
    }
    if (files.length > 0) await this.#putPack(files)
  }

  async #readSmall(source: Source): Promise<SmallFile & { source: Source }> {
    let bytes: Uint8Array = new Uint8Array()
    for await (const chunk of chunksOf(source.input, this.#call)) bytes = chunk
    const hash = this.#mode.encrypt ? undefined : await this.#deps.context.crypto.sha256(bytes)
    return { source, bytes, hash, place: { blob: {}, size: bytes.length } }
  }

  /**
   * Each file is sealed alone, since its key names the whole pack. In a plain folder this is convergent
   * encryption, so equal packs have equal keys. It is salted by all the pack's files, so that whoever has one
   * file's key cannot test guesses at another.
   */
  async #putPack(files: readonly SmallFile[]): Promise<void> {
    const { crypto } = this.#deps.context
    const salt = await crypto.sha256(concat(files.flatMap(({ hash }) => hash ?? [])))
    const blob = {}
    let offset = 0
    const seal = ({ bytes, hash, place }: SmallFile): Promise<Uint8Array> => {
      const cipherKey = hash && crypto.sha256Sync(concat([salt, hash]))
      place.blob = blob
      place.slice = { offset, length: bytes.length + TAG_BYTES, cipherKey }
      offset += place.slice.length
      if (cipherKey) return new StreamCipher(crypto, cipherKey).sealWhole(bytes)
      place.secret = Secret.random(crypto)
      return new StreamCipher(crypto, place.secret).sealWhole(bytes)
    }
    const parts: Uint8Array[] = []
    for await (const part of inOrder(files, seal, WINDOW.blobs)) parts.push(part)
    const input = openInput(concat(parts), undefined)
    const fileBytes = offset - files.length * TAG_BYTES
    await this.#start(input, { ...this.#mode, encrypt: false }, { blob, size: 0 }, fileBytes)
  }

  /** Resolves when the next blob may start. `fileBytes` is how much of a pack counts as progress. */
  async #start(
    input: Input,
    mode: WriteMode,
    place: Place,
    fileBytes = Number.POSITIVE_INFINITY,
  ): Promise<void> {
    const weight = Math.min(input.size ?? MIB, WINDOW.bytesPerBlob)
    const report: Report = (bytes) => {
      const size = Math.max(place.size, Math.min(bytes, fileBytes))
      this.#doneBytes += size - place.size
      place.size = size
      // The whole is reported only once the index is stored too.
      if (this.#doneBytes !== this.#totalBytes) this.#report(this.#doneBytes, this.#totalBytes)
    }
    const put = writeBlob(this.#deps, input, mode, this.#call, report).then(({ key, secret }) => {
      place.blob.key = key
      place.secret = secret
      this.#underWayBytes -= weight
      this.#underWay.delete(put)
    }, this.#call.end)
    this.#underWayBytes += weight
    this.#underWay.add(put)
    while (this.#underWay.size >= WINDOW.blobs || this.#underWayBytes >= WINDOW.bytes) {
      await Promise.race(this.#underWay)
      this.#call.signal.throwIfAborted()
    }
  }

  async #putIndex(sources: readonly Source[]): Promise<AppKey<FolderKey>> {
    this.#call.signal.throwIfAborted()
    const { crypto } = this.#deps.context
    const rows = sources.map((source): Row => {
      const { blob, ...place } = this.#places.get(source) as Place
      return { path: source.path, type: source.type, key: blob.key as BlobKey, ...place }
    })
    const { blobs, listing } = encodeListing(rows)
    const secret = this.#mode.encrypt ? Secret.random(crypto) : undefined
    const index: FolderIndex = secret
      ? { sealed: 'all', blobs, listing: await new StreamCipher(crypto, secret).sealWhole(listing) }
      : { sealed: rows.some(({ slice }) => slice) ? 'packed' : 'nothing', blobs, listing }
    const input = openInput(encodeIndex(index), undefined)
    const { key } = await writeBlob(
      this.#deps,
      input,
      { ...this.#mode, encrypt: false, pin: this.#mode.pin && { ...this.#mode.pin, isIndex: true } },
      this.#call,
      () => {},
    )
    return { key: encodeKey('folder', keyBytes(key)), secret }
  }
}
