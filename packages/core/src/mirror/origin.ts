import { abortable } from '../base/async/abort.ts'
import { MIB } from '../base/bytes.ts'
import type { Crypto } from '../base/crypto.ts'
import { Emitter } from '../base/emitter.ts'
import { SeedmeshError } from '../base/errors.ts'
import type { Origin } from '../blobs/deps.ts'
import { CHUNK_BYTES, makeManifest, type Piece } from '../blobs/model/manifest.ts'
import type { Description } from './mirror.pb.ts'

/** A larger file is asked for by ranges even while no holder is known, since one may be found before its end. */
const MAX_WHOLE_BYTES = 2 * MIB

/** Makes the app's own request, with these headers added. */
export type Get = (headers: Record<string, string>, signal: AbortSignal) => Promise<Response>

/** The chunks of one mirrored file, from its URL: by one request where they are all needed, and else by ranges. */
export class UrlOrigin implements Origin {
  readonly #crypto: Crypto
  readonly #file: Description
  readonly #get: Get
  readonly #signal: AbortSignal
  #whole: Transfer | undefined

  /** `signal` aborts when the read is over. */
  constructor(crypto: Crypto, file: Description, get: Get, signal: AbortSignal) {
    this.#crypto = crypto
    this.#file = file
    this.#get = get
    this.#signal = signal
  }

  takeWhole(): boolean {
    if (this.#file.size <= MAX_WHOLE_BYTES) this.#getWhole()
    return this.#whole !== undefined
  }

  async fetch<T>(piece: Piece<T>, signal: AbortSignal, onTransfer: (bytes: number) => void): Promise<T> {
    const { size, ranges } = this.#file
    const start = (piece.chunk ?? 0) * CHUNK_BYTES
    const length = Math.min(CHUNK_BYTES, size - start)
    const range = { range: `bytes=${start}-${start + length - 1}` }
    const bytes = await (this.#whole || !ranges || length === size
      ? this.#getWhole().read(start, length, signal, onTransfer)
      : new Transfer(this.#get(range, signal), 206, length).read(0, length, signal, onTransfer))
    const isManifest = piece.chunk === undefined
    const value = await piece.verify(
      isManifest ? (await makeManifest(this.#crypto, size, [bytes])).encoded : bytes,
    )
    if (value === undefined) throw changed()
    return value
  }

  #getWhole(): Transfer {
    this.#whole ??= new Transfer(this.#get({}, this.#signal), 200, this.#file.size)
    return this.#whole
  }
}

/** One response, whose parts can be read as soon as they have come. */
class Transfer {
  readonly #bytes: Uint8Array
  readonly #events = new Emitter<{ grown: undefined }>()
  readonly #done: Promise<void>
  #length = 0

  constructor(response: Promise<Response>, status: number, size: number) {
    this.#bytes = new Uint8Array(size)
    this.#done = response.then((it) => this.#receive(it, status))
    // A failure is met by whoever reads.
    this.#done.catch(() => {})
  }

  /** Resolves to a copy. */
  async read(
    start: number,
    length: number,
    signal: AbortSignal,
    onTransfer: (bytes: number) => void,
  ): Promise<Uint8Array> {
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const check = (): void => {
      if (this.#length >= start + length) resolve()
      else onTransfer(Math.max(0, this.#length - start))
    }
    const off = this.#events.on('grown', check)
    this.#done.then(resolve, reject)
    check()
    await abortable(promise, signal).finally(off)
    return this.#bytes.slice(start, start + length)
  }

  async #receive(response: Response, status: number): Promise<void> {
    const reader = response.body?.getReader()
    try {
      if (response.status !== status || !reader) throw changed()
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        if (this.#length + next.value.length > this.#bytes.length) throw changed()
        this.#bytes.set(next.value, this.#length)
        this.#length += next.value.length
        this.#events.emit('grown', undefined)
      }
    } finally {
      reader?.cancel().catch(() => {})
    }
  }
}

function changed(): SeedmeshError {
  return new SeedmeshError('NOT_FOUND', 'The URL does not give what it gave the gateway.')
}
