import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { MIB, utf8 } from '../../base/bytes.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import { CHUNK_BYTES, MAX_BLOB_BYTES } from '../model/manifest.ts'

// Each read of a Blob is a round trip to another process, so it is read in large pieces.
const BLOB_READ_BYTES = 4 * MIB

/** The app's data, in one shape. */
export interface Input {
  size: number | undefined
  /** The next piece, of any length, or undefined at the end. */
  next(): Promise<unknown>
  /** Reads a range again. A stream cannot. */
  slice?(start: number, end: number): Promise<Uint8Array>
  /** No gateway can have these bytes yet, as with ciphertext, so there is no use in asking first. */
  isNew?: boolean
  /** Each piece is one chunk, which nobody else holds, so it need not be copied. */
  isChunked?: boolean
  /** Tells a stream that nothing more will be read. */
  cancel?(reason: unknown): unknown
}

export function openInput(data: unknown, statedSize: number | undefined): Input {
  if (statedSize !== undefined && !(Number.isSafeInteger(statedSize) && statedSize >= 0)) {
    throw invalidArgument(`size must be a whole number of bytes, not ${String(statedSize)}.`)
  }
  checkSize(statedSize ?? 0)
  const input = inputOf(data)
  checkSize(input.size ?? 0)
  return { ...input, size: statedSize ?? input.size }
}

/** Cuts the input into chunks that are ours, whatever the app does with its buffers afterwards. */
export async function* chunksOf(
  input: Input,
  call: Call,
  chunkBytes = CHUNK_BYTES,
): AsyncGenerator<Uint8Array, void> {
  let chunk: Uint8Array | undefined
  let size = 0
  for (;;) {
    const piece = await abortable(input.next(), call.signal)
    if (piece === undefined) break
    const bytes = bytesOf(piece)
    if (!bytes) throw invalidArgument(`A stream to put must give bytes or text, not ${describe(piece)}.`)
    call.progress()
    checkSize(size + bytes.length)
    if (input.size !== undefined && size + bytes.length > input.size) throw wrongSize(input.size, 'more')
    if (input.isChunked) {
      size += bytes.length
      yield bytes
      continue
    }
    for (let offset = 0; offset < bytes.length; ) {
      chunk ??= new Uint8Array(Math.min(chunkBytes, (input.size ?? MAX_BLOB_BYTES) - size))
      const taken = bytes.subarray(offset, offset + chunk.length - (size % chunkBytes))
      chunk.set(taken, size % chunkBytes)
      offset += taken.length
      size += taken.length
      if (size % chunkBytes > 0) continue
      yield chunk
      chunk = undefined
    }
  }
  if (input.size !== undefined && size < input.size) throw wrongSize(input.size, `only ${size}`)
  if (chunk) yield chunk.length === size % chunkBytes ? chunk : chunk.slice(0, size % chunkBytes)
}

function inputOf(data: unknown): Input {
  const bytes = bytesOf(data)
  if (bytes) return fromSlices(bytes.length, bytes.length, async (start, end) => bytes.subarray(start, end))
  // By shape, since a Blob or a stream may come from another frame or from a library.
  const { size, slice, getReader, name = 'the Blob' } = (data ?? {}) as Partial<File & ReadableStream>
  if (typeof size === 'number' && slice) {
    return fromSlices(size, BLOB_READ_BYTES, async (start, end) => {
      return new Uint8Array(await readBlob((data as Blob).slice(start, end)).catch(unreadable(name)))
    })
  }
  const pieceOf = ({ done, value }: { done?: boolean; value?: unknown }): unknown =>
    done ? undefined : (value ?? null)
  if (getReader) {
    if ((data as ReadableStream).locked) throw invalidArgument('The stream to put is being read already.')
    const reader = (data as ReadableStream).getReader()
    return {
      size: undefined,
      next: () => reader.read().then(pieceOf),
      cancel: (reason) => reader.cancel(reason),
    }
  }
  const iterator = (data as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator]?.()
  if (iterator)
    return {
      size: undefined,
      next: async () => pieceOf(await iterator.next()),
      cancel: () => iterator.return?.(),
    }
  throw invalidArgument(
    `put takes text, bytes, a Blob, a ReadableStream or an async iterable, not ${describe(data)}. ` +
      'For an object, put JSON.stringify(it); for a promise, await it first.',
  )
}

/** A browser's own error for a file names neither the file nor the cause. */
export function unreadable(name: string): (cause: unknown) => never {
  return (cause) => {
    if (describe(cause) !== 'DOMException') throw cause
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `Cannot read ${name}: it has changed or moved since it was chosen, or it is a directory. ` +
        "Choose it again. For a dropped directory, give putFiles the event's dataTransfer.",
      { cause },
    )
  }
}

/** jsdom's Blob, which an app's tests put, can be read only by a FileReader. */
function readBlob(blob: Blob): Promise<ArrayBuffer> {
  if (blob.arrayBuffer) return blob.arrayBuffer()
  return new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result as ArrayBuffer)
    reader.onerror = () => reject(reader.error)
    reader.readAsArrayBuffer(blob)
  })
}

function fromSlices(size: number, stepBytes: number, slice: NonNullable<Input['slice']>): Input {
  let offset = 0
  const next = async (): Promise<Uint8Array | undefined> => {
    if (offset >= size) return undefined
    offset += stepBytes
    return slice(offset - stepBytes, offset)
  }
  return { size, slice, next }
}

function bytesOf(data: unknown): Uint8Array | undefined {
  if (typeof data === 'string') return utf8(data)
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
  return /^(Shared)?ArrayBuffer$/.test(describe(data)) ? new Uint8Array(data as ArrayBuffer) : undefined
}

function describe(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1)
}

export function checkSize(size: number): void {
  if (size <= MAX_BLOB_BYTES) return
  throw new SeedmeshError('TOO_LARGE', `A blob may have at most ${formatSize(MAX_BLOB_BYTES)}. Split it.`)
}

function wrongSize(stated: number, found: string): SeedmeshError {
  return invalidArgument(
    `size is ${stated}, but the data has ${found} bytes. Did it change while it was read?`,
  )
}
