import { lstat, mkdir, rmdir } from 'node:fs/promises'
import { join } from 'node:path'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { renamePatiently, unlessMissing } from '../../disk-store/directory.ts'
import { printable } from '../../printable.ts'
import { fileError } from '../../text-file.ts'
import type { Waiting } from '../leaf.ts'
import { download, type Source, type WantedFile } from './download.ts'

// A device such as NUL, an alternate stream such as "a:b", or a name that Windows would shorten to another.
const NOT_ON_WINDOWS =
  /[:*?"<>|\p{Cc}]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|(com|lpt)[\d¹²³]|con(in|out)\$) *([./]|$)/iu

/**
 * Writes files into a directory, and replaces nothing. They are written under a new directory and moved up when
 * all are whole, so no path of the listing ever passes through a link or a directory that was there before.
 */
export async function saveFolder(
  source: Source,
  files: WantedFile[],
  directory: string,
  waiting: Waiting,
): Promise<void> {
  const unfit = process.platform === 'win32' && files.find(({ path }) => NOT_ON_WINDOWS.test(path))
  if (unfit) {
    throw invalidArgument(
      `Windows cannot have a file named ${printable(unfit.path)}. Get it as KEY/PATH, with "-o FILE".`,
    )
  }
  const fail = (error: unknown): never => {
    throw error instanceof SeedmeshError ? error : fileError(`Cannot write into ${directory}`, error)
  }
  const names = new Set(files.map(({ path }) => path.split('/')[0] as string))
  const refuseExisting = async (): Promise<void> => {
    for (const name of names) {
      if (!(await unlessMissing(lstat(join(directory, name))).catch(fail))) continue
      throw invalidArgument(
        `${printable(join(directory, name))} is there already. Move it, or choose another directory.`,
      )
    }
  }
  await refuseExisting()
  const made = await mkdir(directory, { recursive: true }).catch(fail)
  try {
    await download(source, files, directory, waiting, async (draft) => {
      await refuseExisting()
      for (const name of names) await renamePatiently(join(draft, name), join(directory, name))
    })
  } catch (error) {
    if (made) await rmdir(directory).catch(() => {})
    fail(error)
  }
}
