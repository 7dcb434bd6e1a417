// Generated from authors.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface Introduction {
  space: string
  proof: Uint8Array
}
export const Introduction = /* @__PURE__ */ message<Introduction>([
  [1, 'space', 'string'],
  [2, 'proof', 'bytes'],
])
