// Files: what an app puts and reads. Each call takes the app's key apart, and hands the blobs layer
// storage keys and ciphertext only. encryption/ seals and opens blobs, and folder/ gives them names.

import { abortable } from '../base/async/abort.ts'
import { type Call, WAIT_OPTIONS, type WaitOptions } from '../base/async/calls.ts'
import { withAsyncIterator } from '../base/async/iterable-stream.ts'
import { MIB } from '../base/bytes.ts'
import { invalidArgument } from '../base/errors.ts'
import { type AppKey, type BlobKey, encodeAppKey, isFolder, parseAppKey } from '../base/keys.ts'
import { checkOptions } from '../base/option-names.ts'
import { parseSize } from '../base/sizes.ts'
import type { BlobData, GetOptions, PutOptions, Stat, StreamOptions } from '../blobs/api.ts'
import { type Report, reporter, TRANSFER_OPTIONS } from '../blobs/progress.ts'
import { toStream } from '../blobs/read/read-stream.ts'
import { readWhole } from '../blobs/read/read-whole.ts'
import type { PickRange } from '../blobs/read/reader.ts'
import { openInput } from '../blobs/write/input.ts'
import type { PutGuard } from '../blobs/write/put-guard.ts'
import type { FilesInput, FolderEntry, PutFilesOptions, UrlOptions } from './api.ts'
import type { FilesDeps } from './deps.ts'
import { FolderPut } from './folder/put-folder.ts'
import { readRows, statFolder } from './folder/read-folder.ts'
import { snapshot } from './folder/snapshot.ts'
import { type ReadPath, type Source, sourcesOf } from './folder/sources.ts'
import { type FileHead, type FileRequest, type FileResponse, headOf } from './http.ts'
import { type FileKey, LocalPins } from './local-pins.ts'
import { FileReader } from './read.ts'
import { checkUrlOptions, type MakeUrl, noUrls, type UrlTarget } from './url.ts'
import { writeBlob, writeModeOf } from './write.ts'

const STREAM_OPTIONS = [...TRANSFER_OPTIONS, 'start', 'end']
const WRITE_OPTIONS = [...TRANSFER_OPTIONS, 'wait', 'encrypt']

export interface Files {
  put(data: BlobData, options?: PutOptions, guard?: PutGuard): Promise<string>
  putFiles(files: FilesInput, options?: PutFilesOptions, guard?: PutGuard): Promise<string>
  get(key: string, options?: GetOptions): Promise<Uint8Array<ArrayBuffer>>
  stream(key: string, options?: StreamOptions): ReadableStream<Uint8Array<ArrayBuffer>>
  list(key: string, options?: WaitOptions): Promise<FolderEntry[]>
  url(key: string, options?: UrlOptions): Promise<string>
  /** Answers an HTTP request for a file. No chunk is fetched until the body is read. */
  respond(key: AppKey<BlobKey>, request: FileRequest, options: WaitOptions): Promise<FileResponse>
  stat(key: FileKey, call: Call): Promise<Stat>
  pin(key: FileKey, call: Call, report: Report): Promise<void>
  unpin(key: FileKey, call: Call): Promise<void>
  forget(key: FileKey, call: Call): Promise<void>
}

export function createFiles({
  readPath,
  makeUrl = noUrls,
  ...deps
}: FilesDeps & { readPath: ReadPath | undefined; makeUrl: MakeUrl | undefined }): Files {
  const { calls } = deps.context
  const reader = new FileReader(deps)
  const pins = new LocalPins(deps)

  async function write(
    name: string,
    options: WaitOptions,
    work: (call: Call) => Promise<AppKey>,
  ): Promise<string> {
    const put = calls.run(name, options, work)
    deps.blobs.expect(put)
    return encodeAppKey(await put)
  }

  const respond: Files['respond'] = async (key, request, options) => {
    const call = calls.begin('stream', options)
    try {
      let head!: FileHead
      const pick: PickRange = (size) => {
        head = headOf(size, request)
        return head
      }
      const reading = await abortable(
        reader.open(key, pick, call, () => {}),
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

  return {
    respond,
    async put(data, given, guard) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'size'], 'put')
      const mode = writeModeOf(options, guard, 'put')
      const report = reporter(options)
      return write('put', options, async (call) =>
        writeBlob(deps, openInput(data, options.size), mode, call, report),
      )
    },
    async putFiles(files, given, guard) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'all'], 'putFiles')
      const mode = writeModeOf(options, guard, 'putFiles')
      const report = reporter(options)
      const { all = false } = options
      if (typeof all !== 'boolean') throw invalidArgument('all must be true or false.')
      const fixed = snapshot(files)
      let sources: Source[] = []
      try {
        return await write('putFiles', options, async (call) => {
          sources = await sourcesOf(fixed, { readPath, all, log: deps.context.log }, call)
          return new FolderPut(deps, mode, call, report).run(sources)
        })
      } catch (error) {
        for (const { input } of sources) Promise.resolve(input.cancel?.(error)).catch(() => {})
        throw error
      }
    },
    async get(text, given) {
      const key = parseAppKey(text, 'blob')
      const options = checkOptions(given, [...STREAM_OPTIONS, 'maxBytes'], 'get')
      const { maxBytes = 512 * MIB } = options
      const limit = maxBytes === Number.POSITIVE_INFINITY ? maxBytes : parseSize(maxBytes, 'maxBytes')
      return calls.run('get', options, async (call) =>
        readWhole(await reader.open(key, rangeOf(options), call, reporter(options)), limit),
      )
    },
    stream(text, given) {
      const key = parseAppKey(text, 'blob')
      const options = checkOptions(given, STREAM_OPTIONS, 'stream')
      const range = rangeOf(options)
      const report = reporter(options)
      const begin = (): Call => calls.begin('stream', options)
      return withAsyncIterator(toStream(begin, (call) => reader.open(key, range, call, report)))
    },
    async list(text, given) {
      const folder = parseAppKey(text, 'folder')
      const options = checkOptions(given, WAIT_OPTIONS, 'list')
      const rows = await calls.run('list', options, (call) => readRows(deps, folder, call))
      reader.packs.learnOrder(rows)
      return rows.map((row) => ({ path: row.path, type: row.type, size: row.size, key: encodeAppKey(row) }))
    },
    async url(text, given) {
      const key = parseAppKey(text, 'blob')
      const options = checkOptions(given, [...WAIT_OPTIONS, 'type', 'download'], 'url')
      checkUrlOptions(options)
      const { type, download, timeoutMs } = options
      const target: UrlTarget = {
        id: JSON.stringify([encodeAppKey(key), type, download, timeoutMs]),
        type,
        download,
        respond: (request, signal) => respond(key, { ...request, type, download }, { signal, timeoutMs }),
      }
      return calls.run('url', options, (call) => makeUrl(target, call))
    },
    stat: ({ key, ...rest }, call) =>
      isFolder(key) ? statFolder(deps, { key, ...rest }, call) : reader.stat({ key, ...rest }, call),
    pin: (key, call, report) => pins.pin(key, call, report),
    unpin: (key, call) => pins.unpin(key, call),
    forget: (key, call) => pins.forget(key, call).finally(() => reader.packs.clear()),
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
