// What the package exports in every runtime. Each name here is a promise to keep it working.
export type { CacheEntry, Peer, PeerEvents, Status } from './api.ts'
export type { WaitOptions } from './base/async/calls.ts'
export { type DialFailure, type ErrorCode, SeedmeshError } from './base/errors.ts'
export { storageKey } from './base/keys.ts'
export type { BlobData, GetOptions, Progress, PutOptions, Stat, StreamOptions } from './blobs/api.ts'
export type { FileInput, FilesInput, FolderEntry, PutFilesOptions, UrlOptions } from './files/api.ts'
export type {
  CreateDocOptions,
  Doc,
  DocFields,
  DocName,
  DocValue,
  OpenDocOptions,
  PeerValue,
  SaveStatus,
} from './live/api.ts'
export type {
  CreateLogOptions,
  Log,
  LogEntry,
  LogName,
  LogParameters,
  OpenLogOptions,
} from './live/log-api.ts'
export type { DocSchemaOption, LogSchemaOption } from './live/schema-api.ts'
export type { FetchOptions } from './mirror/api.ts'
export type { Diagnosis, ObservedAddress } from './nat/api.ts'
export type { Blocked, BlockOptions, PinOption, PinOptions, RemotePins, WriteEvent } from './pins/api.ts'
export type { AppStream } from './pool/api.ts'
export type { CloseReason, Connection } from './pool/contract.ts'
export type { PoolOptions } from './pool/options.ts'
export type { PeerOptions } from './settings.ts'
export type { Invite, InviteOptions, Member, Role, Space, SpaceItem } from './spaces/api.ts'
export type { TransportName } from './transport/contract.ts'
