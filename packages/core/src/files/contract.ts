import type { Call, WaitOptions } from '../base/async/calls.ts'
import type { AppKey, BlobKey, FolderKey } from '../base/keys.ts'
import type { PinOption } from '../base/pinning.ts'
import type { BlobData, GetOptions, PutOptions, Stat, StreamOptions } from '../blobs/api.ts'
import type { FilesInput, FolderEntry, PutFilesOptions, UrlOptions } from './api.ts'
import type { FolderCache } from './folder/folder-cache.ts'
import type { FileRequest, FileResponse } from './http.ts'
import type { FileTarget, FolderPath } from './target.ts'

export interface Files {
  readonly folders: FolderCache
  put(data: BlobData, options?: PutOptions & PinOption): Promise<string>
  putFiles(files: FilesInput, options?: PutFilesOptions & PinOption): Promise<string>
  /** The same two, for what is encrypted and pinned for a space. */
  inSpace(space: string): Pick<Files, 'put' | 'putFiles'>
  get(key: string, options?: GetOptions): Promise<Uint8Array<ArrayBuffer>>
  stream(key: string, options?: StreamOptions): ReadableStream<Uint8Array<ArrayBuffer>>
  list(key: string, options?: WaitOptions): Promise<FolderEntry[]>
  url(key: string, options?: UrlOptions): Promise<string>
  /** Answers an HTTP request for a file. No chunk is fetched until the body is read. */
  respond(target: FileTarget, request: FileRequest, options: WaitOptions): Promise<FileResponse>
  stat(target: AppKey<BlobKey | FolderKey> | FolderPath, call: Call): Promise<Stat>
}
