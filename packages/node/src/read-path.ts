import type { Stats } from 'node:fs'
import { open, readdir, realpath, stat } from 'node:fs/promises'
import { basename, join, resolve, sep } from 'node:path'
import { inOrder } from '#core/base/async/pipeline.ts'
import { fromUtf8 } from '#core/base/bytes.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import type { FileInput } from '#core/files/api.ts'
import { STORE_NAME, type WalkFilter } from '#core/files/folder/walk-filter.ts'
import { fileError } from './text-file.ts'

/**
 * The regular files at a path, unread. With `named`, a directory's files go under its name. The path
 * itself may be a symbolic link. One inside a directory is left out, since it could lead to files that
 * were never meant to be shared.
 */
export async function* readPath(path: string, named: boolean, filter: WalkFilter): AsyncGenerator<FileInput> {
  const info = await statToPut(path)
  const name = basename(resolve(path))
  if (info.isDirectory()) yield* walk(path, named ? `${name}/` : '', filter)
  else if (info.isFile()) yield { path: name, data: lazyBlob(path, info) }
  else throw invalidArgument(`${path} is neither a regular file nor a directory.`)
}

/** Of a path that the user named. Refuses a store, and all that is in one. */
export async function statToPut(path: string): Promise<Stats> {
  const info = await stat(path).catch(cannotRead(path))
  // A pipe such as /dev/fd/63 has no real path.
  const real = await realpath(path).catch(() => resolve(path))
  if (!real.split(sep).includes(STORE_NAME) && !(info.isDirectory() && (await isStore(path)))) return info
  throw invalidArgument(`${path} belongs to a store, which holds a peer's private keys, so it is never put.`)
}

async function* walk(directory: string, prefix: string, filter: WalkFilter): AsyncGenerator<FileInput> {
  const files: string[] = []
  for (const entry of await readdir(directory, { withFileTypes: true }).catch(cannotRead(directory))) {
    const { name } = entry
    const path = join(directory, name)
    if (!filter.admits(name, path)) continue
    if (!entry.isFile() && !entry.isDirectory()) filter.leaveOut(path, 'special')
    else if (await (entry.isFile() ? isAuthorFile(path) : isStore(path))) filter.leaveOut(path, 'store')
    else if (entry.isFile()) files.push(name)
    else yield* walk(path, `${prefix}${name}/`, filter)
  }
  yield* inOrder(files, async (name) => {
    const path = join(directory, name)
    return { path: prefix + name, data: lazyBlob(path, await stat(path).catch(cannotRead(path))) }
  })
}

/** By its marker, since a backup may have any name. */
async function isStore(directory: string): Promise<boolean> {
  return /^seedmesh \d+\s/.test(await headOf(join(directory, 'format')))
}

/** The command keeps its user's signing secret beside the store. */
async function isAuthorFile(path: string): Promise<boolean> {
  return basename(path) === 'author' && /^s1s[a-z2-7]{56}\b/.test(await headOf(path))
}

/** The first bytes of a regular file, or nothing. */
async function headOf(path: string): Promise<string> {
  const info = await stat(path).catch(() => undefined)
  if (!info?.isFile()) return ''
  return fromUtf8(new Uint8Array(await lazyBlob(path, info).slice(0, 64).arrayBuffer()))
}

/**
 * As much of a Blob as a put uses. It holds no descriptor between reads, as a folder may have more files
 * than a process may open. `fs.openAsBlob` gives wrong sizes from 4 GiB in Node 20.
 */
export function lazyBlob(path: string, { size, mtimeMs, ctimeMs, ino }: Stats): Blob {
  const read = async (start: number, end: number): Promise<ArrayBuffer> => {
    const bytes = new Uint8Array(Math.max(0, Math.min(end, size) - start))
    const file = await open(path)
    try {
      let filled = 0
      while (filled < bytes.length) {
        const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, start + filled)
        if (bytesRead === 0) break
        filled += bytesRead
      }
      const now = await file.stat()
      // A writer can put the modification time back, but not the change time.
      const isSame =
        now.size === size && now.mtimeMs === mtimeMs && now.ctimeMs === ctimeMs && now.ino === ino
      if (isSame && filled === bytes.length) return bytes.buffer
    } finally {
      await file.close()
    }
    throw new SeedmeshError('STORAGE_FAILED', `${path} changed while it was being read. Put it again.`)
  }
  const slice = (start: number, end: number) => ({
    arrayBuffer: () => read(start, end).catch(cannotRead(path)),
  })
  return { size, slice, arrayBuffer: () => slice(0, size).arrayBuffer() } as Blob
}

function cannotRead(path: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof SeedmeshError) throw error
    // Node puts U+FFFD in place of bytes that are not UTF-8, and then finds no file of that name.
    if ((error as NodeJS.ErrnoException).code === 'ENOENT' && path.includes('\ufffd')) {
      throw invalidArgument(
        `The name of ${path} is not UTF-8. Rename it, as "convmv -f latin1 -t utf8" does.`,
      )
    }
    throw fileError(`Cannot read ${path}`, error)
  }
}
