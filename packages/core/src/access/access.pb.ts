// Generated from access.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export const Grant = { NONE: 'NONE', READ: 'READ', WRITE: 'WRITE' } as const
export type Grant = keyof typeof Grant

export interface Join {
  session: Uint8Array
  token: string
  renew: boolean
  version: number
  author: Uint8Array
}
export const Join = /* @__PURE__ */ message<Join>([
  [1, 'session', 'bytes'],
  [2, 'token', 'string'],
  [3, 'renew', 'bool'],
  [4, 'version', 'uint32'],
  [5, 'author', 'bytes'],
])

export interface Introduction {
  peerId: string
  addresses: string[]
}
export const Introduction = /* @__PURE__ */ message<Introduction>([
  [1, 'peerId', 'string'],
  [2, 'addresses', 'string', 8],
])

export interface Joined {
  admission: Uint8Array
  closed: boolean
  gateways: Introduction[]
  validForMs: number
  version: number
  user: string
}
export const Joined = /* @__PURE__ */ message<Joined>([
  [1, 'admission', 'bytes'],
  [2, 'closed', 'bool'],
  [3, 'gateways', Introduction, 8],
  [4, 'validForMs', 'uint32'],
  [5, 'version', 'uint32'],
  [6, 'user', 'string'],
])

export interface Vouch {
  peerId: string
}
export const Vouch = /* @__PURE__ */ message<Vouch>([
  [1, 'peerId', 'string'],
])

export interface Vouched {
  grant: Grant
  validForMs: number
}
export const Vouched = /* @__PURE__ */ message<Vouched>([
  [1, 'grant', ['NONE', 'READ', 'WRITE']],
  [2, 'validForMs', 'uint32'],
])

export interface Revoke {
  id: string
  peerIds: string[]
}
export const Revoke = /* @__PURE__ */ message<Revoke>([
  [1, 'id', 'string'],
  [2, 'peerIds', 'string', 256],
])

export interface Revoked {}
export const Revoked = /* @__PURE__ */ message<Revoked>([])

export interface WhichSession {}
export const WhichSession = /* @__PURE__ */ message<WhichSession>([])

export interface CurrentSession {
  session: Uint8Array
}
export const CurrentSession = /* @__PURE__ */ message<CurrentSession>([
  [1, 'session', 'bytes'],
])

export interface StoredGateways {
  closed: boolean
  trusted: Introduction[]
  others: Introduction[]
}
export const StoredGateways = /* @__PURE__ */ message<StoredGateways>([
  [1, 'closed', 'bool'],
  [2, 'trusted', Introduction, 16],
  [3, 'others', Introduction, 16],
])
