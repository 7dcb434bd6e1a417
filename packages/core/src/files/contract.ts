import type { Call, WaitOptions } from '../base/async/calls.ts'
import type { AppKey, BlobKey } from '../base/keys.ts'
import type { BlobData, GetOptions, PutOptions, Stat, StreamOptions } from '../blobs/api.ts'
import type { Report } from '../blobs/progress.ts'
import type { PutGuard } from '../blobs/write/put-guard.ts'
import type { FilesInput, FolderEntry, PutFilesOptions, UrlOptions } from './api.ts'
import type { FileRequest, FileResponse } from './http.ts'
import type { FileKey } from './local-pins.ts'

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
