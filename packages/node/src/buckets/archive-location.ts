// Where a data directory's archive is. A gateway that looked in the wrong place would start empty, and all that
// its users had kept would seem lost. So a data directory remembers its bucket, and the two must agree.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { FOLDER, replaceDurably, unlessMissing } from '../disk-store/directory.ts'
import { fileError } from '../text-file.ts'
import { archiveDirectoryOf, openDirectoryBucket } from './directory.ts'

const fileIn = (dataDir: string): string => join(dataDir, FOLDER, 'bucket')

/** The `s3://` URL that a gateway last ran with in this directory, if any. */
export async function rememberedBucket(dataDir: string): Promise<string | undefined> {
  const path = fileIn(dataDir)
  const text = await unlessMissing(readFile(path, 'utf8')).catch((error: NodeJS.ErrnoException) => {
    // The store says what is wrong with such a directory.
    if (error.code !== 'ENOTDIR') throw fileError(`Cannot read ${path}`, error)
  })
  if (text === undefined) return undefined
  const url = /^1 (s3:\/\/\S+)\n$/.exec(text)?.[1]
  if (url) return url
  throw new SeedmeshError(
    'STORAGE_FAILED',
    `${path} is damaged, or from a newer Seedmesh. Upgrade, or delete it and name the archive.`,
  )
}

/** Call it while the store is open. */
export function rememberBucket(dataDir: string, url: string): Promise<void> {
  return replaceDurably(fileIn(dataDir), `${fileIn(dataDir)}.draft`, `1 ${url}\n`)
}

/** Refuses to use `url`, or with none the directory, if the data is elsewhere. `name` is the option that gave it. */
export async function checkArchiveLocation(
  dataDir: string,
  url: string | undefined,
  name: string,
): Promise<void> {
  const remembered = await rememberedBucket(dataDir)
  if (remembered && remembered !== url) {
    throw invalidArgument(
      `The archive of ${dataDir} is in ${remembered}. Set ${name} to that. If you have moved it, delete ${fileIn(dataDir)}.`,
    )
  }
  const directory = archiveDirectoryOf(dataDir)
  if (url && (await openDirectoryBucket(directory).list('')).length > 0) {
    throw invalidArgument(
      `${dataDir} has an archive of its own, which ${url} would hide. To move it, run "seedmesh backup SOME_DIRECTORY" ` +
        `without ${name}, then "seedmesh restore SOME_DIRECTORY --archive ${url}", and then delete ${directory}.`,
    )
  }
}
