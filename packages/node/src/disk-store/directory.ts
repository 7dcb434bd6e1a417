import { mkdir, open, readdir, readFile, realpath } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { SeedmeshError } from '#core/base/errors.ts'
import { newerFormat, STORE_FORMAT } from '#core/cache/store.ts'

/** All that we write is in this one folder, since the directory that a user names may hold other files. */
const FOLDER = 'seedmesh-store'

export interface Layout {
  root: string
  index: string
  bodies: string
  records: string
}

/** Checks the format before it writes anything, and makes what is missing. */
export async function prepareDirectory(directory: string): Promise<Layout> {
  await mkdir(join(directory, FOLDER), { recursive: true, mode: 0o700 })
  const root = await realpath(join(directory, FOLDER))
  const marker = join(root, 'format')
  // Listed first: another process that starts at the same moment writes the marker before the rest.
  const isNew = (await readdir(root)).every((name) => name === 'format')
  const text = (await unlessMissing(readFile(marker, 'utf8'))) ?? ''
  const format = Number(/^seedmesh (\d+)\s/.exec(text)?.[1])
  if (format > STORE_FORMAT) throw newerFormat(`The data directory ${directory}`, format)
  if (format !== STORE_FORMAT) {
    if (!isNew || text !== '') {
      throw new SeedmeshError(
        'STORAGE_FAILED',
        `${root} was left untouched: its file "format" is missing or damaged. Restore it from a backup, or name another data directory.`,
      )
    }
    await writeDurably(marker, `seedmesh ${STORE_FORMAT}\n`)
  }
  const layout = {
    root,
    index: join(root, 'index'),
    bodies: join(root, 'bodies'),
    records: join(root, 'records'),
  }
  for (const path of [layout.index, layout.bodies, layout.records]) {
    await mkdir(path, { recursive: true, mode: 0o700 })
  }
  if (isNew) await Promise.all([syncDirectory(root), syncDirectory(dirname(root))])
  return layout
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

/** Makes the names in a directory survive a power cut. Windows has no such call, and needs none. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform !== 'win32') await syncPath(path, 'r')
}

export async function syncPath(path: string, flags: 'r' | 'r+'): Promise<void> {
  const file = await open(path, flags)
  try {
    await file.sync()
  } finally {
    await file.close()
  }
}

export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
    return undefined
  }
}
