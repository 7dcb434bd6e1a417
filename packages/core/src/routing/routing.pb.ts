// Generated from routing.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface Announce {
  held: string[]
  dropped: string[]
}
export const Announce = /* @__PURE__ */ message<Announce>([
  [1, 'held', 'string', 256],
  [2, 'dropped', 'string', 256],
])

export interface Announced {
  full: boolean
}
export const Announced = /* @__PURE__ */ message<Announced>([
  [1, 'full', 'bool'],
])

export interface FindHolders {
  key: string
  local: boolean
}
export const FindHolders = /* @__PURE__ */ message<FindHolders>([
  [1, 'key', 'string'],
  [2, 'local', 'bool'],
])

export interface HolderEntry {
  peerId: string
  gatewayId: string
}
export const HolderEntry = /* @__PURE__ */ message<HolderEntry>([
  [1, 'peerId', 'string'],
  [2, 'gatewayId', 'string'],
])

export interface Holders {
  holders: HolderEntry[]
}
export const Holders = /* @__PURE__ */ message<Holders>([
  [1, 'holders', HolderEntry, 32],
])
