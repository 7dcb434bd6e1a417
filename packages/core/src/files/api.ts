import type { WaitOptions } from '../base/async/calls.ts'
import type { BlobData, PutOptions } from '../blobs/api.ts'

/** One file of a folder that is to be put. */
export type FileInput =
  | File
  | {
      /** Relative, with `/` between names. */
      path: string
      data: BlobData
      /** By default the type of `data`, if it is a Blob, or else the one that the extension stands for. */
      type?: string
    }

/** A `DataTransfer`, by its shape, since a Node program may be compiled without the DOM's types. */
interface Drop {
  readonly dropEffect: string
  readonly items: ArrayLike<unknown>
}

/** What `putFiles` takes. A string is the path of a file or a directory, in Node only. */
export type FilesInput =
  FileInput | string | Drop | Iterable<FileInput | string> | AsyncIterable<FileInput | string>

/** The options of `putFiles`. */
export interface PutFilesOptions extends Omit<PutOptions, 'size'> {
  /**
   * Also takes the names inside a directory that start with a dot, such as `.env` and `.git`.
   * @default false
   */
  all?: boolean
}

/** One file of a folder. */
export interface FolderEntry {
  path: string
  type: string
  size: number
  /** For `get`, `stream` and `url`. In an encrypted folder it carries the secret of this file alone. */
  key: string
}

/** The options of `url`. */
export interface UrlOptions extends WaitOptions {
  /** By default the type that its folder gives a `KEY/PATH`, or else `application/octet-stream`. */
  type?: string
  /** A file name. A link to the URL then saves the file under it. */
  download?: string
}
