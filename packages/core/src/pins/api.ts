import type { WaitOptions } from '../base/async/calls.ts'
import type { TransferOptions } from '../blobs/api.ts'

export type { PinOption } from '../base/pinning.ts'

/** The options of `unpin`. */
export interface UnpinOptions extends WaitOptions {
  /** Acts on this user's pin at the gateways, and not on this peer's own cache. */
  remote?: boolean
}

/** The options of `pin`. */
export interface PinOptions extends TransferOptions, UnpinOptions {
  /** How long a remote pin lasts. By default, until it is unpinned. Pinning again sets it anew. */
  expiresInMs?: number
}

/** One user's remote pins. */
export interface RemotePins {
  /** In bytes, as `quota`. */
  used: number
  quota: number
  /** Sorted by key, which is a storage key. `expires` is in milliseconds since the Unix epoch. */
  pins: { key: string; bytes: number; expires: number | undefined }[]
}

/** The options of a gateway's `block`. */
export interface BlockOptions extends WaitOptions {
  /** Whether a folder's files are blocked too. It must be given for a folder. */
  withFiles?: boolean
  /** With `withFiles`, blocks also the files that another pin keeps. */
  force?: boolean
}

/** What `block` did, by storage key. */
export interface Blocked {
  blocked: string[]
  /** A folder's files that another pin keeps. `user` made one such pin, and is empty for a gateway's own. */
  spared: { key: string; user: string }[]
}

/** A write that a gateway has taken and kept. */
export interface WriteEvent {
  /** The storage key of the blob, folder, doc or log. */
  key: string
  /** The name in the writer's token, or else its author. */
  user: string
}
