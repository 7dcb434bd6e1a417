import { constants } from 'node:fs'
import { access, chmod, open, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, sep } from 'node:path'
import { abortable } from '#core/base/async/abort.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { renamePatiently, syncPath, unlessMissing } from '../../disk-store/directory.ts'
import { fileError } from '../../text-file.ts'
import type { Waiting } from '../leaf.ts'
import { progressBar } from '../progress-bar.ts'
import { download, type Source } from './download.ts'

export function isStandardOutput(path: string | undefined): path is '-' | '/dev/stdout' | undefined {
  return path === undefined || path === '-' || path === '/dev/stdout'
}

export async function namesDirectory(path: string): Promise<boolean> {
  return (
    path.endsWith('/') ||
    path.endsWith(sep) ||
    (await stat(path).catch(() => undefined))?.isDirectory() === true
  )
}

/** Writes a blob to a file, which appears only when it is whole, or to a device, a pipe or standard output. */
export async function saveFile(
  source: Source,
  key: string,
  path: string | undefined,
  waiting: Waiting,
): Promise<void> {
  if (isStandardOutput(path)) {
    const isTerminal = process.stdout.isTTY === true
    return pour(source, key, waiting, !isTerminal, (bytes) => print(bytes, isTerminal && path === undefined))
  }
  const fail = (error: unknown): never => {
    throw error instanceof SeedmeshError ? error : fileError(`Cannot write ${path}`, error)
  }
  const existing = await unlessMissing(stat(path)).catch(fail)
  if (await namesDirectory(path)) {
    throw invalidArgument(`${path} is a directory. Give --output the name of a file.`)
  }
  // A device or a pipe must be written to, not replaced.
  if (existing && !existing.isFile()) {
    const file = await open(path, 'w').catch(fail)
    // Unlike `write`, `writeFile` goes on after a short write.
    const poured = pour(source, key, waiting, true, (bytes) => file.writeFile(bytes).catch(fail))
    return poured.finally(() => file.close())
  }
  const target = existing ? await realpath(path).catch(fail) : path
  // A rename would get round the file's being read-only.
  await access(existing ? target : dirname(target), constants.W_OK).catch(fail)
  const file = { path: basename(target), key, size: (await source.stat(key, waiting)).size }
  // Beside the target, so that the rename stays on one file system.
  await download(source, [file], dirname(target), waiting, async (draft) => {
    const whole = join(draft, file.path)
    await syncPath(whole, 'r+')
    // This fails on a file system without modes.
    if (existing) await chmod(whole, existing.mode & 0o777).catch(() => {})
    await renamePatiently(whole, target)
  }).catch(fail)
}

async function pour(
  source: Source,
  key: string,
  waiting: Waiting,
  showsProgress: boolean,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  const bar = progressBar(showsProgress)
  try {
    for await (const bytes of source.stream(key, { ...waiting, onProgress: bar.update })) {
      await abortable(write(bytes), waiting.signal)
    }
  } finally {
    bar.end()
  }
}

async function print(bytes: Uint8Array, mustBeText: boolean): Promise<void> {
  if (mustBeText && bytes.includes(0)) {
    throw invalidArgument('This blob is not text. Save it with "-o FILE", or print it anyway with "-o -".')
  }
  await new Promise<void>((resolve, reject) => {
    process.stdout.write(bytes, (error) => {
      // Its `error` event comes a tick later, and is what explains the failure.
      if (error) setImmediate(reject, error)
      else resolve()
    })
  })
}
