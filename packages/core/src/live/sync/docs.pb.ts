// Generated from docs.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface Subscribe {
  key: string
  session: number
  renew: boolean
  descriptor: Uint8Array
  follow: boolean
  scope: number
  hops: number
  priority: number
  idleMs: number
  encodedBytes: number
  direct: boolean
  since: number
  last: number
  proof: Uint8Array
}
export const Subscribe = /* @__PURE__ */ message<Subscribe>([
  [1, 'key', 'string'],
  [2, 'session', 'uint32'],
  [3, 'renew', 'bool'],
  [4, 'descriptor', 'bytes'],
  [5, 'follow', 'bool'],
  [6, 'scope', 'uint32'],
  [7, 'hops', 'uint32'],
  [8, 'priority', 'uint32'],
  [9, 'idleMs', 'uint64Number'],
  [10, 'encodedBytes', 'uint32'],
  [11, 'direct', 'bool'],
  [12, 'since', 'uint64Number'],
  [13, 'last', 'uint32'],
  [14, 'proof', 'bytes'],
])

export interface Subscribed {
  descriptor: Uint8Array
  high: number
  low: number
  fieldDigest: number
  size: number
  nowMs: number
  readOnly: boolean
  busy: boolean
  peers: string[]
  cutOff: boolean
  since: number
  cut: number
  cached: boolean
  lost: boolean
}
export const Subscribed = /* @__PURE__ */ message<Subscribed>([
  [1, 'descriptor', 'bytes'],
  [2, 'high', 'sfixed32'],
  [3, 'low', 'sfixed32'],
  [4, 'fieldDigest', 'sfixed32'],
  [5, 'size', 'uint32'],
  [6, 'nowMs', 'uint64Number'],
  [7, 'readOnly', 'bool'],
  [8, 'busy', 'bool'],
  [9, 'peers', 'string', 8],
  [10, 'cutOff', 'bool'],
  [11, 'since', 'uint64Number'],
  [12, 'cut', 'uint64Number'],
  [13, 'cached', 'bool'],
  [14, 'lost', 'bool'],
])

export interface Compare {
  key: string
  session: number
  buckets: Uint8Array
  compareFields: boolean
  since: number
  until: number
}
export const Compare = /* @__PURE__ */ message<Compare>([
  [1, 'key', 'string'],
  [2, 'session', 'uint32'],
  [3, 'buckets', 'bytes'],
  [4, 'compareFields', 'bool'],
  [5, 'since', 'uint64Number'],
  [6, 'until', 'uint64Number'],
])

export interface Compared {
  digests: Uint8Array
}
export const Compared = /* @__PURE__ */ message<Compared>([
  [1, 'digests', 'bytes'],
])

export interface Pull {
  key: string
  session: number
  buckets: Uint8Array
  page: number
  since: number
  until: number
}
export const Pull = /* @__PURE__ */ message<Pull>([
  [1, 'key', 'string'],
  [2, 'session', 'uint32'],
  [3, 'buckets', 'bytes'],
  [4, 'page', 'uint32'],
  [5, 'since', 'uint64Number'],
  [6, 'until', 'uint64Number'],
])

export interface Pulled {
  updates: Uint8Array
  more: boolean
}
export const Pulled = /* @__PURE__ */ message<Pulled>([
  [1, 'updates', 'bytes'],
  [2, 'more', 'bool'],
])

export interface Push {
  key: string
  updates: Uint8Array
  own: boolean
  pin: boolean
  expiresInMs: number
}
export const Push = /* @__PURE__ */ message<Push>([
  [1, 'key', 'string'],
  [2, 'updates', 'bytes'],
  [3, 'own', 'bool'],
  [4, 'pin', 'bool'],
  [5, 'expiresInMs', 'uint64Number'],
])

export interface Pushed {
  horizon: number
  refused: number[]
  refusalCode: string
  refusalMessage: string
}
export const Pushed = /* @__PURE__ */ message<Pushed>([
  [1, 'horizon', 'uint64Number'],
  [2, 'refused', 'uint32', 8192],
  [3, 'refusalCode', 'string'],
  [4, 'refusalMessage', 'string'],
])

export interface SessionOf {
  key: string
  session: number
  pin: boolean
  expiresInMs: number
  background: boolean
}
export const SessionOf = /* @__PURE__ */ message<SessionOf>([
  [1, 'key', 'string'],
  [2, 'session', 'uint32'],
  [3, 'pin', 'bool'],
  [4, 'expiresInMs', 'uint64Number'],
  [5, 'background', 'bool'],
])

export interface Meet {
  tags: Uint8Array
}
export const Meet = /* @__PURE__ */ message<Meet>([
  [1, 'tags', 'bytes'],
])

export interface Finished {}
export const Finished = /* @__PURE__ */ message<Finished>([])
