import { fstatSync } from 'node:fs'
import { open } from 'node:fs/promises'
import type { Readable } from 'node:stream'
import type { Peer } from '#core/api.ts'
import { MIB } from '#core/base/bytes.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { fileError } from '../text-file.ts'
import type { Waiting } from './leaf.ts'
import { progressBar } from './progress-bar.ts'

/** What is to be put. */
export interface Input {
  name: string
  stream: Readable
  /** Unknown for a pipe. */
  size: number | undefined
}

export async function openInput(path: string): Promise<Input> {
  const notAFile = (name: string): Error =>
    invalidArgument(`${name} is a directory. Put one file, or an archive: tar c DIRECTORY | seedmesh put -`)
  if (path === '-') {
    // Node reads a directory on standard input as empty.
    if (fstatSync(0).isDirectory()) throw notAFile('Standard input')
    return { name: 'standard input', stream: process.stdin, size: undefined }
  }
  const file = await open(path).catch((error: unknown) => {
    throw fileError(`Cannot read ${path}`, error)
  })
  const info = await file.stat()
  if (info.isDirectory()) {
    await file.close()
    throw notAFile(path)
  }
  // Files under /proc and /sys state a size that is not theirs, and take up no blocks.
  const size = info.isFile() && (info.blocks > 0 || info.size > MIB) ? info.size : undefined
  return { name: path, stream: file.createReadStream({ highWaterMark: MIB }), size }
}

/** Prints the key once a gateway has the blob on disk. */
export async function put(peer: Peer, input: Input, waiting: Waiting): Promise<void> {
  const bar = progressBar(input.stream !== process.stdin || !process.stdin.isTTY)
  try {
    const data = pieces(input, waiting.timeoutMs / 3)
    const key = await peer.put(data, { ...waiting, size: input.size, onProgress: bar.update })
    bar.end()
    process.stdout.write(`${key}\n`)
  } finally {
    bar.end()
    input.stream.destroy()
  }
}

/** Yields an empty piece while the input is quiet: a slow producer, such as a database dump, is no stall. */
async function* pieces({ name, stream, size }: Input, quietMs: number): AsyncGenerator<Uint8Array> {
  const iterator: AsyncIterator<Uint8Array> = stream[Symbol.asyncIterator]()
  let readBytes = 0
  for (let done = false; !done; ) {
    const next = iterator.next().catch((error: unknown) => {
      throw fileError(`Cannot read ${name}`, error)
    })
    let result = await within(quietMs, next)
    for (; result === undefined; result = await within(quietMs, next)) yield new Uint8Array()
    done = result.done === true
    readBytes += done ? 0 : result.value.length
    if (size !== undefined && (done ? readBytes < size : readBytes > size)) {
      throw new SeedmeshError('STORAGE_FAILED', `${name} changed while it was being read. Put it again.`)
    }
    if (!done) yield result.value
  }
}

function within<T>(delayMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.min(delayMs, 10_000))
    promise.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
