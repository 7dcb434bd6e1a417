// Generated from presence.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface PresenceBatch {
  key: string
  session: number
  listen: boolean
  resend: boolean
  messages: Uint8Array[]
  gone: string[]
}
export const PresenceBatch = /* @__PURE__ */ message<PresenceBatch>([
  [1, 'key', 'string'],
  [2, 'session', 'uint32'],
  [3, 'listen', 'bool'],
  [4, 'resend', 'bool'],
  [5, 'messages', 'bytes', 1024],
  [6, 'gone', 'string', 1024],
])
