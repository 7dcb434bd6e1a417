// The files that a page is given by a picker or a drop. They are known by shape, since they may come from
// another frame or from a library.

import { unreadable } from '../../blobs/write/input.ts'
import type { FileInput } from '../api.ts'
import type { WalkFilter } from './walk-filter.ts'

export function isFile(item: unknown): item is File {
  const { name, size } = (item ?? {}) as Partial<File>
  return typeof name === 'string' && typeof size === 'number'
}

export function isDirectoryEntry(item: unknown): item is FileSystemDirectoryEntry {
  return typeof (item as FileSystemDirectoryEntry | undefined)?.createReader === 'function'
}

/** react-dropzone and Uppy add `relativePath` or `path`, as "/directory/name" or "./name". */
export function pathOf(file: File & { relativePath?: unknown; path?: unknown }): string {
  // The `path` that Electron's Files inherit is the whole path on the user's disk.
  const added = file.relativePath ?? (Object.hasOwn(file, 'path') && file.path)
  return file.webkitRelativePath || (typeof added === 'string' && added.replace(/^\.?\//, '')) || file.name
}

export async function* walkDropped(
  directory: FileSystemDirectoryEntry,
  path: string,
  filter: WalkFilter,
): AsyncGenerator<FileInput> {
  const reader = directory.createReader()
  // Each call gives only some of the entries, until one gives none.
  const next = (): Promise<FileSystemEntry[]> =>
    new Promise<FileSystemEntry[]>((...settle) => reader.readEntries(...settle)).catch(unreadable(path))
  for (let entries = await next(); entries.length > 0; entries = await next()) {
    for (const entry of entries) {
      const inner = `${path}/${entry.name}`
      if (!filter.admits(entry.name, inner)) continue
      if (isDirectoryEntry(entry)) yield* walkDropped(entry, inner, filter)
      else {
        const file = new Promise<File>((...settle) => (entry as FileSystemFileEntry).file(...settle))
        yield { path: inner, data: await file.catch(unreadable(inner)) }
      }
    }
  }
}
