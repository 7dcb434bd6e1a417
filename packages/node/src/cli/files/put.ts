import { fstatSync } from 'node:fs'
import { open } from 'node:fs/promises'
import type { Readable } from 'node:stream'
import type { Peer } from '#core/api.ts'
import { MIB } from '#core/base/bytes.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { lazyBlob, statToPut } from '../../read-path.ts'
import { fileError } from '../../text-file.ts'
import type { Waiting } from '../leaf.ts'
import { progressBar } from '../progress-bar.ts'

/** What is to be put: a folder, a regular file, or what can be read only once. */
export type Input = { paths: string | string[] } | { blob: Blob } | Pipe

interface Pipe {
  name: string
  stream: Readable
}

export async function openInput(...paths: string[]): Promise<Input> {
  const [path = ''] = paths
  if (paths.length > 1) {
    if (paths.includes('-'))
      throw invalidArgument('Standard input has no name, so it cannot be part of a folder.')
    return { paths }
  }
  if (path === '-') {
    // Node reads a directory on standard input as empty.
    if (fstatSync(0).isDirectory()) throw invalidArgument('Standard input is a directory. Give its path.')
    return { name: 'standard input', stream: process.stdin }
  }
  const fail = (error: unknown): never => {
    throw fileError(`Cannot read ${path}`, error)
  }
  const info = await statToPut(path)
  if (info.isDirectory()) return { paths: path }
  const file = await open(path).catch(fail)
  // Files under /proc and /sys state a size that is not theirs, and take up no blocks.
  if (!info.isFile() || (info.blocks === 0 && info.size <= MIB)) {
    return { name: path, stream: file.createReadStream({ highWaterMark: MIB }) }
  }
  await file.close()
  return { blob: lazyBlob(path, info) }
}

/** Prints the key once a gateway has the data on disk. */
export async function put(
  peer: Peer,
  input: Input,
  { all, ...given }: Waiting & NonNullable<Parameters<Peer['putFiles']>[1]>,
): Promise<void> {
  const bar = progressBar(!('stream' in input && input.stream === process.stdin && process.stdin.isTTY))
  const options = { ...given, onProgress: bar.update }
  try {
    const key = await ('paths' in input
      ? peer.putFiles(input.paths, { ...options, all })
      : peer.put('blob' in input ? input.blob : pieces(input, given.timeoutMs / 3), options))
    bar.end()
    process.stdout.write(`${key}\n`)
  } finally {
    bar.end()
    if ('stream' in input) input.stream.destroy()
  }
}

/** Yields an empty piece while the input is quiet: a slow producer, such as a database dump, is no stall. */
async function* pieces({ name, stream }: Pipe, quietMs: number): AsyncGenerator<Uint8Array> {
  const iterator: AsyncIterator<Uint8Array> = stream[Symbol.asyncIterator]()
  for (let done = false; !done; ) {
    const next = iterator.next().catch((error: unknown) => {
      throw fileError(`Cannot read ${name}`, error)
    })
    let result = await within(quietMs, next)
    for (; result === undefined; result = await within(quietMs, next)) yield new Uint8Array()
    done = result.done === true
    if (!done) yield result.value
  }
}

function within<T>(delayMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.min(delayMs, 10_000))
    promise.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
