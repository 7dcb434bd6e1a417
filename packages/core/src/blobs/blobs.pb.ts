// Generated from blobs.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export const Scope = { NETWORK: 'NETWORK', LEAVES: 'LEAVES', LOCAL: 'LOCAL' } as const
export type Scope = keyof typeof Scope

export interface Fetch {
  key: string
  chunk?: number
  scope: Scope
  hops: number
  repair: boolean
  patient: boolean
}
export const Fetch = /* @__PURE__ */ message<Fetch>([
  [1, 'key', 'string'],
  [2, 'chunk', 'uint32', 'optional'],
  [3, 'scope', ['NETWORK', 'LEAVES', 'LOCAL']],
  [4, 'hops', 'uint32'],
  [5, 'repair', 'bool'],
  [6, 'patient', 'bool'],
])

export interface Fetched {
  data: Uint8Array
  fromReader: boolean
}
export const Fetched = /* @__PURE__ */ message<Fetched>([
  [1, 'data', 'bytes'],
  [2, 'fromReader', 'bool'],
])

export interface Have {
  hint: string
  unless: number
}
export const Have = /* @__PURE__ */ message<Have>([
  [1, 'hint', 'string'],
  [2, 'unless', 'uint32'],
])

export interface Held {
  chunks: Uint8Array
  claimed: Uint8Array
  wanted: Uint8Array
  digest: number
  proof: Uint8Array
}
export const Held = /* @__PURE__ */ message<Held>([
  [1, 'chunks', 'bytes'],
  [2, 'claimed', 'bytes'],
  [3, 'wanted', 'bytes'],
  [4, 'digest', 'uint32'],
  [5, 'proof', 'bytes'],
])

export interface Pin {
  expiresInMs: number
  explicit: boolean
  draft: string
  isIndex: boolean
  space: string
}
export const Pin = /* @__PURE__ */ message<Pin>([
  [1, 'expiresInMs', 'uint64Number'],
  [2, 'explicit', 'bool'],
  [3, 'draft', 'string'],
  [4, 'isIndex', 'bool'],
  [5, 'space', 'string'],
])

export interface Stage {
  upload: Uint8Array
  chunk: number
  data: Uint8Array
  size: number
  pin?: Pin
  isNew: boolean
}
export const Stage = /* @__PURE__ */ message<Stage>([
  [1, 'upload', 'bytes'],
  [2, 'chunk', 'uint32'],
  [3, 'data', 'bytes'],
  [4, 'size', 'uint64Number'],
  [5, 'pin', Pin, 'optional'],
  [6, 'isNew', 'bool'],
])

export interface Commit {
  upload: Uint8Array
  manifest: Uint8Array
  pin?: Pin
}
export const Commit = /* @__PURE__ */ message<Commit>([
  [1, 'upload', 'bytes'],
  [2, 'manifest', 'bytes'],
  [3, 'pin', Pin, 'optional'],
])

export interface Committed {
  missing: Uint8Array
  missingBlobs: string[]
}
export const Committed = /* @__PURE__ */ message<Committed>([
  [1, 'missing', 'bytes'],
  [2, 'missingBlobs', 'string', 128],
])

export interface Abandon {
  upload: Uint8Array
}
export const Abandon = /* @__PURE__ */ message<Abandon>([
  [1, 'upload', 'bytes'],
])

export interface Done {}
export const Done = /* @__PURE__ */ message<Done>([])
