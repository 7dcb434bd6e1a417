// Generated from payers.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface Payer {
  author: string
  user: string
  claimedAtMs: number
}
export const Payer = /* @__PURE__ */ message<Payer>([
  [1, 'author', 'string'],
  [2, 'user', 'string'],
  [3, 'claimedAtMs', 'uint64Number'],
])

export interface Estate {
  snapshotId: string
  authors: string[]
  fractions: number[]
}
export const Estate = /* @__PURE__ */ message<Estate>([
  [1, 'snapshotId', 'string'],
  [2, 'authors', 'string', 100000],
  [3, 'fractions', 'double', 100000],
])

export interface Payers {
  key: string
  payers: Payer[]
  wantsAll: boolean
  estates: Estate[]
}
export const Payers = /* @__PURE__ */ message<Payers>([
  [1, 'key', 'string'],
  [2, 'payers', Payer, 100000],
  [3, 'wantsAll', 'bool'],
  [4, 'estates', Estate, 10000],
])
