import { abortable } from '../base/async/abort.ts'
import { type Call, WAIT_OPTIONS } from '../base/async/calls.ts'
import { withAsyncIterator } from '../base/async/iterable-stream.ts'
import { MIB } from '../base/bytes.ts'
import { invalidArgument } from '../base/errors.ts'
import { type AppKey, type BlobKey, encodeAppKey, isFolder, parseAppKey } from '../base/keys.ts'
import { checkOptions } from '../base/option-names.ts'
import { parseSize } from '../base/sizes.ts'
import type { StreamOptions } from '../blobs/api.ts'
import { reporter, TRANSFER_OPTIONS } from '../blobs/progress.ts'
import { toStream } from '../blobs/read/read-stream.ts'
import { readWhole } from '../blobs/read/read-whole.ts'
import type { PickRange } from '../blobs/read/reader.ts'
import type { UrlOptions } from './api.ts'
import type { Files } from './contract.ts'
import type { FilesDeps } from './deps.ts'
import { FolderCache, noSuchFile } from './folder/folder-cache.ts'
import { readRows, statFolder } from './folder/read-folder.ts'
import { type FileHead, headOf } from './http.ts'
import type { FileReader } from './read.ts'
import { type FileTarget, pageAt, parseFileTarget, parseFolderPath } from './target.ts'
import { checkUrlOptions, type MakeUrl, type UrlTarget } from './url.ts'

const STREAM_OPTIONS = [...TRANSFER_OPTIONS, 'start', 'end']

/** The app's calls that read files and folders. */
export function readCalls(
  deps: FilesDeps,
  reader: FileReader,
  makeUrl: MakeUrl,
): Pick<Files, 'folders' | 'get' | 'stream' | 'list' | 'url' | 'respond' | 'stat'> {
  const { calls } = deps.context
  const folders = new FolderCache(deps)

  async function find(target: FileTarget, call: Call): Promise<AppKey<BlobKey> & { type?: string }> {
    if (!('folder' in target)) return target
    const row = (await folders.rows(target.folder, call)).get(target.path)
    if (!row) throw noSuchFile()
    reader.learnFolder(target.folder.key, [row])
    return row
  }

  const respond: Files['respond'] = async (target, request, options) => {
    const call = calls.begin('stream', options)
    try {
      const file = await find(target, call)
      let head!: FileHead
      const pick: PickRange = (size) => {
        head = headOf(size, { ...request, type: request.type ?? file.type })
        return head
      }
      const reading = await abortable(
        reader.open(file, pick, call, () => {}),
        call.signal,
      )
      return {
        ...head,
        body: toStream(
          () => call,
          async () => reading,
        ),
      }
    } catch (error) {
      call.end()
      throw error
    }
  }

  function urlTarget(target: FileTarget, { type, download, timeoutMs }: UrlOptions): UrlTarget {
    const [key, path] = 'folder' in target ? [target.folder, target.path] : [target]
    return {
      // A folder's files share the start of their URLs, but for one that has options of its own.
      id: JSON.stringify([encodeAppKey(key), timeoutMs, type, download, (type ?? download) && path]),
      path,
      download,
      respond({ path: asked = '', ...request }, signal) {
        const file = 'folder' in target ? { ...target, path: pageAt(asked) } : target
        const options = path === undefined || asked === path ? { type, download } : {}
        return respond(file, { ...request, ...options }, { signal, timeoutMs })
      },
    }
  }

  return {
    folders,
    respond,
    async get(text, given) {
      const target = parseFileTarget(text)
      const options = checkOptions(given, [...STREAM_OPTIONS, 'maxBytes'], 'get')
      const { maxBytes = 512 * MIB } = options
      const limit = maxBytes === Number.POSITIVE_INFINITY ? maxBytes : parseSize(maxBytes, 'maxBytes')
      return calls.run('get', options, async (call) =>
        readWhole(
          await reader.open(await find(target, call), rangeOf(options), call, reporter(options)),
          limit,
        ),
      )
    },
    stream(text, given) {
      const target = parseFileTarget(text)
      const options = checkOptions(given, STREAM_OPTIONS, 'stream')
      const range = rangeOf(options)
      const report = reporter(options)
      const begin = (): Call => calls.begin('stream', options)
      return withAsyncIterator(
        toStream(begin, async (call) => reader.open(await find(target, call), range, call, report)),
      )
    },
    async list(text, given) {
      const folder = parseAppKey(text, 'folder')
      const options = checkOptions(given, WAIT_OPTIONS, 'list')
      const rows = await calls.run('list', options, (call) => readRows(deps, folder, call))
      reader.packs.learnOrder(rows)
      reader.learnFolder(folder.key, rows)
      return rows.map((row) => ({ path: row.path, type: row.type, size: row.size, key: encodeAppKey(row) }))
    },
    async url(text, given) {
      const target = parseFolderPath(text) ?? parseAppKey(text, 'blob')
      const options = checkOptions(given, [...WAIT_OPTIONS, 'type', 'download'], 'url')
      checkUrlOptions(options)
      return calls.run('url', options, (call) => makeUrl(urlTarget(target, options), call))
    },
    async stat(target, call) {
      if ('folder' in target) return reader.stat(await find(target, call), call)
      const { key, ...rest } = target
      return isFolder(key) ? statFolder(deps, { key, ...rest }, call) : reader.stat({ key, ...rest }, call)
    },
  }
}

/** Reads a range as `slice` does: either end may be absent, negative or past the end. */
function rangeOf({ start = 0, end = Number.POSITIVE_INFINITY }: StreamOptions): PickRange {
  for (const [name, at] of Object.entries({ start, end })) {
    if (Number.isInteger(at) || at === Number.POSITIVE_INFINITY) continue
    throw invalidArgument(
      `${name} must be a whole number of bytes, not ${typeof at === 'number' ? at : typeof at}.`,
    )
  }
  return (size) => {
    const clamp = (at: number): number => (at < 0 ? Math.max(0, size + at) : Math.min(at, size))
    return { start: clamp(start), end: Math.max(clamp(start), clamp(end)) }
  }
}
