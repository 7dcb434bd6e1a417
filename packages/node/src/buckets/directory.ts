// A bucket in a directory: one file for each object. A file gets its name only once it is whole and on the disk.
import { randomUUID } from 'node:crypto'
import { type FileHandle, mkdir, open, readdir, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import type { Bucket } from '#core/archive/contract.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { DiskFull } from '#core/cache/store.ts'
import { FOLDER, renamePatiently, syncDirectory, unlessMissing } from '../disk-store/directory.ts'
import { checkSpaceForArchive } from '../disk-store/free-space.ts'
import { fileError } from '../text-file.ts'

const DRAFTS = '.drafts'
/** No part starts with a dot, so no name from a backup leads out of the directory. */
const NAME = /^([\w-][\w.-]*\/)?[\w-][\w.-]*$/

export function archiveDirectoryOf(dataDir: string): string {
  return join(dataDir, FOLDER, 'archive')
}

/** It makes the directory at the first `put`. One process writes to it at a time, and any may read. */
export function openDirectoryBucket(root: string): Bucket {
  const drafts = join(root, DRAFTS)
  const folders = new Map<string, Promise<void>>()

  function pathOf(name: string): string {
    if (NAME.test(name)) return join(root, name)
    throw new SeedmeshError('STORAGE_FAILED', `${JSON.stringify(name)} cannot be the name of an object.`)
  }

  async function makeFolder(folder: string): Promise<void> {
    // A crash leaves drafts behind, and they may hold bytes that have since been erased.
    if (folder === drafts) await rm(drafts, { recursive: true, force: true })
    await mkdir(folder, { recursive: true, mode: 0o700 })
    await Promise.all([root, dirname(root)].map(syncDirectory))
  }

  function whenMade(folder: string): Promise<void> {
    const made = folders.get(folder) ?? makeFolder(folder)
    folders.set(folder, made)
    made.catch(() => folders.delete(folder))
    return made
  }

  async function put(path: string, pieces: readonly Uint8Array[]): Promise<void> {
    await Promise.all([drafts, dirname(path)].map(whenMade))
    checkSpaceForArchive(
      root,
      pieces.reduce((sum, piece) => sum + piece.length, 0),
    )
    const draft = join(drafts, randomUUID())
    const file = await open(draft, 'wx', 0o600)
    try {
      await writeAll(file, pieces).finally(() => file.close())
      await renamePatiently(draft, path)
    } catch (error) {
      await rm(draft, { force: true })
      throw error
    }
    await syncDirectory(dirname(path))
  }

  async function get(path: string, start: number, end: number): Promise<Uint8Array | undefined> {
    const file = await unlessMissing(open(path))
    if (!file) return undefined
    try {
      const length = Math.max(0, Math.min(end, (await file.stat()).size) - start)
      const bytes = new Uint8Array(length)
      for (let done = 0; done < length; ) {
        const { bytesRead } = await file.read(bytes, done, length - done, start + done)
        if (bytesRead === 0) throw new Error('it was cut short while it was read')
        done += bytesRead
      }
      return bytes
    } finally {
      await file.close()
    }
  }

  async function list(prefix: string): Promise<string[]> {
    const entries = (await unlessMissing(readdir(join(root, prefix), { withFileTypes: true }))) ?? []
    const names = entries.map(async (entry) => {
      const name = prefix + entry.name
      if (!NAME.test(name)) return []
      return entry.isDirectory() ? list(`${name}/`) : [name]
    })
    return (await Promise.all(names)).flat()
  }

  async function remove(paths: string[]): Promise<void> {
    await Promise.all(paths.map((path) => rm(path, { force: true })))
    for (const folder of new Set(paths.map(dirname))) await unlessMissing(syncDirectory(folder))
  }

  return {
    shared: false,
    put: async (name, pieces) => put(pathOf(name), pieces).catch(fail('write')),
    get: async (name, { start, end } = { start: 0, end: Infinity }) =>
      get(pathOf(name), start, end).catch(fail('read')),
    list: (prefix) => list(prefix).catch(fail('list')),
    delete: async (names) => remove(names.map(pathOf)).catch(fail('delete from')),
  }
}

async function writeAll(file: FileHandle, pieces: readonly Uint8Array[]): Promise<void> {
  const { bytesWritten } = await file.writev([...pieces])
  // A disk that fills takes a part, and reports no error.
  if (bytesWritten < pieces.reduce((sum, piece) => sum + piece.length, 0)) {
    throw Object.assign(new Error('A write was cut short.'), { code: 'ENOSPC' })
  }
  await file.datasync()
}

/** The message has no path in it, since a gateway may send it to a peer. */
function fail(verb: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    if (error instanceof DiskFull) throw error
    throw error.code === 'ENOSPC' || error.code === 'EDQUOT'
      ? new DiskFull(error)
      : fileError(`Cannot ${verb} the archive`, error)
  }
}
