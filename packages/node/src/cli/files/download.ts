import { createHash, randomBytes } from 'node:crypto'
import { lstat, mkdir, open, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Peer } from '#core/api.ts'
import { onAbort, sharedController } from '#core/base/async/abort.ts'
import { forEach, inOrder } from '#core/base/async/pipeline.ts'
import { MIB } from '#core/base/bytes.ts'
import { hasCode, SeedmeshError } from '#core/base/errors.ts'
import type { FolderEntry } from '#core/files/api.ts'
import type { Copy } from '#core/files/verify-copies.ts'
import { printable } from '../../printable.ts'
import { lazyBlob } from '../../read-path.ts'
import { fileError } from '../../text-file.ts'
import type { Waiting } from '../leaf.ts'
import { progressBar } from '../progress-bar.ts'

/** Files that are fetched at once. A large one holds a window of chunks in memory. */
const WIDTH = { small: 64, large: 4 }
const SMALL_BYTES = MIB / 2

export interface Source extends Pick<Peer, 'stream' | 'stat'> {
  /** How many leading bytes of each copy are right. */
  verify(copies: Copy[]): Promise<number[]>
}

export type WantedFile = Pick<FolderEntry, 'path' | 'key' | 'size'>

/**
 * Fetches files into a draft, which is a private directory in `parent`, and has `finish` move them out when all
 * are whole. A draft that is cut short stays, and the next download of the same files goes on from it.
 */
export async function download(
  source: Source,
  files: WantedFile[],
  parent: string,
  waiting: Waiting,
  finish: (draft: string) => Promise<void>,
): Promise<void> {
  const draft = await openDraft(parent, files)
  let isWorthKeeping = false
  try {
    const held = await heldBytesIn(draft, source, files)
    await fetchRest(source, files, held, draft, waiting)
    await finish(draft)
  } catch (error) {
    const mayPass =
      waiting.signal.aborted || hasCode(error, 'OFFLINE', 'TIMEOUT', 'NOT_FOUND', 'RATE_LIMITED')
    isWorthKeeping = mayPass && (await readdir(draft)).length > 0
    throw error
  } finally {
    if (!isWorthKeeping) await rm(draft, { recursive: true, force: true })
    else
      console.error(`seedmesh: Run the same command again to fetch the rest, or delete ${printable(draft)}`)
  }
}

/** A draft is named for its files and its process. One whose process has ended is taken over by renaming it. */
async function openDraft(parent: string, files: WantedFile[]): Promise<string> {
  const hash = files.reduce((it, { path, key }) => it.update(`${path}\0${key}\0`), createHash('sha256'))
  const prefix = `.seedmesh-${hash.digest('hex').slice(0, 12)}-`
  const draft = resolve(parent, `${prefix}${process.pid}-${randomBytes(3).toString('hex')}.part`)
  for (const name of await readdir(parent).catch(() => [])) {
    if (!name.startsWith(prefix) || isAnotherProcess(Number.parseInt(name.slice(prefix.length), 10))) continue
    try {
      // Another user's, as in /tmp, could be changed after it has been verified.
      const info = await lstat(join(parent, name))
      if (!info.isDirectory() || info.uid !== (process.getuid?.() ?? info.uid)) continue
      await rename(join(parent, name), draft)
      return draft
    } catch {
      // Another download has just taken it.
    }
  }
  await mkdir(draft, { mode: 0o700 })
  return draft
}

/** In a container every run may have the same id. */
function isAnotherProcess(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0)
  } catch {
    return false
  }
}

/** How much of each file that the draft has is right. Anything else in it is deleted. */
async function heldBytesIn(
  draft: string,
  source: Source,
  files: WantedFile[],
): Promise<Map<WantedFile, number>> {
  const byPath = new Map(files.map((file) => [join(draft, file.path), file]))
  const found: WantedFile[] = []
  for (const entry of await readdir(draft, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name)
    const file = byPath.get(path)
    if (file && entry.isFile()) found.push(file)
    else if (!entry.isDirectory()) await rm(path)
  }
  if (found.length === 0) return new Map()
  const copies: Copy[] = []
  const openCopy = async (file: WantedFile): Promise<Copy> => {
    const path = join(draft, file.path)
    const blob = lazyBlob(path, await lstat(path))
    return {
      ...file,
      read: async (start, end) =>
        new Uint8Array(await blob.slice(start, Math.min(end, file.size)).arrayBuffer()),
    }
  }
  for await (const copy of inOrder(found, openCopy)) copies.push(copy)
  const held = await source.verify(copies)
  return new Map(found.map((file, i) => [file, held[i] as number]))
}

async function fetchRest(
  source: Source,
  files: WantedFile[],
  held: Map<WantedFile, number>,
  draft: string,
  waiting: Waiting,
): Promise<void> {
  const failed = sharedController()
  const off = onAbort(waiting.signal, (reason) => failed.abort(reason))
  const bar = progressBar()
  const totalBytes = files.reduce((sum, file) => sum + file.size - (held.get(file) ?? 0), 0)
  let doneBytes = 0
  const underWay = new Set<Promise<void>>()

  async function fetchOne(wanted: WantedFile): Promise<void> {
    const { path, key, size } = wanted
    const fail = cannotWrite(path)
    // A new file is opened exclusively, since a disk that ignores case would let one of the folder replace another.
    const file = await open(join(draft, path), held.has(wanted) ? 'r+' : 'wx').catch(fail)
    try {
      let position = held.get(wanted) ?? 0
      if (held.has(wanted)) await file.truncate(position).catch(fail)
      if (held.get(wanted) === size) return
      for await (const bytes of source.stream(key, { ...waiting, signal: failed.signal, start: position })) {
        const end = position + bytes.length
        if (end > size) throw wrongSize(path)
        while (position < end) {
          const rest = bytes.subarray(position - end)
          position += (await file.write(rest, 0, rest.length, position).catch(fail)).bytesWritten
        }
        doneBytes += bytes.length
        bar.update({ bytes: doneBytes, totalBytes })
      }
      if (position < size) throw wrongSize(path)
    } finally {
      await file.close()
    }
  }
  const start = (file: WantedFile): Promise<void> => {
    const done = fetchOne(file).finally(() => underWay.delete(done))
    underWay.add(done)
    return done
  }

  try {
    for (const directory of new Set(files.map(({ path }) => dirname(path)))) {
      await mkdir(join(draft, directory), { recursive: true }).catch(cannotWrite(directory))
    }
    const small = files.filter(({ size }) => size <= SMALL_BYTES)
    const large = files.filter(({ size }) => size > SMALL_BYTES)
    await forEach(small, start, WIDTH.small)
    await forEach(large, start, WIDTH.large)
  } finally {
    // Nothing may still be writing when the draft is removed.
    failed.abort()
    await Promise.allSettled(underWay)
    off()
    bar.end()
  }
}

function cannotWrite(path: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    const why =
      error.code === 'EEXIST' ? new Error('this disk takes it for another name in the folder') : error
    throw fileError(`Cannot write ${printable(path)}`, why)
  }
}

function wrongSize(path: string): SeedmeshError {
  return new SeedmeshError('INVALID_KEY', `${printable(path)} does not have the size that its folder states.`)
}
