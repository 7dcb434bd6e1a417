import type { Call } from '../base/async/calls.ts'
import type { Context } from '../base/context.ts'
import { invalidArgument, SeedmeshError } from '../base/errors.ts'
import type { UrlOptions } from './api.ts'
import type { FileRequest, FileResponse } from './http.ts'
import { isMediaType } from './media-type.ts'

/** What a URL serves: one file, or a folder. */
export interface UrlTarget extends Pick<UrlOptions, 'download'> {
  /** The same for targets that may share a URL. It carries the key's secret, so it must not be in one. */
  readonly id: string
  /** In a folder, the file that the URL is wanted for. */
  readonly path: string | undefined
  respond(request: UrlRequest, signal: AbortSignal): Promise<FileResponse>
}

export interface UrlRequest extends Pick<FileRequest, 'range' | 'maxRangeBytes' | 'pageSources'> {
  /** Of a folder's file. A relative reference leads to another than the URL was made for. */
  path: string | undefined
}

export type MakeUrl = (target: UrlTarget, call: Call) => Promise<string>

/** What a page gives core, so that `url` works there. */
export type OpenUrls = (context: Context, serviceWorker: string | false) => MakeUrl

export const noUrls: MakeUrl = async () => {
  throw new SeedmeshError(
    'UNSUPPORTED',
    "url() works only in a page. In Node use stream(), or a gateway's /files/KEY.",
  )
}

export function checkUrlOptions({ type, download }: UrlOptions): void {
  if (type !== undefined && !isMediaType(type))
    throw invalidArgument('type must be a media type, such as "video/mp4".')
  if (download !== undefined && (typeof download !== 'string' || download === '')) {
    throw invalidArgument('download must be a file name.')
  }
}
