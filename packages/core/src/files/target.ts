import { invalidArgument } from '../base/errors.ts'
import { type AppKey, appKindOf, type BlobKey, type FolderKey, parseAppKey } from '../base/keys.ts'

/** `KEY/PATH`: a folder, and a path in it. */
export interface FolderPath {
  readonly folder: AppKey<FolderKey>
  readonly path: string
}

/** What the app names a file by: its own key, or its place in a folder. */
export type FileTarget = AppKey<BlobKey> | FolderPath

/** Undefined for text that is not a folder's key and a slash. The path may be empty. */
export function parseFolderPath(text: unknown): FolderPath | undefined {
  const [, keyText, path] = (typeof text === 'string' && /^([^/]*)\/(.*)$/s.exec(text)) || []
  if (path === undefined) return undefined
  const kind = appKindOf(parseAppKey(keyText).key)
  if (kind === 'folder') return { folder: parseAppKey(keyText, kind), path: path.trim() && path }
  if (path.trim()) throw invalidArgument(`That key names a ${kind}, so no path can follow it.`)
  return undefined
}

export function parseFileTarget(text: unknown): FileTarget {
  const inFolder = parseFolderPath(text)
  return inFolder?.path ? inFolder : parseAppKey(text, 'blob')
}

/** The file that a URL's path stands for: for a directory, its `index.html`. */
export function pageAt(path: string): string {
  return /(^|\/)$/.test(path) ? `${path}index.html` : path
}
