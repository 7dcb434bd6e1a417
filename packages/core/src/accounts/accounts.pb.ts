// Generated from accounts.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface Account {
  id: string
  author: Uint8Array
  loginKey: Uint8Array
  sealed: Uint8Array
  version: number
  authorSignature: Uint8Array
  loginSignature: Uint8Array
  createdMs: number
  erasedMs: number
}
export const Account = /* @__PURE__ */ message<Account>([
  [1, 'id', 'string'],
  [2, 'author', 'bytes'],
  [3, 'loginKey', 'bytes'],
  [4, 'sealed', 'bytes'],
  [5, 'version', 'uint32'],
  [6, 'authorSignature', 'bytes'],
  [7, 'loginSignature', 'bytes'],
  [8, 'createdMs', 'uint64Number'],
  [9, 'erasedMs', 'uint64Number'],
])

export interface AccountOffer {
  user: string
  account?: Account
  mustExist: boolean
}
export const AccountOffer = /* @__PURE__ */ message<AccountOffer>([
  [1, 'user', 'string'],
  [2, 'account', Account, 'optional'],
  [3, 'mustExist', 'bool'],
])

export interface ForwardedOffer {
  offer?: AccountOffer
  source: string
  isVouched: boolean
}
export const ForwardedOffer = /* @__PURE__ */ message<ForwardedOffer>([
  [1, 'offer', AccountOffer, 'optional'],
  [2, 'source', 'string'],
  [3, 'isVouched', 'bool'],
])

export interface AccountAnswer {
  account?: Account
}
export const AccountAnswer = /* @__PURE__ */ message<AccountAnswer>([
  [1, 'account', Account, 'optional'],
])

export interface StoredAccount {
  seed: Uint8Array
  account?: Account
}
export const StoredAccount = /* @__PURE__ */ message<StoredAccount>([
  [1, 'seed', 'bytes'],
  [2, 'account', Account, 'optional'],
])
