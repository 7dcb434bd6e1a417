import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'
import { invalidArgument } from '#core/base/errors.ts'

/** Where this system keeps a user's application data. */
export function defaultDataDirectory(): string {
  const { LOCALAPPDATA, XDG_DATA_HOME } = process.env
  if (XDG_DATA_HOME && isAbsolute(XDG_DATA_HOME)) return join(XDG_DATA_HOME, 'seedmesh')
  if (process.platform === 'win32' && LOCALAPPDATA) return join(LOCALAPPDATA, 'seedmesh')
  return join(
    home(),
    process.platform === 'darwin' ? 'Library/Application Support' : '.local/share',
    'seedmesh',
  )
}

/** A shell leaves `~` as it is in `--data-dir=~/data` and in a file of variables. */
export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, home)
}

function home(): string {
  try {
    if (isAbsolute(homedir())) return homedir()
  } catch {
    // A container may run as a user that has no account.
  }
  throw invalidArgument('This user has no home directory. Give --data-dir a full path.')
}
