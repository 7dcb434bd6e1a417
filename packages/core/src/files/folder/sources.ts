import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import type { Log } from '../../base/context.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import { type Input, openInput } from '../../blobs/write/input.ts'
import type { FileInput } from '../api.ts'
import { isMediaType } from '../media-type.ts'
import { isDirectoryEntry, isFile, pathOf, walkDropped } from './browser-files.ts'
import { MAX_FILES, MAX_INDEX_BYTES } from './index-format.ts'
import { indexBytesOf } from './listing.ts'
import { faultInPaths } from './paths.ts'
import { typeByName } from './type-by-name.ts'
import { WalkFilter } from './walk-filter.ts'

/** One file to put, none of which has been read yet. */
export interface Source {
  readonly path: string
  readonly type: string
  readonly input: Input
}

/** The files at a path on disk. With `named`, those of a directory go under its name. */
export type ReadPath = (path: string, named: boolean, filter: WalkFilter) => AsyncIterable<FileInput>

/** Checks all that `putFiles` was given before anything is stored, and sorts it by path. */
export async function sourcesOf(
  given: unknown,
  { readPath, all, log }: { readPath: ReadPath | undefined; all: boolean; log: Log },
  call: Call,
): Promise<Source[]> {
  const sources: Source[] = []
  const filter = new WalkFilter(all)
  let indexBytes = 0
  const isList =
    typeof given === 'object' && given && (Symbol.iterator in given || Symbol.asyncIterator in given)
  const add = async (items: Iterable<unknown> | AsyncIterable<unknown>): Promise<void> => {
    for await (const item of items) {
      call.signal.throwIfAborted()
      call.progress()
      if (typeof item === 'string' && readPath) {
        await add(readPath(item, Boolean(isList), filter))
        continue
      }
      if (isDirectoryEntry(item)) {
        if (filter.admitsWalked(item.name)) await add(walkDropped(item, item.name, filter))
        continue
      }
      const source = sourceOf(item)
      if (isFile(item) && !filter.admitsWalked(source.path)) continue
      indexBytes += indexBytesOf(source)
      // The margin is for the tags of an encrypted listing.
      if (sources.push(source) > MAX_FILES || indexBytes > MAX_INDEX_BYTES * 0.999) {
        throw new SeedmeshError(
          'TOO_LARGE',
          `A folder may have ${MAX_FILES} files, and ${formatSize(MAX_INDEX_BYTES)} of index. Split it.`,
        )
      }
    }
  }
  await abortable(add(isList ? (given as Iterable<unknown>) : [given]), call.signal)
  filter.warn(log)
  sources.sort((a, b) => (a.path < b.path ? -1 : 1))
  const fault = faultInPaths(sources)
  if (fault) throw invalidArgument(`Cannot put these files: ${fault}.`)
  return sources
}

function sourceOf(item: unknown): Source {
  const given = isFile(item) ? { path: pathOf(item), data: item } : item
  const { path, data, type } = (given ?? {}) as Partial<{ path: string; data: Blob; type: string }>
  if (typeof path !== 'string' || data === undefined) {
    throw invalidArgument(
      'putFiles takes a File, a FileList, a DataTransfer, or an iterable of Files or { path, data, type }; in Node also a path.',
    )
  }
  if (type && !isMediaType(type)) {
    throw invalidArgument(`The type of ${JSON.stringify(path)} must be a media type, such as "image/png".`)
  }
  return {
    path,
    type: [type, data?.type].find(isMediaType) ?? typeByName(path),
    input: openInput(data, undefined),
  }
}
