// Generated from spaces.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface Appeal {
  space: string
  descriptor: Uint8Array
  heads: Uint8Array
  updates: Uint8Array
}
export const Appeal = /* @__PURE__ */ message<Appeal>([
  [1, 'space', 'string'],
  [2, 'descriptor', 'bytes'],
  [3, 'heads', 'bytes'],
  [4, 'updates', 'bytes'],
])

export interface Ruling {
  updates: Uint8Array
  isBehind: boolean
  taken: number
}
export const Ruling = /* @__PURE__ */ message<Ruling>([
  [1, 'updates', 'bytes'],
  [2, 'isBehind', 'bool'],
  [3, 'taken', 'uint32'],
])

export interface AboutSpace {
  space: string
  round: number
  author: string
  keys: string[]
}
export const AboutSpace = /* @__PURE__ */ message<AboutSpace>([
  [1, 'space', 'string'],
  [2, 'round', 'uint64Number'],
  [3, 'author', 'string'],
  [4, 'keys', 'string', 4096],
])

export interface Listed {
  key: string
  bytes: number
}
export const Listed = /* @__PURE__ */ message<Listed>([
  [1, 'key', 'string'],
  [2, 'bytes', 'uint64Number'],
])

export interface Listing {
  items: Listed[]
}
export const Listing = /* @__PURE__ */ message<Listing>([
  [1, 'items', Listed, Infinity],
])

export interface Membership {
  author: string
  space: string
  stamp: number
  ended: boolean
}
export const Membership = /* @__PURE__ */ message<Membership>([
  [1, 'author', 'string'],
  [2, 'space', 'string'],
  [3, 'stamp', 'uint64Number'],
  [4, 'ended', 'bool'],
])
