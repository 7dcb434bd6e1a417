import type { Peer } from '#core/api.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { type AppKind, appKindOf, parseAppKey } from '#core/base/keys.ts'
import type { FolderEntry } from '#core/files/api.ts'
import { PathMap } from '#core/files/folder/path-map.ts'
import type { Waiting } from '../leaf.ts'

/** What `KEY[/PATH]` names. `key` may carry a secret. */
export interface Target {
  key: string
  kind: AppKind
  path: string
}

const ADVICE: Record<AppKind, string> = {
  blob: 'Fetch it with "seedmesh get"',
  folder: 'List it with "seedmesh ls", or fetch it with "seedmesh get"',
  doc: 'Read it with "seedmesh watch"',
  log: 'Read it with "seedmesh watch"',
  space: 'A member opens it with peer.openSpace()',
}

/** Refuses a key of any kind but these, and says which command takes it. */
export function parseTarget(text: string, ...kinds: AppKind[]): Target {
  const [key = '', ...names] = text.split('/')
  const kind = appKindOf(parseAppKey(key).key)
  const path = names.filter((name, i) => i < names.length - 1 || name.trim()).join('/')
  if (!kinds.includes(kind))
    throw new SeedmeshError('INVALID_KEY', `That key names a ${kind}. ${ADVICE[kind]}.`)
  if (path && kind !== 'folder') throw invalidArgument(`That key names a ${kind}, so no path can follow it.`)
  return { key, kind, path }
}

/** The one file that a folder's target names, or all that are under it. Their paths are relative to it. */
export async function select(
  peer: Peer,
  { key, path }: Target,
  waiting: Waiting,
): Promise<{ files: FolderEntry[]; isFile: boolean }> {
  const all = await peer.list(key, waiting)
  if (!path) return { files: all, isFile: false }
  const depth = path.split('/').length
  const headOf = (file: FolderEntry): string => file.path.split('/', depth).join('/')
  const found = new PathMap(all.map(headOf).map((it) => [it, it])).get(path)
  if (found === undefined) {
    throw new SeedmeshError('NOT_FOUND', `The folder has no ${JSON.stringify(path)}. See "seedmesh ls".`)
  }
  const files = all.filter((it) => headOf(it) === found)
  const isFile = files[0]?.path === found
  const prefixLength = isFile ? found.lastIndexOf('/') + 1 : found.length + 1
  return { files: files.map((it) => ({ ...it, path: it.path.slice(prefixLength) })), isFile }
}
