import type { WaitOptions } from './base/async/calls.ts'
import type { SeedmeshError } from './base/errors.ts'
import type { BlobData, GetOptions, PutOptions, Stat, StreamOptions } from './blobs/api.ts'
import type { FilesInput, FolderEntry, PutFilesOptions, UrlOptions } from './files/api.ts'
import type { CreateDocOptions, Doc, DocFields, DocName, DocValue, OpenDocOptions } from './live/api.ts'
import type { CreateLogOptions, Log, LogName, OpenLogOptions } from './live/log-api.ts'
import type { DocSchemaOption, LogSchemaOption } from './live/schema-api.ts'
import type { FetchOptions } from './mirror/api.ts'
import type { Addresses, Diagnosis } from './nat/api.ts'
import type { PinOption, PinOptions, RemotePins, UnpinOptions, WriteEvent } from './pins/api.ts'
import type { Network } from './pool/api.ts'
import type { CloseReason, Connection, Traffic } from './pool/contract.ts'
import type { SpaceCalls } from './spaces/api.ts'

/** One key in the cache. */
export interface CacheEntry {
  key: string
  /** As charged to the budget, with the overhead. */
  bytes: number
  /** Milliseconds since the Unix epoch. */
  lastAccess: number
  pinned: boolean
}

/** A peer's state at one moment. */
export interface Status {
  /** Whether a gateway has admitted this peer and is connected. */
  online: boolean
  /** Whether the cache and the author outlive this page or process. */
  durable: boolean
  /** In bytes. */
  cache: { budget: number; used: number }
  /** Bytes exchanged with gateways, directly with other leaves, and with them over a relay. */
  traffic: { gateway: Traffic; direct: Traffic; relayed: Traffic }
}

/** What the listeners of `peer.on` are given. */
export interface PeerEvents {
  /** The first gateway has admitted this peer. */
  online: { peerId: string }
  /** The last gateway is lost. The peer reconnects by itself. */
  offline: { peerId: string }
  /** The first connection to a peer has opened. */
  'peer:connect': { peerId: string }
  /** The last connection to a peer has closed. */
  'peer:disconnect': { peerId: string; reason: CloseReason }
  'connection:open': { peerId: string; connection: Connection }
  'connection:close': { peerId: string; connection: Connection; reason: CloseReason }
  /** A dial has failed. `peerId` is absent if the address named none. */
  'dial:error': { peerId?: string; error: SeedmeshError }
  /** What is known of one of this peer's own addresses has changed: see `addresses.observed()`. */
  address: { address: string }
  /** A key has left the cache to make room. */
  evict: { key: string }
  /** On a gateway: a write that it took from one of its leaves, or made itself, is kept. */
  write: WriteEvent
  /** A failure that no call could carry. Without a listener it is printed as a warning. */
  error: { error: SeedmeshError; key?: string }
}

/** A member of a Seedmesh network. Its methods need no `this`, and fail with a `SeedmeshError`. */
export interface Peer extends AsyncDisposable, SpaceCalls {
  /** The connection identity. Each browser tab has its own. */
  readonly id: string
  /** The identity that signs this peer's writes to docs. */
  readonly author: string
  /** The author's secret, for the `author` option on another device. Whoever has it can write as you. */
  exportAuthor(): string
  /** Needs `user`. Resolves when the gateways have the new password. Devices that are signed in stay so. */
  changePassword(password: string | Uint8Array | ArrayBuffer, options?: WaitOptions): Promise<void>
  /** Needs `user`. Flushes, stops, and deletes the user's storage here. `discard` gives up unsent writes. */
  signOut(options?: WaitOptions & { discard?: boolean }): Promise<void>

  /**
   * Stores a blob and resolves to its key, once a gateway has it on disk. With `wait: 'local'`, or
   * with no gateways, it resolves once the blob is stored here.
   */
  put(data: BlobData, options?: PutOptions & PinOption): Promise<string>
  /** Reads a blob or a folder's `KEY/PATH`, or a range of it, verified against its key. */
  get(key: string, options?: GetOptions): Promise<Uint8Array<ArrayBuffer>>
  /** Reads a blob of any size in bounded memory. A bad key or option throws at once. */
  stream(key: string, options?: StreamOptions): ReadableStream<Uint8Array<ArrayBuffer>>
  /** Tells a key's kind and size, and how much of it is here. It caches nothing. */
  stat(key: string, options?: WaitOptions): Promise<Stat>

  /** Stores files with their paths and types, as `put` does, and resolves to the key of their folder. */
  putFiles(files: FilesInput, options?: PutFilesOptions & PinOption): Promise<string>
  /** A folder's files, sorted by path. It fetches none of them. */
  list(key: string, options?: WaitOptions): Promise<FolderEntry[]>
  /** In a page: a URL for `<video>`, `<img>`, `fetch` or `<a>`, fed by this peer for as long as it runs. */
  url(key: string, options?: UrlOptions): Promise<string>
  /** As `fetch`. A file that the gateway mirrors comes from this peer's cache or other readers where it can. */
  fetch(input: string | URL | Request, options?: FetchOptions): Promise<Response>

  /** Makes a new, empty doc and opens it. */
  createDoc<Fields = DocFields, Input = Fields>(
    options?: CreateDocOptions & PinOption & DocSchemaOption<Fields, Input>,
  ): Promise<Doc<Fields, Input>>
  /** Resolves with the network's state of a doc, or offline with the local copy. */
  openDoc<Fields = DocFields, Input = Fields>(
    doc: string | DocName,
    options?: OpenDocOptions & PinOption & DocSchemaOption<Fields, Input>,
  ): Promise<Doc<Fields, Input>>
  /** Makes a new, empty log and opens it. */
  createLog<Value = DocValue, Input = Value>(
    options?: CreateLogOptions & PinOption & LogSchemaOption<Value, Input>,
  ): Promise<Log<Value, Input>>
  /** Resolves with the network's entries of a log, all or the `last` so many, or offline with the local ones. */
  openLog<Value = DocValue, Input = Value>(
    log: string | LogName,
    options?: OpenLogOptions & PinOption & LogSchemaOption<Value, Input>,
  ): Promise<Log<Value, Input>>

  /** Fetches a key and keeps it from eviction here, or with `remote`, at the gateways. A pinned doc stays current. */
  pin(key: string, options?: PinOptions): Promise<void>
  /** Lets a pinned key be evicted again. */
  unpin(key: string, options?: UnpinOptions): Promise<void>
  /** This user's pins at the gateways, and the quota that they count against. */
  remotePins(options?: WaitOptions): Promise<RemotePins>
  /** Drops the local copy, even one that is pinned or not yet sent. Other peers keep theirs. */
  forget(key: string, options?: WaitOptions): Promise<void>
  /** Resolves when a gateway has acknowledged every local write. */
  flush(options?: WaitOptions): Promise<void>

  readonly cache: {
    /** What the cache holds, next to be evicted first. */
    entries(): CacheEntry[]
  }
  status(): Status
  /** The connection pool, and the app's own protocols over it. */
  readonly network: Network
  /** This peer's own public addresses. */
  readonly addresses: Addresses
  /** Checks the gateways, the NAT, the relay and storage, and says what to do about each fault. */
  diagnose(options?: WaitOptions): Promise<Diagnosis>

  /** Returns a function that removes the listener. */
  on<Name extends keyof PeerEvents>(event: Name, fn: (event: PeerEvents[Name]) => void): () => void
  /** Tries briefly to flush, then closes every socket and timer. Calling it again is harmless. */
  stop(): Promise<void>
}
