import { mkdir, open, readdir, readFile, realpath, rename } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Backoff } from '#core/base/async/backoff.ts'
import { retry } from '#core/base/async/retry.ts'
import { systemClock } from '#core/base/clock.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { newerFormat, STORE_FORMAT } from '#core/cache/store.ts'

/** All that we write is in this one folder, since the directory that a user names may hold other files. */
export const FOLDER = 'seedmesh-store'

const FILE_IN_USE = ['EPERM', 'EACCES', 'EBUSY']
const RENAME_RETRY: Backoff = { initialDelayMs: 10, maxDelayMs: 1000 }
/** About ten seconds in all. */
const RENAME_ATTEMPTS = 16
/** How network shares, FUSE and the shared folders of virtual machines refuse to sync a directory. */
const NO_DIRECTORY_SYNC = ['EINVAL', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EPERM', 'EACCES', 'EBADF', 'EISDIR']
const MARKER = `seedmesh ${STORE_FORMAT}\n`

/** Where `seedmesh repair` works. While it is there, the store does not open. */
export const REPAIR_FOLDER = 'repairing'

export interface Layout {
  root: string
  index: string
  bodies: string
  records: string
}

export async function layoutOf(directory: string): Promise<Layout> {
  // Windows cannot resolve a path on some RAM disks and virtual drives.
  const root = await realpath(join(directory, FOLDER)).catch(() => resolve(directory, FOLDER))
  return { root, index: join(root, 'index'), bodies: join(root, 'bodies'), records: join(root, 'records') }
}

/** Undefined if the marker is missing or damaged. Throws if the format is newer than this version's. */
export async function readFormat(directory: string, { root }: Layout): Promise<number | undefined> {
  const text = await unlessMissing(readFile(join(root, 'format'), 'utf8'))
  const format = Number(/^seedmesh (\d+)\s/.exec(text ?? '')?.[1])
  if (format > STORE_FORMAT) throw newerFormat(`The data directory ${directory}`, format)
  return format >= 1 ? format : undefined
}

/** Checks the format before it writes anything. In a new store it writes the marker. */
export async function prepareDirectory(directory: string): Promise<Layout> {
  await mkdir(join(directory, FOLDER), { recursive: true, mode: 0o700 })
  const layout = await layoutOf(directory)
  const { root } = layout
  // Listed first: another process that starts at the same moment writes the marker before the rest.
  const isNew = (await readdir(root)).every((name) => name === 'format' || name === '.DS_Store')
  if (await readFormat(directory, layout)) return layout
  if (!isNew) {
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `${root} was left untouched: its file "format" is missing or damaged. Restore it from a backup, or run "seedmesh repair".`,
    )
  }
  await writeDurably(join(root, 'format'), MARKER)
  await syncDirectory(dirname(root))
  return layout
}

export async function makeFolders({ root, index, bodies, records }: Layout): Promise<void> {
  const made = await Promise.all(
    [index, bodies, records].map((it) => mkdir(it, { recursive: true, mode: 0o700 })),
  )
  if (made.some(Boolean)) await syncDirectory(root)
}

/**
 * Migrates from formats 1 and 2, whose files are all valid as they are: the new marker only keeps out the releases that
 * would misread what is written from here on. Call it with the index locked, so that none of them is running.
 */
export async function upgradeFormat({ root }: Layout): Promise<void> {
  const marker = join(root, 'format')
  if ((await unlessMissing(readFile(marker, 'utf8'))) !== MARKER)
    await replaceDurably(marker, `${marker}.draft`, MARKER)
}

/** Replaces a file atomically, by way of the temporary file `draft`. */
export async function replaceDurably(
  path: string,
  draft: string,
  content: string | Uint8Array,
): Promise<void> {
  await writeDurably(draft, content)
  await renamePatiently(draft, path)
  await syncDirectory(dirname(path))
}

/** On Windows a virus scanner or an indexer that has a file open makes its rename fail for a moment. */
export async function renamePatiently(from: string, to: string): Promise<void> {
  const when = (error: unknown, failures: number): boolean =>
    process.platform === 'win32' && FILE_IN_USE.includes(codeOf(error)) && failures < RENAME_ATTEMPTS
  await retry(systemClock, { backoff: RENAME_RETRY, when }, () => rename(from, to))
}

/** Writes a file that only its owner can read, and waits until it is on the disk. */
export async function writeDurably(path: string, content: string | Uint8Array): Promise<void> {
  const file = await open(path, 'w', 0o600)
  try {
    await file.writeFile(content)
    await file.sync()
  } finally {
    await file.close()
  }
}

/** Makes the names in a directory survive a power cut, where the file system has a way to. Windows has none. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return
  await syncPath(path, 'r').catch((error) => {
    if (!NO_DIRECTORY_SYNC.includes(codeOf(error))) throw error
  })
}

export async function syncPath(path: string, flags: 'r' | 'r+'): Promise<void> {
  const file = await open(path, flags)
  try {
    await file.sync()
  } finally {
    await file.close()
  }
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? ''
}

export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
    return undefined
  }
}
