// Generated from pins.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface PinRequest {
  root: string
  expiresInMs: number
  explicit: boolean
  draft: string
  after: string
}
export const PinRequest = /* @__PURE__ */ message<PinRequest>([
  [2, 'root', 'string'],
  [5, 'expiresInMs', 'uint64Number'],
  [3, 'explicit', 'bool'],
  [4, 'draft', 'string'],
  [7, 'after', 'string'],
])

export interface ListedPin {
  key: string
  bytes: number
  expires: number
}
export const ListedPin = /* @__PURE__ */ message<ListedPin>([
  [1, 'key', 'string'],
  [2, 'bytes', 'uint64Number'],
  [3, 'expires', 'uint64Number'],
])

export interface PinReply {
  missing: string[]
  wasPinned: boolean
  usedBytes: number
  quota: number
  pins: ListedPin[]
  after: string
}
export const PinReply = /* @__PURE__ */ message<PinReply>([
  [1, 'missing', 'string', 16384],
  [6, 'wasPinned', 'bool'],
  [2, 'usedBytes', 'uint64Number'],
  [3, 'quota', 'uint64Number'],
  [4, 'pins', ListedPin, 2048],
  [5, 'after', 'string'],
])
