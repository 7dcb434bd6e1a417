// Generated from gateway-pins.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface PinRecord {
  user: string
  root: string
  member: string
  stamp: number
  ended: boolean
  expires: number
  bytes: number
  sizedAt: number
  space: string
  limit: number
}
export const PinRecord = /* @__PURE__ */ message<PinRecord>([
  [1, 'user', 'string'],
  [2, 'root', 'string'],
  [3, 'member', 'string'],
  [4, 'stamp', 'uint64Number'],
  [5, 'ended', 'bool'],
  [6, 'expires', 'uint64Number'],
  [7, 'bytes', 'uint64Number'],
  [8, 'sizedAt', 'uint64Number'],
  [10, 'space', 'string'],
  [11, 'limit', 'uint64Number'],
])

export interface Records {
  records: PinRecord[]
  after: string
}
export const Records = /* @__PURE__ */ message<Records>([
  [1, 'records', PinRecord, 2048],
  [4, 'after', 'string'],
])

export interface Wanted {
  root: string
  bytes: number
  offered: boolean
}
export const Wanted = /* @__PURE__ */ message<Wanted>([
  [1, 'root', 'string'],
  [2, 'bytes', 'uint64Number'],
  [3, 'offered', 'bool'],
])

export const Action = { READ: 'READ', CHECK: 'CHECK', PIN: 'PIN', DRAFT: 'DRAFT', UNPIN: 'UNPIN' } as const
export type Action = keyof typeof Action

export interface AccountRequest {
  user: string
  root: string
  action: Action
  after: string
  limit: number
  keys: Wanted[]
  expiresInMs: number
  explicit: boolean
  draft: string
  space: string
}
export const AccountRequest = /* @__PURE__ */ message<AccountRequest>([
  [1, 'user', 'string'],
  [2, 'root', 'string'],
  [3, 'action', ['READ', 'CHECK', 'PIN', 'DRAFT', 'UNPIN']],
  [4, 'after', 'string'],
  [5, 'limit', 'uint64Number'],
  [6, 'keys', Wanted, 256],
  [7, 'expiresInMs', 'uint64Number'],
  [8, 'explicit', 'bool'],
  [9, 'draft', 'string'],
  [10, 'space', 'string'],
])

export interface Usage {
  used: number
  isPinned: boolean
  unpinned: string[]
}
export const Usage = /* @__PURE__ */ message<Usage>([
  [1, 'used', 'uint64Number'],
  [2, 'isPinned', 'bool'],
  [3, 'unpinned', 'string', 16384],
])

export interface Prepare {
  keys: Wanted[]
  ended: boolean
}
export const Prepare = /* @__PURE__ */ message<Prepare>([
  [2, 'keys', Wanted, 256],
  [1, 'ended', 'bool'],
])

export interface Prepared {
  missing: string[]
}
export const Prepared = /* @__PURE__ */ message<Prepared>([
  [1, 'missing', 'string', 256],
])

export interface Keep {
  records: PinRecord[]
  offered: string[]
}
export const Keep = /* @__PURE__ */ message<Keep>([
  [1, 'records', PinRecord, 256],
  [2, 'offered', 'string', 256],
])

export interface BlockRequest {
  root: string
  ended: boolean
  withFiles?: boolean
  force: boolean
}
export const BlockRequest = /* @__PURE__ */ message<BlockRequest>([
  [1, 'root', 'string'],
  [2, 'ended', 'bool'],
  [3, 'withFiles', 'bool', 'optional'],
  [4, 'force', 'bool'],
])

export interface OtherPin {
  key: string
  user: string
}
export const OtherPin = /* @__PURE__ */ message<OtherPin>([
  [1, 'key', 'string'],
  [2, 'user', 'string'],
])

export interface BlockReply {
  blocked: string[]
  spared: OtherPin[]
}
export const BlockReply = /* @__PURE__ */ message<BlockReply>([
  [1, 'blocked', 'string', Infinity],
  [2, 'spared', OtherPin, Infinity],
])

export interface OtherPinsRequest {
  folder: string
  user: string
  keys: string[]
}
export const OtherPinsRequest = /* @__PURE__ */ message<OtherPinsRequest>([
  [1, 'folder', 'string'],
  [3, 'user', 'string'],
  [2, 'keys', 'string', 256],
])

export interface OtherPins {
  pins: OtherPin[]
}
export const OtherPins = /* @__PURE__ */ message<OtherPins>([
  [1, 'pins', OtherPin, 256],
])

export interface UserSummary {
  user: string
  pins: number
  used: number
}
export const UserSummary = /* @__PURE__ */ message<UserSummary>([
  [1, 'user', 'string'],
  [2, 'pins', 'uint32'],
  [3, 'used', 'uint64Number'],
])

export interface UserList {
  users: UserSummary[]
}
export const UserList = /* @__PURE__ */ message<UserList>([
  [1, 'users', UserSummary, Infinity],
])

export interface Ended {
  pins: number
  erasedKeys: number
  left: string[]
  hadAccount: boolean
}
export const Ended = /* @__PURE__ */ message<Ended>([
  [1, 'pins', 'uint32'],
  [2, 'erasedKeys', 'uint32'],
  [3, 'left', 'string', Infinity],
  [6, 'hadAccount', 'bool'],
])

export interface Json {
  text: string
}
export const Json = /* @__PURE__ */ message<Json>([
  [1, 'text', 'string'],
])
