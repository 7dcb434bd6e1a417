import { fromUtf8, readUint, utf8, writeUint } from '../base/bytes.ts'
import { type ErrorCode, RETRIES, retryOf, SeedmeshError, withRetry } from '../base/errors.ts'

// A frame is a header of 12 bytes, big-endian, and a body:
// body length u32, request id u32, method u16, type u8, one byte reserved.
export const HEADER_BYTES = 12
export const MAX_ERROR_BYTES = 1024

export const FrameType = {
  request: 1,
  reply: 2,
  error: 3,
  cancel: 4,
  progress: 5,
  probe: 6,
  echo: 7,
  /** A request whose reply, if it is empty, may wait for another frame to share a packet with. */
  unhurried: 8,
  /** Those replies are wanted now. */
  hurry: 9,
} as const

/** In the method field of a progress frame: bytes of the answer are reaching the peer that was asked. */
export const MOVED = 1

/** A frame's body, in pieces. */
export type Body = readonly Uint8Array[]

export function lengthOf(body: Body): number {
  return body.reduce((sum, part) => sum + part.length, 0)
}

export interface Header {
  type: number
  id: number
  method: number
  length: number
}

export function encodeHeader({ type, id, method, length }: Header): Uint8Array {
  const bytes = new Uint8Array(HEADER_BYTES)
  writeUint(bytes, 0, 4, length)
  writeUint(bytes, 4, 4, id)
  writeUint(bytes, 8, 2, method)
  writeUint(bytes, 10, 1, type)
  return bytes
}

/** Takes a frame's body. While it arrives in pieces, `progress` is told how much of it there is so far. */
export type BodySink = ((body: Uint8Array) => void) & { progress?: (receivedBytes: number) => void }

/**
 * Cuts a byte stream into frames. `onHeader` decides on each before any of its body is kept: a
 * frame that it returns no sink for is skipped, whatever its length, at no cost in memory.
 */
export class FrameReader {
  readonly #onHeader: (header: Header) => BodySink | undefined
  #sink: BodySink | undefined = (header) => this.#begin(header)
  #needed = HEADER_BYTES
  #buffer: Uint8Array | undefined
  #inBody = false

  constructor(onHeader: (header: Header) => BodySink | undefined) {
    this.#onHeader = onHeader
  }

  push(bytes: Uint8Array): void {
    let offset = 0
    while (offset < bytes.length || this.#needed === 0) {
      const piece = bytes.subarray(offset, offset + this.#needed)
      offset += piece.length
      if (this.#sink && (this.#buffer || piece.length < this.#needed)) {
        this.#buffer ??= new Uint8Array(this.#needed)
        this.#buffer.set(piece, this.#buffer.length - this.#needed)
      }
      this.#needed -= piece.length
      if (this.#needed === 0) this.#finish(this.#buffer ?? piece)
      else if (this.#buffer) this.#sink?.progress?.(this.#buffer.length - this.#needed)
    }
  }

  #finish(bytes: Uint8Array): void {
    const sink = this.#sink
    this.#buffer = undefined
    if (this.#inBody) {
      this.#inBody = false
      this.#needed = HEADER_BYTES
      this.#sink = (header) => this.#begin(header)
    }
    // A plain view, since a Node Buffer's slice() shares its bytes where readers expect a copy.
    sink?.(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length))
  }

  #begin(header: Uint8Array): void {
    this.#inBody = true
    this.#needed = readUint(header, 0, 4)
    this.#sink = this.#onHeader({
      length: this.#needed,
      id: readUint(header, 4, 4),
      method: readUint(header, 8, 2),
      type: readUint(header, 10, 1),
    })
  }
}

/** The other peer got the request and answered with an error, as opposed to being out of reach. */
export class Refusal extends SeedmeshError {}

// The codes that pass through unchanged. Others describe the sender's state, and would be mistaken for
// ours.
const SHARED_CODES: readonly string[] = [
  'NOT_FOUND',
  'TIMEOUT',
  'INVALID_KEY',
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'FORBIDDEN',
  'RATE_LIMITED',
  'STORAGE_FAILED',
  'QUOTA_EXCEEDED',
  'BLOCKED',
  'UNSUPPORTED',
] satisfies ErrorCode[]

/** An error frame has its `Retry` in the method field. Its body is the code, a space and the message, in UTF-8. */
export function encodeError(error: SeedmeshError): { type: number; method: number; body: Body } {
  const body = [utf8(`${error.code} ${error.message}`).subarray(0, MAX_ERROR_BYTES)]
  return { type: FrameType.error, method: RETRIES.indexOf(retryOf(error)), body }
}

export function decodeError(method: number, body: Uint8Array): SeedmeshError {
  // Control characters could drive the terminal that the message is printed on.
  const [code = '', ...words] = fromUtf8(body)
    .replace(/\p{Cc}/gu, ' ')
    .split(' ')
  if (code === 'STOPPED') return new SeedmeshError('OFFLINE', 'The other peer is shutting down.')
  if (!SHARED_CODES.includes(code)) return new Refusal('OFFLINE', words.join(' '))
  return withRetry(RETRIES[method] ?? 'no', new Refusal(code as ErrorCode, words.join(' ')))
}
