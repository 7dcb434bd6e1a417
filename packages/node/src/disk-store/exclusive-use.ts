// LevelDB keeps other processes out of a store with a POSIX lock. It refuses a second open within one process
// too, but in doing so it closes the lock file, which lets go of that lock. So no second open may reach it.
import { accessSync, closeSync, constants, fstatSync, openSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { SeedmeshError } from '#core/base/errors.ts'
import { FOLDER } from './directory.ts'

/** On the global object, so that two copies of this package share it. */
const IN_USE = Symbol.for('seedmesh.directoriesInUse')
/** An empty file, which a store's user holds open. Threads share no objects, but they do share descriptors. */
const CLAIM_FILE = 'in-use'

/** Keeps the rest of this process out of a store, worker threads too, until the function that it returns is called. */
export function claimInProcess(directory: string, root: string): () => void {
  const shared = globalThis as { [IN_USE]?: Set<string> }
  shared[IN_USE] ??= new Set()
  const inUse = shared[IN_USE]
  // Opened before looking, so that of two threads that start together at least one sees the other.
  const claim = openSync(join(root, CLAIM_FILE), 'a', 0o600)
  if (inUse.has(root) || isOpenTwice(claim)) {
    closeSync(claim)
    throw busy(directory, 'another peer in this process')
  }
  inUse.add(root)
  return () => {
    if (inUse.delete(root)) closeSync(claim)
  }
}

function isOpenTwice(own: number): boolean {
  const fileOf = (descriptor: number): string | undefined => {
    try {
      const { dev, ino } = fstatSync(descriptor, { bigint: true })
      return `${dev}:${ino}`
    } catch {
      // Closed since it was listed.
      return undefined
    }
  }
  try {
    const file = fileOf(own)
    return readdirSync('/dev/fd').some((name) => Number(name) !== own && fileOf(Number(name)) === file)
  } catch {
    // Windows has no such list, and there a refused open lets go of nothing.
    return false
  }
}

/** The error to give if LevelDB failed to open because another process has it open. */
export function lockedOut(directory: string, error: unknown): SeedmeshError | undefined {
  // Windows lets nobody read the files that LevelDB is writing.
  if ((error as NodeJS.ErrnoException).code === 'EBUSY') return busy(directory, 'another process', error)
  const cause = (error as Error).cause as NodeJS.ErrnoException | undefined
  return cause?.code === 'LEVEL_LOCKED' && hasLockFile(directory)
    ? busy(directory, 'another process', cause)
    : undefined
}

/** classic-level also says LEVEL_LOCKED if it could not make the lock file, or may not write to it. */
function hasLockFile(directory: string): boolean {
  try {
    accessSync(join(directory, FOLDER, 'index', 'LOCK'), constants.W_OK)
    return true
  } catch {
    return false
  }
}

function busy(directory: string, user: string, cause?: unknown): SeedmeshError {
  return new SeedmeshError(
    'STORAGE_FAILED',
    `The data directory ${directory} is in use by ${user}. Stop that one, or name another directory.`,
    { cause },
  )
}
